seed: 0
plugins: []
env:
  kind: school
  agents: 6
  dt: 0.25
  max_turn_rate: 1.57
  max_elevation: 1.0
  thrust: 2.0
  drag: 1.0
  start_radius: 3.0
  flat_start: false
  retina: null
  reward:
    collision: 1.0
    collision_distance: 0.8
    attraction: 0.25
    ring_radius: 0.0
    vertical_scale: 0.35
    rotation: 3.0
    max_angular_speed: 1.2
    stall: 1.0
    stall_speed: 0.1
    core: 0.0
    core_agents: 4
    drift: 0.5
    custom: {}
policy:
  kind: modular
  hidden: [16, 8]
  symmetry: fold
  action_noise: 0.1
  length_scale: 1.0
  speed_scale: 1.0
learner:
  kind: es
  population: 6
  episodes: 1
  sigma: 0.1
  learning_rate: 0.05
  decay_iterations: 300
  decay_to: 0.15
  scale_by_fan_in: false
  weight_decay: 0.005
  shaping: ranks
  optimizer: adam
  betas: [0.9, 0.99]
  pool_size: 64
  pool_share: 0.6
  pool_quantile: 0.5
train:
  iterations: 4
  steps: 6
  checkpoint_seconds: 10.0
  stages:
  - name: rotation
    until: 1
    steps: null
    env:
      reward:
        collision: 0.7
        attraction: 0.08
        rotation: 1.0
        max_angular_speed: 1.2
        vertical_scale: 1.0
        ring_radius: 0.0
        core: 0.5
        drift: 0.0
    learner:
      sigma: 0.2
      learning_rate: 0.1
      decay_iterations: 400
  - name: stretch
    until: 2
    steps: null
    env:
      reward:
        attraction: 0.15
        vertical_scale: 0.5
    learner:
      decay_iterations: 500
eval:
  episodes: 2
  steps: 8
  transient: 0.5
  measure_every: 1
  every: 2
  steps_per_frame: null
  targets:
    rotation:
      min: 0.85
      max: null
    polarization:
      min: null
      max: 0.2
    aspect:
      min: 2.2
      max: 5.0
    radius:
      min: null
      max: 3.0
    crowding:
      min: null
      max: 0.1
