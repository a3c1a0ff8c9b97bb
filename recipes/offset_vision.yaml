# Agents that look backward gather into one tight, aligned cluster; looking sideways spreads them.
# System: vicsek
#
#   torchflock eval recipes/offset_vision.yaml
#   torchflock render recipes/offset_vision.yaml env.sensing.offset=pi/2
#
# Ramlall's thesis (2024), chapter 3. Its program turns by ±η/2, so its η = 0.8 is a noise of 0.4.
# Its figures (docs/papers/ramlall.md):
#   3-3 to 3-6   torchflock sweep offset_vision env.noise=0:0.45:0.05
#                  env.sensing.half_angle=0:pi:pi/15 env.sensing.offset=0:11pi/6:pi/6 eval.episodes=1
#   3-7          torchflock sweep offset_vision env.noise=0:2.5:0.125
#                  env.sensing.half_angle=0:pi:pi/15 env.sensing.offset=0,pi eval.episodes=1
#   3-9          torchflock sweep offset_vision env.start=pair env.agents=2 env.side=20 env.noise=0
#                  env.pair_heading=pi/2:pi:pi/40 env.sensing.half_angle=0:pi:pi/15
#                  env.sensing.offset=0,pi eval.steps=400 eval.episodes=1 --metric closest_approach
#   3-11, 3-12   torchflock sweep offset_vision env.start=ring env.agents=11 env.side=10
#                  env.noise=0:2.5:0.125 env.sensing.half_angle=0:pi:pi/15 env.sensing.offset=0,pi
#                  eval.steps=200 --metric closest_approach --metric neighbours_met
seed: 0

env:
  kind: vicsek
  agents: 800
  density: 8              # a square of side 10
  speed: 0.03
  noise: 0.4
  move_along: old_heading
  sensing:
    radius: 1
    half_angle: pi/3
    offset: pi

policy:
  kind: align

eval:
  episodes: 8
  steps: 5000
  transient: 0.6          # the collapse takes about 2000 steps
  measure_every: 100      # finding the largest cluster costs many steps' time
