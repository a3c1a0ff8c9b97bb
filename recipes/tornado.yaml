# A rotating tornado: a tall column of fish that circle its axis.
# System: school
#
#   torchflock train recipes/tornado.yaml
#   torchflock train recipes/tornado.yaml seed=1 env.agents=50
#
# The school first learns to circle as a ball, then stretches by degrees. Asked for both at once, it
# often ends in layers or lanes that turn opposite ways. docs/school.md explains each term.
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
  kind: es
  sigma: 0.1
  learning_rate: 0.05
  decay_iterations: 300
  pool_share: 0.6
  pool_quantile: 0.5

train:
  iterations: 650
  steps: 50
  stages:
    - name: rotation
      until: 200
      env:
        reward: {collision: 0.7, attraction: 0.08, rotation: 1.0, max_angular_speed: 1.2,
          vertical_scale: 1, ring_radius: 0, core: 0.5, drift: 0}
      learner: {sigma: 0.2, learning_rate: 0.1, decay_iterations: 400}
    - name: stretch
      until: 350
      env:
        reward: {attraction: 0.15, vertical_scale: 0.5}
      learner: {decay_iterations: 500}

eval:
  every: 50
  targets:
    rotation: {min: 0.85}
    polarization: {max: 0.2}
    aspect: {min: 2.2, max: 5}
    radius: {max: 3}
    crowding: {max: 0.1}
