"""Fluctuating, incompressible 2D flows. Importing a kind's module here is its registration."""

from torchflock.systems.plume.flows import (
    fourier,  # noqa: F401
    turbulent,  # noqa: F401
)
