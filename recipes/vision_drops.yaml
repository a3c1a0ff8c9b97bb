# Fast agents with a narrow forward view trap each other in small drops that stand still.
# System: vicsek
#
#   torchflock eval recipes/vision_drops.yaml
#   torchflock render recipes/vision_drops.yaml env.move_along=new_heading
#
# Durve's thesis, section 1.2.1. Its η is the half-width over π. It does not state the density.
# Its figures (docs/papers/thesis.md):
#   1.5   torchflock sweep vision_drops env.sensing.half_angle=0:pi:0.04pi
#           env.move_along=old_heading,new_heading
#   1.8   torchflock sweep vision_drops env.sensing.half_angle=0:pi:0.04pi env.noise=0:pi:0.05pi
seed: 0

env:
  kind: vicsek
  agents: 576
  density: 1
  speed: 0.5
  noise: 0.3pi
  move_along: old_heading
  sensing:
    radius: 1
    half_angle: 0.24pi

policy:
  kind: align

eval:
  episodes: 4
  steps: 6000
  transient: 0.75
  measure_every: 100      # finding the largest cluster costs many steps' time
