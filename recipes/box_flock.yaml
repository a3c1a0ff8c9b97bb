# Agents that only want to keep their neighbours learn to flock, each with its own Q-table.
# System: flocks
#
#   torchflock train recipes/box_flock.yaml
#
# Durve, Peruani and Celani 2020; see docs/flocks.md. Overrides for the paper's settings:
#   full budget   train.iterations=1000 train.steps=10000 learner.worlds=1
#                 learner.learning_rate=0.005 learner.exploration_schedule.iterations=500
#   finer table   env.states=128 env.actions=28 train.iterations=100 learner.worlds=16
#                 learner.exploration_schedule.iterations=60
#   all turns     env.actions=32
#   alignment     env.reward=alignment
#   view angle    env.sensing.half_angle=pi/2
#   noisy senses  env.sensing.half_angle=pi/2 env.distance_noise=0.21 env.heading_noise=0.01pi
seed: 0

env:
  kind: box_flock
  agents: 100
  states: 32
  actions: 7

policy:
  kind: q_table
  shared: false

learner:
  kind: tabular
  worlds: 8               # each agent lives in eight boxes at once, at little extra cost
  learning_rate: 0.01
  exploration_schedule: {kind: linear, iterations: 30}

train:
  iterations: 50
  steps: 1000

eval:
  episodes: 16
  steps: 1000
  every: 25
  steps_per_frame: 2
  targets:
    cost: {max: 0.13}
    polarization: {min: 0.95}
    teacher_agreement: {min: 0.9}
