"""What dynamics may ask of the space that they run in. `geometry.spaces` has the answers."""

from typing import Protocol

from torch import Tensor


class Space(Protocol):
    def displacement(self, origin: Tensor, target: Tensor) -> Tensor:
        """The vector from `origin` to `target`. Both are `[..., dims]`, and broadcast."""

    def move(self, positions: Tensor, velocities: Tensor, dt: float = 1) -> Tensor:
        """Where agents are after a time `dt`."""

    def unwrap(self, positions: Tensor) -> Tensor:
        """A group `[..., agents, dims]` in one piece, so that its shape can be measured."""
