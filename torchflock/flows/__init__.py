"""Fluctuating, incompressible 2D flows. Importing a kind's module here is its registration."""

from torchflock.flows import fourier, turbulent  # noqa: F401
