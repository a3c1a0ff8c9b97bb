# The flock in open space, with every agent learning its own table from its own experience.
# System: flocks
#
#   torchflock train recipes/open_flock_individual.yaml
#
# Brambati, Celani, Gherardi and Ginelli; see docs/flocks.md. Overrides for the paper's settings:
#   full budget      train.iterations=1000 train.steps=2000 learner.worlds=1
#   other exponents  learner.exploration_schedule.exponent=0.5
#                    learner.learning_rate_schedule.exponent=0.99
#   area cost        env.cost=area
seed: 0

env:
  kind: open_flock
  agents: 100

policy:
  kind: q_table
  shared: false

learner:
  kind: tabular
  worlds: 16
  learning_rate: 0.005
  learning_rate_schedule: {kind: visits, exponent: 0.7}
  exploration_schedule: {kind: visits, exponent: 0.7}

train:
  iterations: 24
  steps: 500

eval:
  episodes: 4
  steps: 2000
  every: 100
  targets:
    polarization: {min: 0.9}
    spread: {max: 5}
