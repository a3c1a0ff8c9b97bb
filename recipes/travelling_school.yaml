# A school that travels together. It learns in small groups, and holds with thousands of fish.
# System: school
#
#   torchflock train recipes/travelling_school.yaml
#   torchflock render travelling_school env.agents=1000
#
# docs/tasks.md explains the settings, and gives the results.
seed: 0

env:
  kind: school
  agents: 100
  reward:
    collision: 6
    attraction: 0.08        # strong, or a large school splits before it agrees on a course
    rotation: 0
    core: 0
    alignment: 3
    pace: 3
    pace_speed: 0.3         # slow, for the same reason

policy:
  kind: modular
  neighbours: 200           # with half as many, a school of 1000 often splits

learner:
  kind: gradient
  worlds: 2
  learning_rate: 0.02
  restart_chance: 0.5       # often, for the start is where a school splits

train:
  iterations: 180
  steps: 20
  stages:
    - name: small schools
      until: 80
      env: {agents: 60, reward: {alignment: 5}}
      learner: {worlds: 4}

eval:
  episodes: 4
  every: 180
  measure_every: 5
  targets:
    polarization: {min: 0.8}
    crowding: {max: 0.1}
    radius: {max: 15}
