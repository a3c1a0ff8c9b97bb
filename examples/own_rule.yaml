# Vicsek agents that veer to the left, with the rule and its picture in own_rule.py.
#
#   torchflock plot examples/own_rule.yaml
plugins: [own_rule.py]
env: {kind: vicsek, agents: 200, noise: 0.1}
policy: {kind: veer, degrees: 10}
eval: {episodes: 2, steps: 200}
