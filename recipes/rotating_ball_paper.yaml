# The rotating ball with the paper's networks: [100, 30], averaged over four mirror images.
#
#   torchflock train recipes/rotating_ball_paper.yaml
#   torchflock train recipes/rotating_ball_paper.yaml learner.shaping=raw learner.optimizer=sgd
#
# A step costs about thirty times the default policy's, and grows with the square of the group. So
# the school learns to circle while it is small, and then grows.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 1.0
    attraction: 0.08
    rotation: 1.0
    max_angular_speed: 1.2
    core: 0.7
    drift: 1

policy:
  kind: modular
  hidden: [100, 30]
  symmetry: average

learner:
  kind: es
  sigma: 0.04
  learning_rate: 0.012
  weight_decay: 0.05
  decay_iterations: 100
  decay_to: 0.3

train:
  iterations: 380
  steps: 50
  stages:
    - name: 12 fish
      until: 160
      env: {agents: 12, reward: {collision: 0.7, rotation: 2}}
      learner: {sigma: 0.06, learning_rate: 0.02, decay_iterations: 400}
    - name: 22 fish
      until: 280
      env: {agents: 22}
      learner: {sigma: 0.05, learning_rate: 0.016, decay_iterations: 400}

eval:
  every: 95
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 0.7, max: 1.4}
    core: {max: 0.65}
    radius: {max: 2.2}
    crowding: {max: 0.1}
