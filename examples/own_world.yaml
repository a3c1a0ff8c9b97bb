# Walkers that learn to gather, with the environment and the policy in own_world.py.
#
#   torchflock train examples/own_world.yaml
plugins: [own_world.py]
env: {kind: walkers}
policy: {kind: linear}
learner: {kind: es, pool_share: 0}
train: {iterations: 60, steps: 20}
eval: {steps: 60}
