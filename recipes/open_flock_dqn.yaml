# The flock in open space, learned by one deep Q-network from the exact distance.
# System: flocks
#
#   torchflock train recipes/open_flock_dqn.yaml
#
# The papers use tables only; see docs/flocks.md. Variants:
#   a swarm        env.shift=1
#   area cost      env.cost=area
#   looking ahead  learner.discount=0.9
seed: 0

env:
  kind: open_flock
  agents: 100

policy:
  kind: q_network
  hidden: [32, 32]
  input_scale: 3

learner:
  kind: dqn
  worlds: 4
  # The actions' values differ by far less than one step's reward varies, so learning them takes
  # much data and small steps.
  batch_size: 4096
  buffer_size: 2_000_000
  huber_delta: 30         # rare near-collisions carry the cost, and must not be clipped away
  learning_rate: 0.001
  learning_rate_schedule: {kind: linear, iterations: 18, final: 0.05}
  exploration_schedule: {kind: linear, iterations: 4, final: 0.06}

train:
  iterations: 30
  steps: 500
  checkpoint_seconds: 30

eval:
  episodes: 4
  steps: 2000
  every: 3
  targets:
    polarization: {min: 0.93}
    spread: {max: 3.5}
