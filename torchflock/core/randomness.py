"""Owned random streams. Nothing in the package touches a global generator."""

import copy
import hashlib
from collections.abc import Callable

import torch
from torch import Tensor

CPU = torch.device("cpu")


def derive_seed(seed: int, purpose: str) -> int:
    """A seed for one purpose, unrelated to those that the same `seed` gives for others."""
    digest = hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def seeded(seed: int, purpose: str, device: torch.device = CPU) -> torch.Generator:
    return torch.Generator(device).manual_seed(derive_seed(seed, purpose))


def draw_seed(generator: torch.Generator) -> int:
    """A fresh seed from a CPU generator.

    Learners keep one CPU generator and seed each episode from it, so a checkpoint holds no
    device-specific state and resumes on any device.
    """
    return int(torch.randint(2**62, (), generator=generator))


class Randomness:
    """Random numbers for a batch of `copies * episodes` worlds.

    World w draws what world `w % episodes` draws. Evolution strategies gives each member one copy
    of the episodes, so that members differ by their parameters and not by their luck.
    """

    def __init__(
        self, seed: int, episodes: int, copies: int = 1, device: torch.device = CPU
    ) -> None:
        self.episodes = episodes
        self.copies = copies
        self.worlds = episodes * copies
        self.device = device
        self.generator = seeded(seed, "worlds", device)
        self._drawn, self._kept = episodes, slice(None)

    def part(self, episodes: range) -> "Randomness":
        """Some of the episodes, with the luck that they have among all. For one rank's share."""
        some = copy.copy(self)
        some.episodes, some.worlds = len(episodes), len(episodes) * self.copies
        some._kept = slice(episodes.start, episodes.stop)
        return some

    def without_copies(self) -> "Randomness":
        """The same stream, for one copy of the episodes."""
        single = copy.copy(self)
        single.copies, single.worlds = 1, self.episodes
        return single

    def tile(self, per_episode: Tensor) -> Tensor:
        """`[episodes, ...]` to `[worlds, ...]`."""
        if self.copies == 1:
            return per_episode
        return per_episode.repeat(self.copies, *[1] * (per_episode.dim() - 1))

    def uniform(self, *shape: int) -> Tensor:
        """`[worlds, *shape]` in [0, 1)."""
        return self.tile(self._draw(torch.rand, shape))

    def normal(self, *shape: int) -> Tensor:
        """`[worlds, *shape]`, standard normal."""
        return self.tile(self.normal_per_episode(*shape))

    def normal_per_episode(self, *shape: int) -> Tensor:
        """`[episodes, *shape]`, for a consumer that spares the tiled copy."""
        return self._draw(torch.randn, shape)

    def _draw(self, source: Callable[..., Tensor], shape: tuple[int, ...]) -> Tensor:
        values = source((self._drawn, *shape), generator=self.generator, device=self.device)
        return values if self._drawn == self.episodes else values[self._kept]

    def direction(self, agents: int, dims: int) -> Tensor:
        """`[worlds, agents, dims]`, uniform on the unit sphere."""
        return torch.nn.functional.normalize(self.normal(agents, dims), dim=-1)

    def in_ball(self, agents: int, dims: int) -> Tensor:
        """`[worlds, agents, dims]`, uniform inside the unit ball."""
        return self.direction(agents, dims) * self.uniform(agents, 1) ** (1 / dims)
