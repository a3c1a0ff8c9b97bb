"""Deep Q-learning, with one network shared by all agents.

Agents act ε-greedily and put their steps in a replay buffer. Every few steps, a batch from it moves
Q(s, a) toward the double-Q target r + γ · Q_target(s′, argmax Q(s′)) under the Huber loss.
"""

import copy
from functools import partial
from typing import Any, Literal, Self

import torch
from pydantic import Field, model_validator
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from torchflock.core.environment import Interface, Observation
from torchflock.core.errors import TrainingDiverged
from torchflock.core.randomness import Randomness
from torchflock.core.ranks import Ranks
from torchflock.core.settings import Real, Whole, invalid
from torchflock.learners.adam import Adam
from torchflock.learners.base import LEARNERS, Learner, Report, Task, training_scalars
from torchflock.learners.experience import Experience, QLearningSettings, explore, live_through
from torchflock.learners.replay import ReplayBuffer
from torchflock.policies.base import Policy, PolicySettings
from torchflock.policies.q_network import QNetwork, QNetworkSettings

_BETAS = (0.9, 0.999)


@LEARNERS.register
class DqnSettings(QLearningSettings):
    """Double DQN on a `q_network`. An iteration is an episode."""

    size_keys = ("worlds", "buffer_size", "batch_size")
    fixed_keys = ("buffer_size",)

    kind: Literal["dqn"] = "dqn"
    learning_rate: Real = Field(0.003, ge=0, description="Adam's starting step size.")
    buffer_size: Whole = Field(100_000, ge=1, description="Agent-steps kept for replay.")
    batch_size: Whole = Field(512, ge=1, description="Agent-steps in one update.")
    update_every: Whole = Field(4, ge=1, description="Environment steps between updates.")
    target_every: Whole = Field(100, ge=1, description="Updates between copies to the target.")
    huber_delta: Real = Field(1, gt=0, description="The error at which the loss turns linear.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("exploration_schedule", "learning_rate_schedule"):
            if getattr(self, key).kind == "visits":
                raise invalid(f"{key}.kind", "a network counts no visits; use constant or linear")
        return self

    def check(self, policy: PolicySettings, interface: Interface) -> None:
        if not isinstance(policy, QNetworkSettings):
            raise ValueError("it needs policy.kind: q_network")

    def build(self, policy: Policy, seed: int, ranks: Ranks) -> "DqnLearner":
        assert isinstance(policy, QNetwork)
        return DqnLearner(self, policy, seed, ranks)

    def memory(self, parameters: int, interface: Interface) -> float:
        # The buffer is held three times while a checkpoint is written.
        stored = 12 * self.buffer_size * ReplayBuffer.columns(interface.features)
        return stored + 24 * parameters + 64 * self.batch_size * parameters**0.5


class DqnLearner(Learner[DqnSettings]):
    def __init__(self, settings: DqnSettings, network: QNetwork, seed: int, ranks: Ranks) -> None:
        super().__init__(settings, network, seed, ranks)
        self.network, self.target = network, copy.deepcopy(network)
        self.weights, self.target_weights = _flatten(network), _flatten(self.target)
        self.adam = Adam(self.weights)
        features, *_, self.actions = network.network.sizes
        self.buffer = ReplayBuffer(settings.buffer_size, features, self.device)
        self.steps = 0
        self.updates = 0

    @torch.no_grad()
    def iterate(self, task: Task) -> Report:
        settings = self.settings
        exploration = settings.exploration * settings.exploration_schedule.by_time(task.clock)
        rate = settings.learning_rate * settings.learning_rate_schedule.by_time(task.clock)
        env = self.new_worlds(task, settings.worlds)
        losses: list[Tensor] = []

        def learn(experience: Experience) -> None:
            self.buffer.add(experience)
            self.steps += 1
            if self.steps % settings.update_every == 0:
                losses.append(self._update(rate, env.randomness.generator))

        actor = partial(self._act, exploration=exploration, randomness=env.randomness)
        terms = live_through(env, actor, learn)
        if not self.weights.isfinite().all():
            raise TrainingDiverged("the network is no longer finite; lower learner.learning_rate")
        scalars = training_scalars(terms, env)
        scalars |= {"learner/exploration": exploration, "learner/learning_rate": rate}
        if losses:
            scalars["learner/loss"] = float(torch.stack(losses).mean())
        return Report(scalars, task.agent_steps(env.worlds))

    def _act(self, observation: Observation, exploration: float, randomness: Randomness) -> Tensor:
        best = self.network.action_values(observation.features).argmax(-1)
        return explore(best, exploration, self.actions, randomness)

    def _update(self, rate: float, generator: torch.Generator) -> Tensor:
        settings = self.settings
        batch = self.buffer.sample(settings.batch_size, generator)
        target = batch.reward
        if settings.discount:
            choice = self.network.action_values(batch.next_features).argmax(-1, keepdim=True)
            future = self.target.action_values(batch.next_features).gather(-1, choice)
            target = target + settings.discount * batch.continues * future

        with torch.enable_grad():
            value = self.network.action_values(batch.features).gather(-1, batch.action)
            losses = torch.nn.functional.huber_loss(value, target, "none", settings.huber_delta)
            loss = (losses * batch.counts).mean()
            gradients = torch.autograd.grad(loss, list(self.network.parameters()))
        self.adam.descend(self.weights, parameters_to_vector(gradients), rate, _BETAS)

        self.updates += 1
        if self.updates % settings.target_every == 0:
            self.target_weights.copy_(self.weights)
        return loss.detach()

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "adam": self.adam.state,
            "target": self.target_weights,
            "buffer": self.buffer.state_dict(),
            "steps": self.steps,
            "updates": self.updates,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.adam.load(state["adam"])
        self.target_weights.copy_(state["target"])
        self.buffer.load_state_dict(state["buffer"])
        self.steps, self.updates = state["steps"], state["updates"]


def _flatten(network: QNetwork) -> Tensor:
    """One vector, of which the network's parameters become views."""
    weights = network.flat_parameters().detach()
    vector_to_parameters(weights, network.parameters())
    return weights
