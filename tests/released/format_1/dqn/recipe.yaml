seed: 0
plugins: []
env:
  kind: box_flock
  agents: 6
  teachers: 0
  teacher_transient: 500
  density: 2.0
  speed: 0.5
  states: 32
  actions: 7
  reward: neighbours
  sensing:
    mode: visual
    radius: 1.0
    half_angle: 3.141592653589793
    offset: 0.0
  keep_area: true
  distance_noise: 0.0
  heading_noise: 0.0
policy:
  kind: q_network
  hidden: [32, 32]
  input_scale: 3.0
learner:
  kind: dqn
  worlds: 2
  discount: 0.0
  exploration: 1.0
  exploration_schedule:
    kind: linear
    iterations: 25
    final: 0.05
    exponent: 0.7
    visit_scale: null
  learning_rate_schedule:
    kind: linear
    iterations: 40
    final: 0.1
    exponent: 0.7
    visit_scale: null
  learning_rate: 0.003
  buffer_size: 100
  batch_size: 512
  update_every: 4
  target_every: 2
  huber_delta: 1.0
train:
  iterations: 4
  steps: 6
  checkpoint_seconds: 10.0
  stages: []
eval:
  episodes: 2
  steps: 8
  transient: 0.5
  measure_every: 1
  every: 2
  steps_per_frame: 2
  targets:
    cost:
      min: null
      max: 0.13
    polarization:
      min: 0.95
      max: null
    teacher_agreement:
      min: 0.9
      max: null
