# A school learns to swim down a channel to a goal, through pillars that stand anew each time.
# System: school
#
#   torchflock train recipes/obstacle_course.yaml
#   torchflock eval obstacle_course env.agents=70
#
# docs/tasks.md explains the settings, and gives the results.
seed: 0

env:
  kind: school
  agents: 35
  arena: rectangle:-8,-10,58,10/-5,5
  goals:
    - {at: [50, 0, 0], radius: 6}
  obstacles:                # four staggered rows, with gaps of at least 1.5 BL between pillars
    - &pillar {at: [12, -6.5, 0], scatter: [2, 1.3, 0], shape: pillar, radius: 1.2, sensed_within: 5}
    - {<<: *pillar, at: [12, 0, 0]}
    - {<<: *pillar, at: [12, 6.5, 0]}
    - {<<: *pillar, at: [20, -3.25, 0]}
    - {<<: *pillar, at: [20, 3.25, 0]}
    - {<<: *pillar, at: [28, -6.5, 0]}
    - {<<: *pillar, at: [28, 0, 0]}
    - {<<: *pillar, at: [28, 6.5, 0]}
    - {<<: *pillar, at: [36, -3.25, 0]}
    - {<<: *pillar, at: [36, 3.25, 0]}
  reward:
    collision: 0.6
    attraction: 0.002
    rotation: 0
    core: 0
    pace: 1.2
    pace_speed: 0.7
    goal: 0.12
    clearance: 4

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

eval:
  steps: 500
  every: 110
  measure_every: 5
  targets:
    arrived: {min: 0.9}
    touched: {max: 0.02}
