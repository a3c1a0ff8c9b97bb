"""Local rules. Importing a kind's module here is its registration."""

from torchflock.policies import mlp, modular  # noqa: F401
