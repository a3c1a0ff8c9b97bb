"""Agents in a periodic square that are penalised for losing neighbours.

Durve, Peruani and Celani 2020, with the variants in appendices C to E of Durve's thesis. An agent
observes the angle from its own heading to its neighbours' mean heading, turns, and then moves.
"""

import math
from dataclasses import dataclass, replace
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
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Angle, Real, Whole, invalid
from torchflock.geometry.angles import angle_of, dot, unit_vectors, wrap
from torchflock.geometry.neighbours import DistanceNoise, adjacency, neighbour_sums
from torchflock.geometry.sensing import Sensing
from torchflock.geometry.spaces import PeriodicSpace
from torchflock.metrics.order import polarization


@ENVIRONMENTS.register
class BoxFlockSettings(EnvSettings):
    """Learners, alone or among teachers, in a periodic square."""

    cites = (citations.DURVE,)
    size_keys = ("agents", "teachers")

    kind: Literal["box_flock"] = "box_flock"
    agents: Whole = Field(100, ge=1, description="Number of learners.")
    teachers: Whole = Field(0, ge=0, description="Further agents, which align as far as they can.")
    teacher_transient: Whole = Field(
        500, ge=0, description="Steps that the teachers take before the learners join them."
    )
    density: Real = Field(2, gt=0, description="Agents in a unit area; sets the box's side.")
    speed: Real = Field(0.5, ge=0, description="Distance moved in a step.")
    states: Whole = Field(32, ge=1, description="Ks: bins of the angle, one centred on zero.")
    actions: Whole = Field(7, ge=1, description="Ka: turns, in multiples of 2π/Ks about zero.")
    reward: Literal["neighbours", "alignment"] = Field(
        "neighbours",
        description="Pay 1 whenever the neighbour count falls, or earn the dot product of own "
        "heading and the neighbours' mean heading.",
    )
    sensing: Sensing = Field(Sensing(), description="Who counts as a neighbour.")
    keep_area: bool = Field(
        True, description="Stretch a narrowed cone so that it covers the whole disc's area."
    )
    distance_noise: Real = Field(0, ge=0, description="Standard deviation of a sensed distance.")
    heading_noise: Angle = Field(
        0, ge=0, le=math.pi, description="Half-width of the uniform error on the angle (rad)."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.actions > self.states:
            raise invalid("actions", f"more than the {self.states} states would repeat a turn")
        if self.keep_area and self.sensing.half_angle == 0:
            raise invalid("sensing.half_angle", "a cone of no width cannot keep its area")
        return self

    @property
    def bin_width(self) -> float:
        return 2 * math.pi / self.states

    def state_angles(self) -> Tensor:
        """`[states]`: the centre of each bin (rad)."""
        return (torch.arange(self.states) - self.states // 2) * self.bin_width

    def action_angles(self) -> Tensor:
        """`[actions]`: each turn (rad), anticlockwise."""
        return (torch.arange(self.actions) - self.actions // 2) * self.bin_width

    def teacher_actions(self, states: Tensor) -> Tensor:
        """The allowed turn nearest to each state's angle (eq. 7)."""
        return (states + (self.actions // 2 - self.states // 2)).clamp_(0, self.actions - 1)

    def farthest_influence(self) -> float:
        stretch = math.sqrt(math.pi / self.sensing.half_angle) if self.keep_area else 1
        return self.sensing.radius * stretch

    def for_group(self, agents: int) -> dict[str, Any]:
        own = self.agents + self.teachers
        if agents == own:
            return {"teacher_transient": 0}
        return {"agents": agents, "teachers": 0, "density": self.density * agents / own}

    def metric_names(self) -> tuple[str, ...]:
        return ("cost", "polarization", "teacher_agreement")

    def interface(self) -> Interface:
        return Interface(self.agents, 1, self.actions, discrete=True, states=self.states)

    def build(self, randomness: Randomness, horizon: int) -> "BoxFlock":
        return BoxFlock(self, randomness, horizon)

    def memory(self, worlds: int) -> float:
        return 250 * worlds * (self.agents + self.teachers)


@dataclass(frozen=True)
class BoxFlockState:
    """Learners come first, then teachers. Vectors are `[worlds, agents, 2]`."""

    position: Tensor
    heading: Tensor
    """`[worlds, agents]`, in rad."""
    neighbours: Tensor
    heading_sum: Tensor
    """Of the neighbours' unit headings."""
    angle: Tensor
    """From own heading to the neighbours' mean heading, as perceived; 0 with no neighbours."""
    bin: Tensor
    lost: Tensor
    """Whether the last step lowered the neighbour count."""
    agreed: Tensor
    """Whether the last action was the teacher's."""
    decided: Tensor
    """Whether the last action was the agent's own choice, as it is unless it was isolated."""


class BoxFlock(Environment[BoxFlockState]):
    perception = "share of the mean heading"

    def __init__(self, settings: BoxFlockSettings, randomness: Randomness, horizon: int) -> None:
        self.settings = settings
        self.space = PeriodicSpace(
            math.sqrt((settings.agents + settings.teachers) / settings.density)
        )
        self.box = (self.space.side,) * 2
        self.highlighted = settings.agents if settings.teachers else 0
        self.sensing = settings.sensing.model_copy(update={"radius": settings.farthest_influence()})
        deviation = settings.distance_noise
        self._noise = DistanceNoise(deviation, randomness) if deviation else None
        super().__init__(randomness, horizon)

    def _start(self) -> BoxFlockState:
        settings, learners = self.settings, self.settings.agents
        position = self.space.side * self.randomness.uniform(learners + settings.teachers, 2)
        heading = 2 * math.pi * self.randomness.uniform(learners + settings.teachers)
        if settings.teachers:
            teachers = self._sense(position[:, learners:], heading[:, learners:])
            for _ in range(settings.teacher_transient):
                teachers = self._fly(teachers, settings.teacher_actions(teachers.bin))
            position[:, learners:], heading[:, learners:] = teachers.position, teachers.heading
        return self._sense(position, heading)

    def state_at(self, positions: Tensor, velocities: Tensor) -> BoxFlockState:
        heading = torch.where(velocities.any(-1), angle_of(velocities), self.state.heading)
        return self._sense(self.space.move(positions, velocities, 0), heading)

    def _sense(
        self, position: Tensor, heading: Tensor, unit: Tensor | None = None
    ) -> BoxFlockState:
        settings = self.settings
        unit = unit_vectors(heading) if unit is None else unit
        total, neighbours = neighbour_sums(self.space, self.sensing, position, unit, self._noise)
        angle = angle_of(total) - heading
        if settings.heading_noise:
            angle += settings.heading_noise * (2 * self.randomness.uniform(heading.shape[1]) - 1)
        angle = wrap(angle).mul_(neighbours > 0)
        bins = (
            (angle / settings.bin_width).round_().long() + settings.states // 2
        ) % settings.states
        no = torch.zeros_like(bins, dtype=torch.bool)
        return BoxFlockState(position, heading, neighbours, total, angle, bins, no, no, no)

    def _fly(self, state: BoxFlockState, actions: Tensor) -> BoxFlockState:
        """Turn first, then move: along the old heading, a turn could not change the next cost."""
        settings = self.settings
        turns = (actions - settings.actions // 2) * (state.neighbours > 0)
        heading = wrap(state.heading.add(turns, alpha=settings.bin_width))
        unit = unit_vectors(heading)
        return self._sense(self.space.move(state.position, settings.speed * unit), heading, unit)

    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        before, learners = self.state, self.settings.agents
        taught = self.settings.teacher_actions(before.bin)
        if self.settings.teachers:
            actions = torch.cat([actions, taught[:, learners:]], dim=1)
        after = self._fly(before, actions)
        lost = after.neighbours < before.neighbours
        self.state = replace(
            after, lost=lost, agreed=actions == taught, decided=before.neighbours > 0
        )
        if self.settings.reward == "neighbours":
            return {"neighbours": lost[:, :learners] * -1.0}
        along = dot(unit_vectors(after.heading), after.heading_sum)
        return {"alignment": (along / after.neighbours.clamp(min=1))[:, :learners]}

    def observe(self) -> Observation:
        state, learners = self.state, self.settings.agents
        active = state.neighbours[:, :learners] > 0
        return Observation(state.angle[:, :learners, None], state.bin[:, :learners], active)

    def motion(self) -> tuple[Tensor, Tensor]:
        return self.state.position, self.settings.speed * unit_vectors(self.state.heading)

    def perceived(self) -> Tensor:
        axes = self.sensing.axes(unit_vectors(self.state.heading))
        senses = adjacency(self.space, self.sensing, self.state.position, axes)
        return senses / senses.sum(-1, keepdim=True).clamp(min=1)

    def metrics(self) -> dict[str, Tensor]:
        state, learners = self.state, self.settings.agents
        decided = state.decided[:, :learners]
        return {
            "cost": state.lost[:, :learners].float().mean(1),
            "polarization": polarization(unit_vectors(state.heading)),
            "teacher_agreement": (state.agreed[:, :learners] & decided).sum(1)
            / decided.sum(1).clamp(min=1),
        }

    def metric_weights(self) -> dict[str, Tensor]:
        return {"teacher_agreement": self.state.decided[:, : self.settings.agents].sum(1)}
