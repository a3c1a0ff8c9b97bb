# Agents in open space that avoid both crowding and loneliness learn to flock, on one shared table.
# System: flocks
#
#   torchflock train recipes/open_flock.yaml
#
# Brambati, Celani, Gherardi and Ginelli; see docs/papers/brambati.md. Overrides for the paper's:
#   schedules     learner.learning_rate=0.005 learner.learning_rate_schedule.exponent=0.7
#                 learner.learning_rate_schedule.visit_scale=null learner.exploration=1
#                 learner.exploration_schedule.kind=visits
#   full budget   train.iterations=300 train.steps=2000 learner.worlds=1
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
  # Nearly a running mean: actions differ by a twentieth of the noise in one cost.
  learning_rate: 0.05
  learning_rate_schedule: {kind: visits, exponent: 0.8, visit_scale: 20}
  exploration: 0.3
  exploration_schedule: {kind: linear, iterations: 4, final: 0.3}

train:
  iterations: 8
  steps: 1000

eval:
  episodes: 4
  steps: 2000
  measure_every: 10
  every: 100
  targets:
    polarization: {min: 0.93}
    spread: {max: 3.5}
