# A rotating ball, learned by fish that see each other only through 64 rays.
# System: school
#
#   torchflock train recipes/rotating_ball_retina.yaml
#   torchflock train recipes/rotating_ball_retina.yaml env.retina.field_of_view=270deg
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
    collision: 1.0
    attraction: 0.08
    rotation: 1.0
    max_angular_speed: 1.2
    vertical_scale: 1.1
    core: 0.5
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
  decay_iterations: 600
  decay_to: 0.4

train:
  iterations: 600
  steps: 50

eval:
  every: 50
  targets:
    rotation: {min: 0.75}
    polarization: {max: 0.3}
    aspect: {min: 0.7, max: 1.4}
