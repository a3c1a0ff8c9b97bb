# Sight, hearing or both: which sense aligns a 3D group best through a narrow cone?
# System: vicsek
#
#   torchflock eval recipes/senses_3d.yaml
#   torchflock eval recipes/senses_3d.yaml env.sensing.mode=visual
#
# Ramlall's thesis (2024), chapter 2. The noise is its η, the length of a random vector added to the
# unit mean heading. Its figure 2-4 (add env.density=5 env.agents=625 for figure 2-5, and
# env.density=20 env.agents=2500 for figure 2-6):
#   torchflock sweep senses_3d env.noise=0.1:0.9:0.1 env.sensing.half_angle=0:pi:pi/15
#     env.sensing.mode=auditory,visual,composite eval.episodes=1 eval.steps=10000
seed: 0

env:
  kind: vicsek
  dims: 3
  agents: 1250
  density: 10             # a cube of side 5
  speed: 0.03
  noise: 0.2
  sensing:
    mode: composite
    radius: 1
    half_angle: 2pi/15

policy:
  kind: align

eval:
  episodes: 8
  steps: 2000
  measure_every: 100      # finding the largest cluster costs many steps' time
