"""Batched environments. Importing a kind's module here is its registration."""

from torchflock.envs import box_flock, open_flock, plume, school, vicsek  # noqa: F401
