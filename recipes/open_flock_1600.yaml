# The open flock, trained with 1600 agents.
# System: flocks
#
#   torchflock train recipes/open_flock_1600.yaml
#
# Brambati, Celani, Gherardi and Ginelli. So large a flock seldom finds order by itself, and loses some
# as it trains on. So this recipe has a first stage, and stops once the flock is ordered. Neither is in
# the paper; docs/papers/brambati.md gives the results with and without them.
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
  iterations: 24            # the most: it stops once the targets hold, and starts again if it stalls
  steps: 6000
  stop: {margin: 0.012, patience: 1}
  stages:
    # Agents that all but touch are made to align. They then learn in an ordered flock, and not in a
    # crowd in which passing through one's neighbours pays.
    - {name: ordering, until: 1, steps: 4000, env: {align_below: 0.2}}

eval:
  episodes: 2
  steps: 5000
  measure_every: 40
  every: 1
  targets:
    polarization: {min: 0.92}
    spread: {max: 12}
