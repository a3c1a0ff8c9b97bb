seed: 0
plugins: []
env:
  kind: open_flock
  agents: 6
  speed: 0.2
  noise: 0.3
  start_radius: 14.142135623730951
  states: 20
  bin_width: 0.2
  actions: 11
  cost: distance
  shift: 0.0
  random_above: null
  align_below: null
policy:
  kind: q_table
  shared: true
learner:
  kind: tabular
  worlds: 4
  discount: 0.0
  exploration: 1.0
  exploration_schedule:
    kind: visits
    iterations: 50
    final: 0.0
    exponent: 0.7
    visit_scale: null
  learning_rate_schedule:
    kind: visits
    iterations: 50
    final: 0.0
    exponent: 0.7
    visit_scale: null
  learning_rate: 0.005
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
  steps_per_frame: null
  targets:
    polarization:
      min: 0.93
      max: null
    spread:
      min: null
      max: 3.5
