# A hollow-core mill, learned in seconds by gradients through the simulation.
# System: school
#
#   torchflock train recipes/hollow_mill_gradient.yaml
#   torchflock train recipes/hollow_mill_gradient.yaml seed=1 env.agents=50
#
# Its targets are those of hollow_mill. docs/school.md explains each term.
seed: 0

env:
  kind: school
  agents: 35
  reward:
    collision: 0.7
    attraction: 0.1
    rotation: 3.0
    max_angular_speed: 1.1
    vertical_scale: 3
    ring_radius: 4          # fish are drawn to a ring, not to the centre
    core: -0.15             # negative, so an empty core is paid for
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
    core: {min: 0.72}
    radius: {min: 3, max: 5}
    crowding: {max: 0.1}
