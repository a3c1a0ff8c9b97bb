"""Fish schools in 3D."""

from torchflock.systems.school import match, pattern  # noqa: F401
