# Circle this point, and keep clear of that one. docs/tasks.md goes through it.
env:
  kind: school
  goals:
    - {at: [14, 0, 0], radius: 6}
  obstacles:
    - {at: [5, 0, 0], scatter: [1, 2, 0], radius: 1, shape: pillar, sensed_within: 4}
  reward:
    goal: 0.6         # draws the school to the point
    rotation: 3       # makes it circle there
    clearance: 3      # keeps it off the pillar
    attraction: 0.02
    core: 0
policy:
  kind: modular
learner:
  kind: gradient
  learning_rate: 0.03
train:
  iterations: 1000    # the most: it stops once the targets hold
  steps: 24
  stop: {patience: 120}
eval:
  episodes: 8
  steps: 300
  every: 60
  targets:
    at_goal: {min: 0.9}
    rotation: {min: 0.8}
    touched: {max: 0.05}
