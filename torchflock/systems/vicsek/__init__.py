"""Vicsek models with limited senses."""

from torchflock.systems.vicsek import align, environment  # noqa: F401
