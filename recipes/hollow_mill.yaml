# A hollow-core mill: a flat ring of fish that circle an empty centre.
# System: school
#
#   torchflock train recipes/hollow_mill.yaml
#   torchflock train recipes/hollow_mill.yaml seed=1 env.agents=50
#
# The school first learns to circle as a ball, then takes its shape. Asked for both at once, it
# often ends in layers or lanes that turn opposite ways. docs/school.md explains each term.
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
    core: 0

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
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {max: 0.15}
    core: {min: 0.72}
    radius: {min: 3, max: 5}
    crowding: {max: 0.1}
