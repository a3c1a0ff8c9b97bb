"""A group searching for the source of an odor (Durve's thesis, chapter 3 and appendix F).

Time is counted in decisions, and the source is at the origin with the mean wind along +x. Each
agent mixes its private cast-and-surge course with its neighbours' mean heading. Its action is the
mix: the trust β, from 0 (alone) to 1 (only the others). An episode begins at the first detection.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import torch
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator
from torch import Tensor

from torchflock.core import citations
from torchflock.core.environment import (
    ENVIRONMENTS,
    Environment,
    EnvSettings,
    Interface,
    Observation,
)
from torchflock.core.errors import TorchflockError
from torchflock.core.randomness import Randomness
from torchflock.core.settings import Angle, Real, Whole, invalid
from torchflock.core.states import map_tensors, update_where
from torchflock.core.trajectory import Scenery
from torchflock.geometry.angles import dot, rotate, unit_or
from torchflock.geometry.arenas import Square
from torchflock.geometry.neighbours import adjacency, neighbour_sums
from torchflock.geometry.proximity import any_within
from torchflock.geometry.sensing import Sensing
from torchflock.systems.plume.casting import casting_angle
from torchflock.systems.plume.flows.base import FLOWS, FlowSettings
from torchflock.systems.plume.flows.fourier import FourierSettings
from torchflock.systems.plume.odor import SPARE_ROOM, Odor

NEVER = 1e6
"""The steps since odor of an agent that has not smelled any."""
# How far past the wall particles are followed, as a share of the starting distance.
_OUTFLOW_MARGIN = 0.2
_LONGEST_WAIT = 5000
_ARROWS = 30


def encode(
    steps_since_odor: Tensor, neighbours: Tensor, agreement: Tensor, upwind: Tensor
) -> Tensor:
    """`[..., 4]`, each in [−1, 1]: all that an agent knows when it picks its trust.

    `agreement` is the length of the mean heading of its neighbours and itself, and `upwind` the
    cosine of the angle from that heading to where the agent takes upwind to be.
    """
    staleness, company = steps_since_odor / (steps_since_odor + 3), neighbours / (neighbours + 5)
    return torch.stack([2 * staleness - 1, 2 * company - 1, 2 * agreement - 1, upwind], dim=-1)


@ENVIRONMENTS.register
class PlumeSettings(EnvSettings):
    """Collective odor search in a walled square. The unit of time is one decision."""

    cites = (citations.DURVE_THESIS,)

    kind: Literal["plume"] = "plume"
    agents: Whole = Field(100, ge=1, description="Number of agents.")
    speed: Real = Field(0.5, gt=0, description="Distance v0 moved in a decision.")
    start_distance: Real = Field(50, gt=0, description="L_x: from the source to the group's start.")
    start_radius: Real = Field(5, gt=0, description="R_b: of the starting disc, and of `arrived`.")
    box_factor: Real = Field(
        2.5, gt=0, description="b: the walls' side over L_x, about the source."
    )
    smell_radius: Real = Field(0.2, gt=0, description="R_d: how near a particle is detected.")
    sight_radius: Real = Field(
        1, gt=0, description="R_a: how near neighbours and the source are seen."
    )
    noise: Angle = Field(
        0.1 * math.pi, ge=0, description="Half-width of the error on the others' heading (rad)."
    )
    wind: Real = Field(1, gt=0, description="Mean wind speed U.")
    wind_memory: Real = Field(1, gt=0, description="1/λ: the time over which wind is averaged.")
    flow: Annotated[SerializeAsAny[FlowSettings], BeforeValidator(FLOWS.parse)] = Field(
        FourierSettings(), description="The fluctuations about the mean wind."
    )
    substeps: Whole = Field(10, ge=1, le=1000, description="Tracer steps, and sniffs, a decision.")
    odor_capacity: Whole | None = Field(
        None, ge=1, description="Particles that a world can hold; by default, ample for the wind."
    )
    crowded_start: bool = Field(
        False, description="Draw the distance from the disc's centre uniformly, and not the area."
    )
    random_headings: bool = Field(False, description="Start with random headings instead of none.")
    trust_levels: Whole | None = Field(
        None, ge=2, description="Offer this many evenly spaced values of β, as DQN needs."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start_distance + self.start_radius > self.half_side:
            raise invalid("box_factor", "is too small: the group would start outside the walls")
        return self

    @property
    def half_side(self) -> float:
        return self.box_factor * self.start_distance / 2

    @property
    def outflow(self) -> float:
        return self.half_side + _OUTFLOW_MARGIN * self.start_distance

    @property
    def capacity(self) -> int:
        return (
            self.odor_capacity or math.ceil(min(SPARE_ROOM * self.outflow / self.wind, 1e15)) + 10
        )

    def check_response(self) -> None:
        raise ValueError("an agent's course depends on when it last smelled odor, and on the wind")

    def check_gradients(self) -> None:
        raise ValueError(
            "it is paid by the step at which the source is found, which has no gradient"
        )

    def metric_names(self) -> tuple[str, ...]:
        return ("search_time", "success", "arrived", "polarization", "upwind")

    def interface(self) -> Interface:
        levels = self.trust_levels
        return Interface(self.agents, 4, levels or 1, discrete=levels is not None, layout="trust")

    def build(self, randomness: Randomness, horizon: int) -> "Plume":
        return Plume(self, randomness, horizon)

    def memory(self, worlds: int) -> float:
        per_world = 24 * self.substeps * (self.capacity + self.agents) + 400 * self.agents
        pairs = 16 * self.substeps * self.capacity * self.agents
        return self.flow.memory() + worlds * per_world + pairs


@dataclass(frozen=True)
class PlumeState:
    phase: Tensor
    particles: Tensor
    position: Tensor
    """`[worlds, agents, 2]`, as are the next three."""
    heading: Tensor
    """A unit vector, or zero for an agent that stands still."""
    wind: Tensor
    """Each agent's estimate."""
    local_mean: Tensor
    neighbours: Tensor
    """`[worlds, agents]`, as is the next."""
    steps_since_odor: Tensor
    clock: Tensor
    """`[worlds]`, as are the rest."""
    found: Tensor
    overflow: Tensor


class Plume(Environment[PlumeState]):
    perception = "share of the mean heading"

    def __init__(self, settings: PlumeSettings, randomness: Randomness, horizon: int) -> None:
        self.settings = settings
        self.space = Square.about_origin(settings.half_side)
        self.sensing = Sensing(radius=settings.sight_radius)
        self.flow = settings.flow.build(randomness.device)
        self.odor = Odor(
            self.flow, settings.wind, settings.outflow, settings.substeps, settings.capacity
        )
        self.downwind = torch.tensor([1.0, 0.0], device=randomness.device)
        # The running average over one decision: what is left of the old, and each sample's weight.
        fade = math.exp(-1 / (settings.substeps * settings.wind_memory))
        self._wind_left = fade**settings.substeps
        ages = torch.arange(settings.substeps - 1, -1, -1, device=randomness.device)
        self._wind_weights = (1 - fade) * fade**ages
        super().__init__(randomness, horizon)

    def _flow_noise(self, random: Randomness) -> Tensor:
        return random.normal(self.settings.substeps, self.flow.noise_size)

    def _start(self) -> PlumeState:
        # Until the first detection nothing depends on the policy, so copies are made afterwards.
        settings, random = self.settings, self.randomness.without_copies()
        phase, particles = self.flow.start(random), self.odor.none(random.worlds, self.device)
        overflow = torch.zeros(random.worlds, dtype=torch.bool, device=self.device)
        for _ in range(self.odor.steps_to_develop):
            phases, paths, lost = self.odor.blow(phase, particles, self._flow_noise(random))
            phase, particles, overflow = phases[:, -1], paths[:, -1], overflow | lost

        offsets = random.in_ball(settings.agents, 2)
        if settings.crowded_start:
            offsets = offsets * offsets.norm(dim=-1, keepdim=True)
        position = settings.start_distance * self.downwind + settings.start_radius * offsets
        heading = random.direction(settings.agents, 2) * settings.random_headings
        state = PlumeState(
            phase,
            particles,
            position,
            heading,
            self.flow.velocity(phase, position) + settings.wind * self.downwind,
            *self._look(position, heading),
            steps_since_odor=torch.full_like(position[..., 0], NEVER),
            clock=torch.zeros_like(overflow, dtype=torch.long),
            found=torch.zeros_like(overflow),
            overflow=overflow,
        )
        return map_tensors(self.randomness.tile, self._wait_for_odor(state, random))

    def state_at(self, positions: Tensor, velocities: Tensor) -> PlumeState:
        """As ever, the group then waits where it is for the first odor."""
        settings, heading = self.settings, unit_or(velocities, 0)
        if positions.abs().max() > settings.half_side:
            raise ValueError(f"the walls are {settings.half_side:g} from the source at the origin")
        local_mean, neighbours = self._look(positions, heading)
        placed = replace(
            self.state,
            position=positions,
            heading=heading,
            wind=self.flow.velocity(self.state.phase, positions) + settings.wind * self.downwind,
            local_mean=local_mean,
            neighbours=neighbours,
            steps_since_odor=torch.full_like(positions[..., 0], NEVER),
        )
        return self._wait_for_odor(placed, self.randomness)

    def _wait_for_odor(self, state: PlumeState, random: Randomness) -> PlumeState:
        for _ in range(_LONGEST_WAIT):
            waiting = (state.steps_since_odor == NEVER).all(1)
            if not waiting.any():
                return state
            state = update_where(waiting, self._sniff, state, self._flow_noise(random))
        raise TorchflockError(
            f"no agent smelled any odor in {_LONGEST_WAIT} steps; raise env.smell_radius"
        )

    def _look(self, position: Tensor, heading: Tensor) -> tuple[Tensor, Tensor]:
        """The mean heading of each agent's neighbours and itself, and the neighbour count."""
        total, count = neighbour_sums(self.space, self.sensing, position, heading)
        return (total + heading) / (count + 1)[..., None], count

    def _sniff(self, state: PlumeState, flow_noise: Tensor) -> PlumeState:
        """Let a unit of time pass, in which the agents stay put, smell, and feel the wind."""
        settings = self.settings
        phases, paths, lost = self.odor.blow(state.phase, state.particles, flow_noise)
        smelled = any_within(state.position, paths, settings.smell_radius)
        gusts = self.flow.sample(phases, state.position).transpose(2, 3)
        felt = (self._wind_weights @ gusts.flatten(2)).unflatten(1, (2, -1)).transpose(1, 2)
        mean = (1 - self._wind_left) * settings.wind * self.downwind
        return replace(
            state,
            phase=phases[:, -1],
            particles=paths[:, -1],
            wind=(state.wind * self._wind_left).add_(felt).add_(mean),
            steps_since_odor=(state.steps_since_odor + 1).clamp_(max=NEVER).mul_(~smelled),
            overflow=state.overflow | lost,
        )

    def _fly(
        self, state: PlumeState, trust: Tensor, error: Tensor, flow_noise: Tensor
    ) -> PlumeState:
        """Eq. 3.1 and 3.2. An agent that has no cue stays still."""
        settings, since = self.settings, state.steps_since_odor
        private = rotate(unit_or(-state.wind, 0), casting_angle(since)) * (since < NEVER)[..., None]
        public = rotate(unit_or(state.local_mean, 0), error)
        heading = unit_or(private.lerp(public, trust[..., None]), 0)
        position, heading = self.space.bounce(state.position + settings.speed * heading, heading)
        local_mean, neighbours = self._look(position, heading)
        moved = replace(
            state,
            position=position,
            heading=heading,
            local_mean=local_mean,
            neighbours=neighbours,
            clock=state.clock + 1,
            found=dot(position, position).amin(1) < settings.sight_radius**2,
        )
        return self._sniff(moved, flow_noise)

    def _advance(self, actions: Tensor) -> dict[str, Tensor]:
        settings, random, searching = self.settings, self.randomness, ~self.state.found
        trust = (
            actions[..., 0]
            if settings.trust_levels is None
            else actions / (settings.trust_levels - 1)
        )
        # Drawn for every world, so that an episode does not depend on when the others end.
        error = random.uniform(settings.agents).sub_(0.5).mul_(2 * settings.noise)
        self.state = update_where(
            searching, self._fly, self.state, trust, error, self._flow_noise(random)
        )
        return {"time": -1.0 * searching[:, None]}

    def ended(self) -> Tensor:
        return self.state.found

    def observe(self) -> Observation:
        state = self.state
        agreement = dot(state.local_mean, state.local_mean).sqrt_()
        lengths = agreement * dot(state.wind, state.wind).sqrt_()
        upwind = dot(state.local_mean, state.wind).div_(lengths.clamp_(min=1e-12)).neg_()
        features = encode(state.steps_since_odor, state.neighbours, agreement, upwind)
        # Without a private course, every trust above 0 gives the same move.
        return Observation(features, active=state.steps_since_odor < NEVER)

    def motion(self) -> tuple[Tensor, Tensor]:
        moving = ~self.state.found[:, None, None] | (self.state.clock == self.age)[:, None, None]
        return self.state.position, self.settings.speed * self.state.heading * moving

    def perceived(self) -> Tensor:
        senses = adjacency(self.space, self.sensing, self.state.position, self.state.heading)
        return senses / (senses.sum(-1, keepdim=True) + 1)

    def scenery(self) -> Scenery:
        settings, state = self.settings, self.state
        axis = torch.linspace(-0.7, 0.7, _ARROWS, device=self.device) * settings.start_distance
        anchors = torch.cartesian_prod(axis + settings.start_distance / 2, axis)
        flow = self.flow.velocity(state.phase[:1], anchors[None]) + settings.wind * self.downwind
        particles = state.particles[:1]
        particles = torch.where(self.odor.in_play(particles)[..., None], particles, torch.nan)
        arrays = (each.cpu().numpy() for each in (particles, anchors, flow))
        return Scenery(settings.sight_radius, *arrays)

    def metrics(self) -> dict[str, Tensor]:
        heading = self.state.heading
        # |Û + v̂|, for eq. 3.4.
        astray = (1 + 2 * heading[..., 0] + dot(heading, heading)).clamp_(min=0).sqrt_()
        return {"polarization": heading.mean(1).norm(dim=-1), "upwind": 1 - astray.mean(1)}

    def outcomes(self) -> dict[str, Tensor]:
        settings, state = self.settings, self.state
        if state.overflow.any():
            raise TorchflockError(
                f"more than {settings.capacity} odor particles were in play at once, so some were "
                "lost; raise env.odor_capacity"
            )
        return {
            "search_time": state.clock * (settings.speed / settings.start_distance),
            "success": state.found.float(),
            "arrived": (state.position.norm(dim=-1) < settings.start_radius).float().mean(1),
        }
