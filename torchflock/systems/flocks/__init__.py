"""Flocks that learn, in 2D."""

from torchflock.systems.flocks import box_flock, open_flock  # noqa: F401
