# A full-core mill, learned in seconds by gradients through the simulation.
# System: school
#
#   torchflock train recipes/full_mill_gradient.yaml
#   torchflock train recipes/full_mill_gradient.yaml seed=1 env.agents=50
#
# Its targets are those of full_mill. docs/school.md explains each term.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 1.0
    attraction: 0.012
    rotation: 1.2
    max_angular_speed: 1.0
    vertical_scale: 8       # height costs much, so the school flattens
    core: 0.3
    drift: 0.5

policy:
  kind: modular

learner:
  kind: gradient

train:
  iterations: 3000          # the most: it stops once the targets hold, and starts again if it stalls
  steps: 28                 # a window: how far back the gradient is followed
  stop: {patience: 100}

eval:
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {max: 0.15}
    core: {max: 0.6}
    radius: {max: 3.2}
    crowding: {max: 0.1}
