# A hollow-core mill, learned by fish that see each other only through 64 rays.
# System: school
#
#   torchflock train recipes/hollow_mill_retina.yaml
#   torchflock train recipes/hollow_mill_retina.yaml env.retina.field_of_view=270deg
#
# docs/school.md describes the eye, and why these settings differ from the modular policy's.
seed: 0

env:
  kind: school
  agents: 35
  retina:
    range: 8
    field_of_view: 2pi
  reward:
    collision: 0.3
    attraction: 0.3
    rotation: 3.0
    max_angular_speed: 1.1
    vertical_scale: 1.8
    ring_radius: 3          # the far side of a wider ring is hard to see
    core: -0.7              # negative, so that an empty core pays
    drift: 1

policy:
  kind: mlp
  hidden: [16, 8]

learner:
  kind: es
  population: 128
  sigma: 0.05
  learning_rate: 0.007
  weight_decay: 0.4       # or the many weights on flickering rays fill up with noise
  decay_iterations: 750
  decay_to: 0.5
  pool_share: 0.85
  pool_quantile: 0.5      # a ring breaks up slowly, and has to meet its own faults to mend them

train:
  iterations: 1400
  steps: 50
  stages:
    - name: quick start
      until: 150
      learner: {learning_rate: 0.015}

eval:
  every: 50
  targets:
    rotation: {min: 0.75}
    polarization: {max: 0.3}
    aspect: {max: 0.15}
    core: {min: 0.72}
