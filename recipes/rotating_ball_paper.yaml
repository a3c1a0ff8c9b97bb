# The rotating ball with the paper's networks: [100, 30], averaged over four mirror images.
# System: school
#
#   torchflock train recipes/rotating_ball_paper.yaml
#   torchflock train recipes/rotating_ball_paper.yaml learner.shaping=raw learner.optimizer=sgd
#
# A step costs about thirty times the default policy's.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 2.5
    attraction: 0.12
    rotation: 2.2
    max_angular_speed: 1.2
    core: 2.2               # these networks first avoid collisions by leaving the core empty

policy:
  kind: modular
  hidden: [100, 30]
  symmetry: average
  length_scale: 0.6         # averaging blurs left and right, which sharper inputs make up for

learner:
  kind: es
  sigma: 0.05
  learning_rate: 0.015
  scale_by_fan_in: true
  decay_iterations: 200
  decay_to: 0.4

train:
  iterations: 520
  steps: 50
  stages:
    - name: rotation
      until: 320
      env:
        reward: {collision: 0.9, attraction: 0.08, rotation: 1.2, core: 0.6}
      learner: {sigma: 0.18, learning_rate: 0.06, decay_iterations: 400, decay_to: 0.15}

eval:
  every: 20
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 0.7, max: 1.4}
    core: {max: 0.65}
    radius: {max: 2.2}
    crowding: {max: 0.1}
