# The open flock, trained with 400 agents.
# System: flocks
#
#   torchflock train recipes/open_flock_400.yaml
#
# Brambati, Celani, Gherardi and Ginelli; see docs/papers/brambati.md. Episodes are long, so that the
# table holds what pays in the settled flock, and not in the crowd that an episode starts with.
seed: 0

env:
  kind: open_flock
  agents: 400

policy:
  kind: q_table
  shared: true

learner:
  kind: tabular
  worlds: 2
  # Nearly a running mean: actions differ by a twentieth of the noise in one cost.
  learning_rate: 0.05
  learning_rate_schedule: {kind: visits, exponent: 0.8, visit_scale: 20}
  exploration: 0.3
  exploration_schedule: {kind: linear, iterations: 2, final: 0.2}

train:
  iterations: 4
  steps: 4000

eval:
  episodes: 1
  steps: 8000
  measure_every: 20
  every: 100
  targets:
    polarization: {min: 0.92}
    spread: {max: 7}
