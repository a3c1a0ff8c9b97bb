# A rotating ball, learned by fish that see each other only through 64 rays.
# System: school
#
#   torchflock train recipes/rotating_ball_retina.yaml
#   torchflock train recipes/rotating_ball_retina.yaml env.retina.field_of_view=270deg
#
# docs/school.md describes the eye, and how gradients can teach a rule that has one.
seed: 0

env:
  kind: school
  agents: 35
  retina:
    range: 8
    field_of_view: 2pi
  reward:
    collision: 1.5
    attraction: 0.08
    rotation: 1.5
    max_angular_speed: 1.2
    vertical_scale: 1.1
    core: 0.5
    drift: 0.5

policy:
  kind: mlp
  hidden: [16, 8]

learner:                    # small steps, to finish what the first stage has found
  kind: es
  population: 64
  sigma: 0.02
  learning_rate: 0.002

train:
  iterations: 1500          # the most: it stops once the targets hold, and starts again if it stalls
  steps: 50
  stop: {patience: 40, share: 0.6}
  stages:
    - name: by gradients
      until: 300
      steps: 28
      learner: {kind: gradient, through_senses: false, learning_rate: 0.02, scale_by_fan_in: false}

eval:
  every: 20
  targets:
    rotation: {min: 0.75}
    polarization: {max: 0.3}
    aspect: {min: 0.7, max: 1.4}
    crowding: {max: 0.1}
