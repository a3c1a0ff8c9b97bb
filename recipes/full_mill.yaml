# A full-core mill: a flat, filled disc of fish that circle its centre.
# System: school
#
#   torchflock train recipes/full_mill.yaml
#   torchflock train recipes/full_mill.yaml seed=1 env.agents=50
#
# The school first learns to circle as a ball, then takes its shape. Asked for both at once, it
# often ends in layers or lanes that turn opposite ways. docs/school.md explains each term.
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

policy:
  kind: modular

learner:
  kind: es
  sigma: 0.1
  learning_rate: 0.05
  decay_iterations: 300

train:
  iterations: 500
  steps: 50
  stages:
    - name: rotation
      until: 200
      env:
        reward: {collision: 0.7, attraction: 0.08, rotation: 1.0, max_angular_speed: 1.2,
          vertical_scale: 1, ring_radius: 0, core: 0.5}
      learner: {sigma: 0.2, learning_rate: 0.1, decay_iterations: 400}

eval:
  every: 50
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {max: 0.15}
    core: {max: 0.6}
    radius: {max: 3.2}
    crowding: {max: 0.1}
