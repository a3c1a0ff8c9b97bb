# A tornado, learned in seconds by gradients through the simulation.
# System: school
#
#   torchflock train recipes/tornado_gradient.yaml
#   torchflock train recipes/tornado_gradient.yaml seed=1 env.agents=50
#
# Its targets are those of tornado. docs/school.md explains each term.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 1.0
    attraction: 0.25
    rotation: 3.0
    max_angular_speed: 1.2
    vertical_scale: 0.35    # height costs little, so the school stretches
    core: 0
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
    aspect: {min: 2.2, max: 5}
    radius: {max: 3}
    crowding: {max: 0.1}
