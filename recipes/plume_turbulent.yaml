# The odor search in two-dimensional Navier-Stokes turbulence.
# System: plume
#
#   torchflock eval recipes/plume_turbulent.yaml
#   torchflock plot recipes/plume_turbulent.yaml
#
# The first use computes the flow, and keeps it (130 MB) in the cache folder. Durve's thesis,
# section 3.4; see docs/plume.md. Its figure 3.3:
#   torchflock sweep plume_turbulent policy.trust=0,0.3,0.5,0.7,0.8,0.85,0.9,0.95 eval.episodes=200
seed: 0

env:
  kind: plume
  agents: 100
  start_distance: 50
  speed: 0.5              # so the straight path takes 100 steps
  flow:
    kind: navier_stokes
    grid: 256
    scale: 5              # the thesis shrinks the search five times; we enlarge the flow instead

policy:
  kind: cast_and_surge
  trust: 0.8

eval:
  episodes: 100
  steps: 2000             # the cap: 20 straight-path times
  transient: 0
