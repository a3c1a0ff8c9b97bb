"""The Vicsek model with limited senses, in a periodic square or cube.

Ramlall's thesis (2024), chapters 2 and 3, and Durve's thesis, section 1.2.1 and appendix B. An
agent observes the mean heading of its neighbours and itself, and its action is the vector to steer
along. Noise and the turn limit then act on that vector. All agents update at once.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

import torch
from pydantic import Field, model_validator
from torch import Tensor

from torchflock.core import citations
from torchflock.core.environment import (
    ENVIRONMENTS,
    Environment,
    EnvSettings,
    Interface,
    Observation,
)
from torchflock.core.quantities import has_unit, parse_number
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Angle, FullAngle, Real, Whole, invalid
from torchflock.geometry.angles import dot, limit_turn, rotate, unit_or, unit_vectors
from torchflock.geometry.neighbours import adjacency, neighbour_sums
from torchflock.geometry.sensing import Sensing
from torchflock.geometry.spaces import PeriodicSpace
from torchflock.metrics import order, patches

_METRICS = (
    "polarization",
    "cohesion",
    "periodic_cohesion",
    "largest_cluster",
    "coverage",
    "rotation",
    "cluster_rotation",
)
_ENCOUNTER_METRICS = ("closest_approach", "neighbours_met")
# Ramlall's pair starts at (0, −2.25) and (5, 0); this is that, about the box's centre.
_PAIR = ((-2.5, -4.75), (2.5, -2.5))


@ENVIRONMENTS.register
class VicsekSettings(EnvSettings):
    """Self-propelled agents at constant speed in a periodic box."""

    cites = (citations.VICSEK,)

    kind: Literal["vicsek"] = "vicsek"
    agents: Whole = Field(800, ge=1, description="Number of agents.")
    dims: Whole = Field(2, ge=2, le=3, description="2 or 3.")
    density: Real = Field(8, gt=0, description="Agents in a unit area or volume; sets the side.")
    side: Real | None = Field(None, gt=0, description="The box's side; replaces `density`.")
    speed: Real = Field(0.03, ge=0, description="Distance moved in a step.")
    sensing: Sensing = Field(Sensing(), description="Who counts as a neighbour.")
    noise: Angle = Field(
        0.4, ge=0, description="Half-width of the turn (rad), or length of the noise vector."
    )
    noise_kind: Literal["angular", "vectorial"] = Field(
        "angular",
        description="`angular` acts on the unit mean heading: a uniform turn in 2D, an added "
        "vector in 3D. `vectorial` is added to the mean heading before it is normalised, and so "
        "weighs most where neighbours disagree.",
    )
    max_turn: Angle = Field(
        math.pi, ge=0, description="Largest turn in a step, noise included (rad)."
    )
    move_along: Literal["new_heading", "old_heading"] = Field(
        "new_heading", description="Turn and then move, or move and then turn."
    )
    start: Literal["uniform", "pair", "ring"] = Field(
        "uniform", description="Random, two on crossing paths, or a ring that heads inward."
    )
    pair_heading: FullAngle = Field(
        3 * math.pi / 4, description="Of the pair's second agent (rad)."
    )
    ring_radius: Real = Field(3, gt=0, description="Radius of the starting ring.")

    @model_validator(mode="before")
    @classmethod
    def _let_a_length_be_any_size(cls, given: Any) -> Any:
        """Where the noise is a vector's length, it cannot have been meant in degrees."""
        if not isinstance(given, Mapping):
            return given
        is_length = (
            str(given.get("dims")) == "3" or "vectorial" in str(given.get("noise_kind")).lower()
        )
        with suppress(KeyError, ValueError):
            if is_length and not has_unit(given["noise"]):
                return {**given, "noise": f"{parse_number(str(given['noise']))}rad"}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.dims == 3 and self.sensing.offset:
            raise invalid("sensing.offset", "is defined in 2D only")
        if self.start == "pair" and self.agents != 2:
            raise invalid("start", "a pair needs env.agents: 2")
        width = {"uniform": 0, "pair": 10, "ring": 2 * self.ring_radius}[self.start]
        if self.box_side < width:
            raise invalid("start", f"the {self.start} needs an env.side of at least {width:g}")
        return self

    @property
    def box_side(self) -> float:
        return self.side or (self.agents / self.density) ** (1 / self.dims)

    def citations(self) -> tuple[str, ...]:
        sensing, has_cone = self.sensing, self.sensing.half_angle < math.pi
        if sensing.mode != "visual" or sensing.offset or (has_cone and self.dims == 3):
            return (*self.cites, citations.RAMLALL)
        if has_cone and self.max_turn < math.pi:
            return (*self.cites, "Costanzo and Hemelrijk (2018)")
        is_restricted = has_cone or self.max_turn < math.pi
        return (*self.cites, citations.DURVE_THESIS) if is_restricted else self.cites

    def farthest_influence(self) -> float:
        return self.sensing.radius

    def for_group(self, agents: int) -> dict[str, Any]:
        start = "ring" if self.start == "pair" and agents != 2 else self.start
        return {"agents": agents, "side": self.box_side, "start": start}

    def metric_names(self) -> tuple[str, ...]:
        return _METRICS + (() if self.start == "uniform" else _ENCOUNTER_METRICS)

    def interface(self) -> Interface:
        return Interface(self.agents, self.dims, self.dims, layout="heading")

    def build(self, randomness: Randomness, horizon: int) -> "Vicsek":
        return Vicsek(self, randomness, horizon)

    def memory(self, worlds: int) -> float:
        pairs = 0 if self.start == "uniform" else self.agents
        return worlds * self.agents * (100 * self.dims + 40 * pairs)


@dataclass(frozen=True)
class VicsekState:
    position: Tensor
    """`[worlds, agents, dims]`, as are the next two."""
    heading: Tensor
    local_mean: Tensor
    closest: Tensor
    """`[worlds, agents, agents]`: each pair's least distance so far. Empty for a uniform start."""
    met: Tensor
    """Likewise: whether agent i has ever sensed agent j."""


class Vicsek(Environment[VicsekState]):
    perception = "share of the mean heading"

    def __init__(self, settings: VicsekSettings, randomness: Randomness, horizon: int) -> None:
        self.settings = settings
        self.space = PeriodicSpace(settings.box_side)
        self.box = (self.space.side,) * settings.dims
        super().__init__(randomness, horizon)

    def _start(self) -> VicsekState:
        settings, side = self.settings, self.space.side
        agents, dims = settings.agents, settings.dims
        if settings.start == "uniform":
            position = side * self.randomness.uniform(agents, dims)
            return self.place(position, self.randomness.direction(agents, dims))
        if settings.start == "pair":
            offset = torch.tensor(_PAIR)
            heading = unit_vectors(torch.tensor([math.pi / 2, settings.pair_heading]))
        else:
            outward = unit_vectors(torch.arange(agents) * (2 * math.pi / agents))
            offset, heading = settings.ring_radius * outward, -outward
        offset, heading = (
            torch.nn.functional.pad(plane, (0, dims - 2)).to(self.device).repeat(self.worlds, 1, 1)
            for plane in (offset, heading)
        )
        return self.place(side / 2 + offset, heading)

    def state_at(self, positions: Tensor, velocities: Tensor) -> VicsekState:
        return self.place(
            self.space.move(positions, velocities, 0), unit_or(velocities, self.state.heading)
        )

    def place(
        self, position: Tensor, heading: Tensor, past: VicsekState | None = None
    ) -> VicsekState:
        """The state of agents with these positions and unit headings."""
        total, count = neighbour_sums(self.space, self.settings.sensing, position, heading)
        local_mean = (total + heading).div_((count + 1)[..., None])
        if self.settings.start == "uniform":
            nothing = position.new_empty(len(position), 0, 0)
            return VicsekState(position, heading, local_mean, nothing, nothing)
        closest = self.space.displacement(position[:, :, None], position[:, None]).norm(dim=-1)
        met = self._adjacency(position, heading)
        if past is not None:
            closest, met = closest.minimum(past.closest), met | past.met
        return VicsekState(position, heading, local_mean, closest, met)

    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        settings, state = self.settings, self.state
        heading = self._with_noise(actions)
        if settings.max_turn < math.pi:
            heading = limit_turn(state.heading, heading, settings.max_turn)
        course = heading if settings.move_along == "new_heading" else state.heading
        position = self.space.move(state.position, settings.speed * course)
        self.state = self.place(position, heading, state)
        return {"alignment": dot(heading, self.state.local_mean)}

    def _with_noise(self, wish: Tensor) -> Tensor:
        settings, heading = self.settings, self.state.heading
        if settings.noise_kind == "angular":
            wish = unit_or(wish, heading)
            if settings.dims == 2:
                turn = self.randomness.uniform(settings.agents).sub_(0.5).mul_(2 * settings.noise)
                return rotate(wish, turn)
        kick = self.randomness.direction(settings.agents, settings.dims)
        return unit_or(wish.add(kick, alpha=settings.noise), heading)

    def _adjacency(self, position: Tensor, heading: Tensor) -> Tensor:
        sensing = self.settings.sensing
        return adjacency(self.space, sensing, position, sensing.axes(heading))

    def observe(self) -> Observation:
        return Observation(self.state.local_mean)

    def motion(self) -> tuple[Tensor, Tensor]:
        return self.state.position, self.settings.speed * self.state.heading

    def perceived(self) -> Tensor:
        senses = self._adjacency(self.state.position, self.state.heading)
        return senses / (senses.sum(-1, keepdim=True) + 1)

    def metrics(self) -> dict[str, Tensor]:
        position, heading, sensing = self.state.position, self.state.heading, self.settings.sensing
        unwrapped = self.space.unwrap(position)
        plain = position - position.mean(1, keepdim=True)
        clusters = patches.clusters(self.space, sensing, position, heading)
        return {
            "polarization": order.polarization(heading),
            "cohesion": patches.cohesion(plain, sensing.radius),
            "periodic_cohesion": patches.cohesion(unwrapped, sensing.radius),
            "largest_cluster": patches.largest_cluster(clusters),
            "coverage": patches.coverage(position, self.space.side),
            "rotation": order.rotation(unwrapped, heading),
            "cluster_rotation": patches.cluster_rotation(self.space, clusters, position, heading),
        }

    def outcomes(self) -> dict[str, Tensor]:
        if self.settings.start == "uniform":
            return {}
        agents = self.settings.agents
        return {
            "closest_approach": self.state.closest.sum((1, 2)) / max(1, agents * (agents - 1)),
            "neighbours_met": self.state.met.sum((1, 2)) / agents,
        }
