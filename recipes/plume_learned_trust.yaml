# Searchers that start with random headings learn when to trust their neighbours.
# System: plume
#
#   torchflock train recipes/plume_learned_trust.yaml
#   torchflock train recipes/plume_learned_trust.yaml env.flow.kind=navier_stokes
#
# Each agent picks its trust from its time since odor, the number and agreement of its neighbours,
# and their angle to its wind estimate. The fixed trusts to beat (docs/plume.md):
#   torchflock sweep plume env.random_headings=true policy.trust=0.5:0.8:0.05 eval.episodes=1000
seed: 0

env:
  kind: plume
  agents: 100
  random_headings: true

policy:
  kind: mlp
  hidden: [8]
  action_noise: 0

learner:
  kind: es
  population: 32
  episodes: 6
  sigma: 0.2
  learning_rate: 0.1
  decay_iterations: 40
  decay_to: 0.3
  pool_share: 0           # a search that has ended is no place to start one

train:
  iterations: 40
  steps: 200

eval:
  episodes: 200
  steps: 2000             # the cap: 20 straight-path times
  transient: 0
  every: 10
