# A fifth of the fish know where the goal is, and the school learns to get there together.
# System: school
#
#   torchflock train recipes/follow_the_goal.yaml
#   torchflock eval follow_the_goal env.goals.0.known_by=0.1
#
# docs/tasks.md explains the settings, and gives the results.
seed: 0

env:
  kind: school
  agents: 35
  goals:
    - {at: [40, 0, 0], scatter: [10, 20, 8], radius: 5, known_by: 0.2}
  reward:
    collision: 1.5
    attraction: 0.005
    rotation: 0
    core: 0
    alignment: 1.0
    goal: 0.3

policy:
  kind: modular

learner:
  kind: gradient
  learning_rate: 0.03

train:
  iterations: 800           # the most: it stops once the targets hold, and starts again if it stalls
  steps: 24
  stop: {patience: 200}

eval:
  steps: 400
  measure_every: 5
  targets:
    arrived: {min: 0.9}
    crowding: {max: 0.1}
