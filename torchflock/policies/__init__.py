"""Local rules. Importing a kind's module here is its registration."""

from torchflock.policies import align, cast_and_surge, mlp, modular, q_network, q_table  # noqa: F401
