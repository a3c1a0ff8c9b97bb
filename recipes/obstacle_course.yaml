# A school learns to swim down a channel to a goal, through pillars that stand anew each time.
# System: school
#
#   torchflock train recipes/obstacle_course.yaml
#   torchflock eval obstacle_course env.obstacles.0.count=16
#
# docs/tasks.md explains the settings, and gives the results.
seed: 0

env:
  kind: school
  agents: 35
  arena: rectangle:-8,-10,58,10/-5,5
  goals:
    - {at: [50, 0, 0], radius: 6}
  obstacles:
    - {at: [24, 0, 0], scatter: [14, 9, 0], count: 10, shape: pillar, radius: 1.2, sensed_within: 5}
  reward:
    collision: 1.0
    attraction: 0.001
    rotation: 0
    core: 0
    pace: 0.9
    pace_speed: 0.7
    goal: 0.11
    clearance: 10

policy:
  kind: modular
  neighbours: 8

learner:
  kind: gradient
  worlds: 8                 # touches are rare, so it takes many schools to meet them
  learning_rate: 0.03
  decay_iterations: 220
  restart_chance: 0.15

train:
  iterations: 220
  steps: 20
  stages:
    - name: denser courses  # than it is judged on, for a narrow gap is where fish touch
      until: 220
      env:
        obstacles:
          - {at: [24, 0, 0], scatter: [16, 9, 0], count: 19, shape: pillar, radius: 1.2, sensed_within: 5}

eval:
  steps: 800
  every: 220
  measure_every: 5
  targets:
    arrived: {min: 0.9}
    touched: {max: 0.02}
