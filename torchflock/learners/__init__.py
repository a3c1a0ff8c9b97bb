"""Learning algorithms. Importing a kind's module here is its registration."""

from torchflock.learners import dqn, es, tabular  # noqa: F401
