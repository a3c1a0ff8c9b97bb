# The flock in open space, learned by one deep Q-network from the exact distance.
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
  input_scale: 2

learner:
  kind: dqn
  worlds: 4
  batch_size: 4096
  buffer_size: 400_000
  huber_delta: 30         # rare near-collisions carry the cost, and must not be clipped away
  learning_rate: 0.001
  learning_rate_schedule: {kind: linear, iterations: 16, final: 0.1}
  exploration_schedule: {kind: linear, iterations: 8, final: 0.2}

train:
  iterations: 16
  steps: 500

eval:
  episodes: 4
  steps: 2000
  every: 4
  targets:
    polarization: {min: 0.93}
    spread: {max: 3.5}
