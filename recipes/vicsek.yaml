# The classic Vicsek model: align with everyone within a radius, with noise.
# System: vicsek
#
#   torchflock eval recipes/vicsek.yaml
#   torchflock render recipes/vicsek.yaml env.noise=1
#
# The noise is the half-width of the random turn. Vicsek's η is the full width, and Durve's is the
# half-width over π. Sweeps (docs/vicsek.md):
#   the order-noise transition
#     torchflock sweep vicsek env.noise=0:pi:pi/20 --metric polarization
#   the restricted angle model, figure B.3 of Durve's thesis
#     torchflock sweep vicsek env.agents=200 env.density=1 env.speed=0.1 env.sensing.radius=0.6
#       env.noise=0:pi:pi/10 env.max_turn=pi/64,pi/16,pi/4,pi --metric polarization
seed: 0

env:
  kind: vicsek
  agents: 400
  density: 4
  speed: 0.03
  noise: 0.5

policy:
  kind: align

eval:
  episodes: 8
  steps: 2000
  measure_every: 100      # finding the largest cluster costs many steps' time
