"""Batched environments. Importing a kind's module here is its registration."""

from torchflock.envs import box_flock, open_flock, plume, school, school_match, vicsek  # noqa: F401
