# Agents in open space that avoid both crowding and loneliness learn to flock, on one shared table.
# System: flocks
#
#   torchflock train recipes/open_flock.yaml
#
# Brambati, Celani, Gherardi and Ginelli; see docs/flocks.md. Overrides for the paper's settings:
#   full budget   train.iterations=300 train.steps=2000 learner.worlds=1
#   larger group  env.agents=400 train.steps=8000 eval.steps=8000      (20 steps an agent)
#   area cost     env.cost=area
#   shifted cost  env.shift=0.5
#   more noise    env.noise=0.6
# The two policy edits of its appendix B apply to a trained table:
#   torchflock eval open_flock env.random_above=2
#   torchflock eval open_flock env.align_below=0.2
seed: 0

env:
  kind: open_flock
  agents: 100

policy:
  kind: q_table
  shared: true

learner:
  kind: tabular
  worlds: 4
  learning_rate: 0.005
  learning_rate_schedule: {kind: visits, exponent: 0.7}
  exploration_schedule: {kind: visits, exponent: 0.7}

train:
  iterations: 12
  steps: 1000

eval:
  episodes: 4
  steps: 2000
  every: 100
  targets:
    polarization: {min: 0.93}
    spread: {max: 3.5}
