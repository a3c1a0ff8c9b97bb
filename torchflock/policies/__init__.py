"""Local rules. Importing a kind's module here is its registration."""

from torchflock.policies import align, mlp, modular, q_network, q_table  # noqa: F401
