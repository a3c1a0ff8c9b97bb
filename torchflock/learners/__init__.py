"""Learning algorithms. Importing a kind's module here is its registration."""

from torchflock.learners import dqn, es, gradient, tabular  # noqa: F401
