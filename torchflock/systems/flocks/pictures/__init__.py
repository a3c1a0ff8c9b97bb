"""Pictures of a flock's policy."""

from torchflock.systems.flocks.pictures import q_values  # noqa: F401
