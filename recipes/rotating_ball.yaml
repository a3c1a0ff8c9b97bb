# A rotating ball of 35 fish, learned from random weights by evolution strategies.
# System: school
#
#   torchflock train recipes/rotating_ball.yaml
#   torchflock train recipes/rotating_ball.yaml seed=1 env.agents=50
#
# A smaller school learns to circle first, for a step costs the square of the number of fish.
# Lengths are body lengths and times are seconds. docs/school.md explains each term.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 1.0
    attraction: 0.08
    rotation: 1.5
    max_angular_speed: 1.2
    core: 0.5               # without it the ball tends to be a hollow cylinder
    drift: 0.5

policy:
  kind: modular
  hidden: [16, 8]
  symmetry: fold

learner:
  kind: es
  population: 64
  sigma: 0.1
  learning_rate: 0.05
  decay_iterations: 150

train:
  iterations: 3000          # the most: it stops once the targets hold, and starts again if it stalls
  steps: 30
  stop: {patience: 150}
  stages:
    - name: small school
      until: 200
      yields: true          # an override, such as env.agents=50, holds here too
      env: {agents: 16}
      learner: {sigma: 0.2, learning_rate: 0.1, decay_iterations: 400}

eval:
  episodes: 16
  steps: 600
  every: 50
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 0.7, max: 1.4}
    core: {max: 0.65}
    radius: {max: 2.2}
    crowding: {max: 0.1}
