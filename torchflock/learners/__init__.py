"""Learning algorithms. Importing a kind's module here is its registration."""

from torchflock.learners import es  # noqa: F401
