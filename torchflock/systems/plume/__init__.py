"""Odor search in a flow."""

from torchflock.systems.plume import cast_and_surge, environment  # noqa: F401
