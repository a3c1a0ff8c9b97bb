"""Batched environments. Importing a kind's module here is its registration."""

from torchflock.envs import school  # noqa: F401
