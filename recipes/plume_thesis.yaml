# The odor search with the reported conventions of the thesis's program; `plume` follows its text.
# System: plume
#
#   torchflock eval recipes/plume_thesis.yaml
#   torchflock sweep plume_thesis policy.trust=0,0.3,0.5,0.7,0.8,0.85,0.9,0.95 eval.episodes=200
#
# The walls are twice as far, the group crowds its centre, and agents start with random headings.
# docs/papers/thesis.md sets the two side by side.
seed: 0

env:
  kind: plume
  agents: 100
  box_factor: 5           # walls at ±2.5 starting distances from the source
  crowded_start: true
  random_headings: true

policy:
  kind: cast_and_surge
  trust: 0.8

eval:
  episodes: 100
  steps: 2000             # the cap: 20 straight-path times
  transient: 0
