# A hundred agents search for an odor source in a random flow, trusting their neighbours in part.
# System: plume
#
#   torchflock eval recipes/plume.yaml
#   torchflock render recipes/plume.yaml policy.trust=0
#
# Durve's thesis, chapter 3; see docs/plume.md. Its figure 3.2:
#   torchflock sweep plume policy.trust=0,0.3,0.5,0.7,0.8,0.85,0.9,0.95 eval.episodes=400
seed: 0

env:
  kind: plume
  agents: 100
  start_distance: 50
  speed: 0.5              # so the straight path takes 100 steps
  flow:
    kind: fourier
    rms_speed: 0.42

policy:
  kind: cast_and_surge
  trust: 0.8

eval:
  episodes: 100
  steps: 2000             # the cap: 20 straight-path times
  transient: 0
