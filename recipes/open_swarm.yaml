# With no penalty on crowding, the same agents learn a disordered swarm instead of a flock.
# System: flocks
#
#   torchflock train recipes/open_swarm.yaml
#
# Brambati, Celani, Gherardi and Ginelli, section 3.3; see docs/flocks.md. Overrides for the paper's:
#   full budget        train.iterations=300 train.steps=2000 learner.worlds=1
#   its exploration    learner.exploration_schedule.kind=visits
#   individual tables  policy.shared=false train.iterations=1000 train.steps=2000 learner.worlds=1
#   the transition     env.shift=0.6
seed: 0

env:
  kind: open_flock
  agents: 100
  shift: 1                # moves the cost's minimum to distance 0

policy:
  kind: q_table
  shared: true

learner:
  kind: tabular
  worlds: 4
  learning_rate: 0.005
  learning_rate_schedule: {kind: visits, exponent: 0.7}
  # This cost has two equilibria, a swarm and a tight flock. The paper's visit-count schedule stops
  # exploring so early that the whole group tries aligning at once, and can stay there.
  exploration_schedule: {kind: linear, iterations: 4, final: 0.2}

train:
  iterations: 8
  steps: 1000

eval:
  episodes: 4
  steps: 2000
  every: 100
  targets:
    polarization: {max: 0.15}
    spread: {max: 1}
