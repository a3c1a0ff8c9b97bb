"""The modular attention policy (Costa et al. 2020, section 2.3.2).

The pair module says what a fish would do about each neighbour alone, and the attention module says
how much that neighbour counts. Both take eight inputs, few enough to be drawn as maps.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor

from torchflock import kernels
from torchflock.core.environment import Actor, Interface, Observation
from torchflock.core.errors import TorchflockError
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Real, Whole
from torchflock.core.space import Space
from torchflock.core.twins import copied, is_as_copied
from torchflock.geometry.chunks import over_worlds
from torchflock.geometry.pairs import PAIR_FEATURES, POSE_SIZE, neighbour_order, pair_features
from torchflock.geometry.spaces import period_of
from torchflock.policies.base import POLICIES, Policy, PolicySettings
from torchflock.policies.perceptron import (
    Perceptron,
    count_parameters,
    run_population,
    sample_clipped,
)

if TYPE_CHECKING:
    from torchflock.kernels.modular import PairRule

_ACTIONS = 3
_LOGIT_GAIN = 3.0
_LOGIT_LIMIT = 15.0
# Bring the inputs to about unit size, and centre them; folding makes x and z positive.
_POSITION_SCALE = 0.7
_INPUT_SHIFT = (-0.8, 0.0, -0.8, 0.0, 0.0, 0.0, -0.6, 0.0)

Width = Annotated[Whole, Field(ge=1)]


@POLICIES.register
class ModularSettings(PolicySettings):
    """A pair module and an attention module, for a school."""

    evolvable = True
    size_keys = ("hidden",)

    kind: Literal["modular"] = "modular"
    hidden: tuple[Width, Width] = Field((16, 8), description="Widths of the two hidden layers.")
    symmetry: Literal["fold", "average"] = Field(
        "fold",
        description="How the rule is made mirror-symmetric: evaluate each pair once, mirrored to "
        "the right and above, or average its four mirror images at four times the cost.",
    )
    action_noise: Real = Field(
        0.1, ge=0, description="Largest standard deviation of a pair's sampled action."
    )
    length_scale: Real = Field(1, gt=0, description="The distance that the networks see as 1 (BL).")
    speed_scale: Real = Field(1, gt=0, description="The speed that they see as 1 (BL/s).")

    def check(self, interface: Interface) -> None:
        if interface.layout != "poses":
            raise ValueError("it needs the neighbours' poses, as a school without a retina gives")

    def sizes(self, outputs: int) -> tuple[int, ...]:
        return (PAIR_FEATURES, *self.hidden, outputs)

    def build(self, interface: Interface, generator: torch.Generator) -> "ModularPolicy":
        return ModularPolicy(self, generator)

    def parameter_count(self, interface: Interface) -> int:
        return self.network_parameters()

    def network_parameters(self) -> int:
        return count_parameters(self.sizes(2 * _ACTIONS)) + count_parameters(self.sizes(1))

    def floats_per_pair(self) -> int:
        """Of the torch definition's widest temporary."""
        return (1 if self.symmetry == "fold" else 4) * max(PAIR_FEATURES, *self.hidden)

    def memory(self, interface: Interface, worlds: int) -> float:
        # The noise of every world, and the torch definition's temporaries for at least one.
        floats = _ACTIONS * worlds + 6 * self.floats_per_pair()
        return super().memory(interface, worlds) + 4 * floats * interface.agents**2

    def memory_for_gradient(self, interface: Interface) -> float:
        # The noise, held twice while it is stacked. All else about a pair is computed again.
        return 8 * _ACTIONS * interface.agents**2


class ModularPolicy(Policy):
    from_settings = ("input_map",)
    input_map: Tensor

    def __init__(self, settings: ModularSettings, generator: torch.Generator) -> None:
        super().__init__()
        self.settings = settings
        self.pair_module = Perceptron(settings.sizes(2 * _ACTIONS), generator)
        self.attention_module = Perceptron(settings.sizes(1), generator)
        self._twinned_parameters = settings.network_parameters()
        scale = [_POSITION_SCALE / settings.length_scale] * 3 + [1 / settings.speed_scale] * 5
        self.register_buffer("input_map", torch.tensor([scale, _INPUT_SHIFT]))

    def actor(self, randomness: Randomness, population: Tensor | None = None) -> Actor:
        return PairActor(self, self.members(population), randomness)

    def rule(self, population: Tensor) -> "PairRule | None":
        """The members as the kernels take them, or None if those would compute something else."""
        if not (
            is_as_copied(self, "respond", "_mirror_images")
            and population.shape[1] == self._twinned_parameters
            and kernels.can_fuse(self.input_map, through=[population])
        ):
            return None
        from torchflock.kernels.modular import PairRule

        settings = self.settings
        gains = (float(settings.action_noise), _LOGIT_GAIN, _LOGIT_LIMIT)
        shape = (*settings.hidden, settings.symmetry == "fold")
        return PairRule(population, self.input_map, shape, gains)

    @copied
    def act(
        self, poses: Tensor, population: Tensor, noise: Tensor, space: Space | None = None
    ) -> Tensor:
        """Actions `[worlds, N, 3]`: the attention-weighted mean of one sample for each neighbour.

        Args:
            poses: `[worlds, N, 7]`.
            population: `[members, parameters]`.
            noise: `[episodes, 3, N − 1, N]`, standard normal; world w takes row `w % episodes`.
        """
        settings = self.settings
        if poses.dim() != 3 or poses.shape[-1] != POSE_SIZE:
            raise TorchflockError(
                f"the policy needs [worlds, agents, {POSE_SIZE}], and got {list(poses.shape)}"
            )
        worlds, agents, _ = poses.shape
        if agents == 1:
            return poses.new_full((worlds, 1, _ACTIONS), 0.5)
        is_open = space is None or period_of(space) == 0
        if is_open and kernels.can_fuse(noise, through=[poses]) and (rule := self.rule(population)):
            from torchflock.kernels import modular

            return modular.act(poses, rule, noise)

        def act_in(poses: Tensor, world: Tensor) -> Tensor:
            weights = population[world * len(population) // worlds]
            outputs, logits = self.respond(pair_features(poses, space), weights)
            draws = noise[world % len(noise)].movedim(1, -1)
            samples = sample_clipped(outputs, draws, settings.action_noise)
            return (logits.softmax(dim=1)[..., None] * samples).sum(dim=1)

        floats = agents**2 * settings.floats_per_pair()
        return over_worlds(
            kernels.recomputed(act_in), floats, poses, torch.arange(worlds, device=poses.device)
        )

    @copied
    def respond(self, pairs: Tensor, population: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Both modules' answers to pairs `[worlds, ..., 8]`, with the mirror symmetries imposed.

        Returns the pair module's six outputs before squashing (three means, three spreads), and the
        attention logits. A left-right mirror flips the turn, an up-down mirror flips the
        elevation, and nothing else changes.
        """
        side, level = self._mirror_images(pairs)
        same = torch.ones_like(side)
        flip = torch.stack([side, same, level, side, same, level, same, level], dim=-1)
        scale, shift = self.input_map
        inputs = torch.addcmul(shift, pairs[..., None, :] * flip, scale)

        members = self.members(population)
        split = count_parameters(self.pair_module.sizes)
        run = partial(run_population, inputs=inputs)
        outputs = run(self.pair_module.unflatten(members[:, :split]))
        logits = run(self.attention_module.unflatten(members[:, split:]))[..., 0]

        outputs = outputs * torch.stack([side, level, same, same, same, same], dim=-1)
        return outputs.mean(-2), (_LOGIT_GAIN * logits.mean(-1)).clamp(-_LOGIT_LIMIT, _LOGIT_LIMIT)

    @copied
    def _mirror_images(self, pairs: Tensor) -> tuple[Tensor, Tensor]:
        """The signs of x and of z in each image to evaluate; both broadcast to `[..., images]`."""
        if self.settings.symmetry == "average":
            image = torch.arange(4, device=pairs.device, dtype=pairs.dtype)
            return 1 - 2 * (image % 2), 1 - 2 * (image // 2)
        x, _, z, vx, _, vz, _, own_vz = pairs.sign()[..., None].unbind(-2)
        # On a mirror plane the velocities decide. A pair that is its own mirror image gets the
        # sign 0, so its turn or elevation is neutral, as the symmetry demands.
        level = torch.where(z != 0, z, torch.where(vz != 0, vz, own_vz))
        return torch.where(x != 0, x, vx), level

    def attention(self, observation: Observation) -> Tensor:
        poses = observation.features
        worlds, agents, _ = poses.shape
        weights = poses.new_zeros(worlds, agents, agents)
        if agents > 1:
            _, logits = self.respond(pair_features(poses, observation.space))
            neighbours = neighbour_order(agents, poses.device).T.expand(worlds, -1, -1)
            weights.scatter_(2, neighbours, logits.softmax(dim=1).transpose(1, 2))
        return weights


@dataclass(frozen=True)
class PairActor:
    """A modular policy in one batch of worlds. A system may fuse it with its own step."""

    policy: ModularPolicy
    members: Tensor
    randomness: Randomness

    @copied
    def __call__(self, observation: Observation) -> Tensor:
        poses = observation.features
        noise = self.draw_noise(poses.shape[-2])
        if observation.space is None:
            return self.policy.act(poses, self.members, noise)
        return self.policy.act(poses, self.members, noise, observation.space)

    def draw_noise(self, agents: int) -> Tensor:
        return self.randomness.normal_per_episode(_ACTIONS, agents - 1, agents)

    def rule(self) -> "PairRule | None":
        """What a twin needs in order to stand in for calling this actor, if one may."""
        is_whole = is_as_copied(self, "__call__") and is_as_copied(self.policy, "act")
        return self.policy.rule(self.members) if is_whole else None
