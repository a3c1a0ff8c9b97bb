# The walkers of own_world.py, trained by the learner in own_learner.py.
#
#   torchflock train examples/own_learner.yaml
plugins: [own_world.py, own_learner.py]
env: {kind: walkers}
policy: {kind: linear}
learner: {kind: climb}
train: {iterations: 30, steps: 20}
eval: {steps: 60}
