# The flock in a box, learned by one deep Q-network from the exact angle.
# System: flocks
#
#   torchflock train recipes/box_flock_dqn.yaml
#
# The papers use tables only; see docs/flocks.md. Variants:
#   looking ahead  learner.discount=0.9
#   finer turns    env.states=128 env.actions=28
#   view angle     env.sensing.half_angle=pi/2
seed: 0

env:
  kind: box_flock
  agents: 100

policy:
  kind: q_network
  hidden: [32, 32]
  input_scale: 3          # the best turn changes every 0.2 rad

learner:
  kind: dqn
  worlds: 2
  learning_rate: 0.003
  learning_rate_schedule: {kind: linear, iterations: 40, final: 0.1}
  exploration_schedule: {kind: linear, iterations: 25, final: 0.05}

train:
  iterations: 40
  steps: 500

eval:
  episodes: 16
  steps: 1000
  every: 10
  steps_per_frame: 2
  targets:
    cost: {max: 0.13}
    polarization: {min: 0.95}
    teacher_agreement: {min: 0.9}
