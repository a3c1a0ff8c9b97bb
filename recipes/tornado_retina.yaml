# A rotating tornado, learned by fish that see each other only through 64 rays.
# System: school
#
#   torchflock train recipes/tornado_retina.yaml
#   torchflock train recipes/tornado_retina.yaml env.retina.field_of_view=270deg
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
    collision: 0.7
    attraction: 0.12
    rotation: 1.5
    max_angular_speed: 1.2
    vertical_scale: 0.45
    core: 0
    drift: 1

policy:
  kind: mlp
  hidden: [16, 8]

learner:
  kind: es
  population: 64
  sigma: 0.05
  learning_rate: 0.02
  weight_decay: 0.2       # or the many weights on flickering rays fill up with noise
  decay_iterations: 500
  decay_to: 0.4

train:
  iterations: 500
  steps: 50

eval:
  every: 100
  targets:
    rotation: {min: 0.75}
    polarization: {max: 0.3}
    aspect: {min: 2.2, max: 5}
