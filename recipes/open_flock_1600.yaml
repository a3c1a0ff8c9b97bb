# The open flock, trained with 1600 agents. It is less ordered than the paper's.
# System: flocks
#
#   torchflock train recipes/open_flock_1600.yaml
#
# Brambati, Celani, Gherardi and Ginelli. docs/papers/brambati.md gives the order that it reaches, and
# the reason. Its target is the paper's, which it usually misses.
seed: 0

env:
  kind: open_flock
  agents: 1600

policy:
  kind: q_table
  shared: true

learner:
  kind: tabular
  learning_rate: 0.005
  learning_rate_schedule: {kind: visits, exponent: 0.9}
  exploration_schedule: {kind: visits, exponent: 0.5}

train:
  iterations: 2
  steps: 16000

eval:
  episodes: 1
  steps: 6000
  measure_every: 40
  every: 100
  targets:
    polarization: {min: 0.92}
