# A rotating ball of 35 fish, learned from random weights by evolution strategies.
# System: school
#
#   torchflock train recipes/rotating_ball.yaml
#   torchflock train recipes/rotating_ball.yaml seed=1 env.agents=50
#
# Lengths are body lengths and times are seconds. docs/school.md explains each term.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 0.7
    attraction: 0.08
    rotation: 1.0
    max_angular_speed: 1.2
    core: 0.5               # without it the ball tends to be a hollow cylinder

policy:
  kind: modular
  hidden: [16, 8]
  symmetry: fold

learner:
  kind: es
  population: 64
  sigma: 0.2
  learning_rate: 0.1
  decay_iterations: 400

train:
  iterations: 400
  steps: 50

eval:
  episodes: 16
  steps: 600
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 0.7, max: 1.4}
    core: {max: 0.65}
    radius: {max: 2.2}
    crowding: {max: 0.1}
