# Two rings of fish, one above the other, from the reward term in two_rings.py.
#
#   torchflock train examples/two_rings.yaml
plugins: [two_rings.py]

env:
  kind: school
  reward:
    attraction: 0
    core: 0
    rotation: 2
    drift: 1
    custom: {two_rings: 1}

policy:
  kind: modular

learner:
  kind: es
  decay_iterations: 400

train:
  iterations: 400
