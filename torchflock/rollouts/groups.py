"""A user's own group of agents, and putting it in a model's world."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchflock.core.environment import Environment
from torchflock.core.errors import TorchflockError
from torchflock.rollouts.model import Model, changed

_log = logging.getLogger(__name__)
# Beyond this, float32 cannot place an agent to a hundredth of a unit.
_FARTHEST = 1e5


@dataclass(frozen=True)
class Group:
    """Both are `[..., agents, dims]`, in float32 on the CPU."""

    positions: Tensor
    velocities: Tensor

    @classmethod
    def of(cls, positions: Any, velocities: Any) -> "Group":
        places, moves = _numbers("positions", positions), _numbers("velocities", velocities)
        shape = list(places.shape)
        if len(shape) < 2 or shape[-1] not in (2, 3) or 0 in shape or moves.shape != places.shape:
            raise TorchflockError(
                "positions and velocities must both be [..., agents, 2 or 3], and are "
                f"{shape} and {list(moves.shape)}"
            )
        if places.abs().max() > _FARTHEST:
            raise TorchflockError("positions: lie too far out for float32; subtract their mean")
        return cls(places, moves)

    def model_for(self, model: Model, **evaluation: int) -> Model:
        """The same rule in the same world, with room for this many agents."""
        agents = self.positions.shape[-2]
        changes = {f"env.{key}": each for key, each in model.recipe.env.for_group(agents).items()}
        try:
            return changed(model, changes | {f"eval.{key}": n for key, n in evaluation.items()})
        except TorchflockError as error:
            raise TorchflockError(f"{model.name} cannot run a group of {agents}: {error}") from None

    def put_in(self, env: Environment[Any], name: str, warn: bool = True) -> None:
        """Each of the groups takes an equal run of consecutive worlds. A plane one lies level."""
        dims, own = env.motion()[0].shape[-1], self.positions.shape[-1]
        if own > dims:
            raise TorchflockError(f"{name}: moves in {dims} dimensions, and the group has {own}")
        flat = (each.reshape(-1, *each.shape[-2:]) for each in (self.positions, self.velocities))
        positions, velocities = (
            torch.nn.functional.pad(each, (0, dims - own))
            .repeat_interleave(env.worlds // len(each), dim=0)
            .to(env.device)
            for each in flat
        )
        given = velocities.norm(dim=-1)
        try:
            env.state = env.state_at(positions, velocities)
        except ValueError as reason:
            raise TorchflockError(f"{name}: cannot start from a given group: {reason}") from None
        speeds = env.motion()[1].norm(dim=-1)
        if warn and not torch.allclose(speeds, given, rtol=0.01, atol=1e-6):
            _log.warning(
                "%s moves at a speed of %.3g, so the velocities give only the headings",
                name,
                float(speeds.max()),
            )


def _numbers(name: str, values: Any) -> Tensor:
    try:
        plain = values.detach().cpu().double() if isinstance(values, Tensor) else values
        numbers = torch.from_numpy(
            np.ma.filled(np.ma.asarray(plain, dtype=float), np.nan).astype(np.float32, order="C")
        )
    except (TypeError, ValueError):
        raise TorchflockError(f"{name}: needs an array of numbers, [..., agents, dims]") from None
    if not numbers.isfinite().all():
        raise TorchflockError(f"{name}: some are not finite; leave absent animals out")
    return numbers
