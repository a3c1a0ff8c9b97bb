# The rotating ball with the paper's networks: [100, 30], averaged over four mirror images.
#
#   torchflock train recipes/rotating_ball_paper.yaml
#   torchflock train recipes/rotating_ball_paper.yaml learner.shaping=raw learner.optimizer=sgd
#
# A step costs about thirty times the default policy's, and grows with the square of the group. So
# the school learns to circle while it is smaller, and then grows.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 1.2
    attraction: 0.15
    rotation: 1.5
    max_angular_speed: 1.2
    core: 1.5               # a smaller school needs this much, or it settles on a hollow cylinder
    drift: 1

policy:
  kind: modular
  hidden: [100, 30]
  symmetry: average
  length_scale: 0.5         # small steps leave wide layers too blunt for the collision distance

learner:
  kind: es
  sigma: 0.04
  learning_rate: 0.012
  weight_decay: 0.05
  decay_iterations: 120
  decay_to: 0.3

train:
  iterations: 420
  steps: 40
  stages:
    - name: 24 fish
      until: 300
      env: {agents: 24, reward: {attraction: 0.2, core: 2}}
      learner: {sigma: 0.06, learning_rate: 0.02, decay_iterations: 600}

eval:
  every: 60
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 0.7, max: 1.4}
    core: {max: 0.65}
    radius: {max: 2.2}
    crowding: {max: 0.1}
