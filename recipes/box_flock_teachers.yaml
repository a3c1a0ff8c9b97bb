# One learner among 200 teachers that flock by rule discovers the teachers' rule.
# System: flocks
#
#   torchflock train recipes/box_flock_teachers.yaml
#
# Durve, Peruani and Celani 2020; see docs/flocks.md. Overrides for the paper's settings:
#   full budget   train.iterations=1000 train.steps=10000 learner.worlds=1
#                 learner.exploration_schedule.iterations=500
#   all turns     env.actions=32
#   alignment     env.reward=alignment
seed: 0

env:
  kind: box_flock
  agents: 1
  teachers: 200

policy:
  kind: q_table

learner:
  kind: tabular
  worlds: 16
  learning_rate: 0.005
  exploration_schedule: {kind: linear, iterations: 10}

train:
  iterations: 20
  steps: 1000

eval:
  episodes: 16
  steps: 1000
  every: 10
  steps_per_frame: 2
  targets:
    cost: {max: 0.1}
