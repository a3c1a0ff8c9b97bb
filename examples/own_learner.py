"""A learner of one's own: try many changes to the weights at once, and keep the best.

torchflock train examples/own_learner.yaml
"""

import torch

from torchflock.extend import Learner, LearnerSettings, Report, register


@register
class ClimbSettings(LearnerSettings):
    kind: str = "climb"
    tries: int = 32
    sigma: float = 0.3

    def build(self, policy, seed, ranks):
        return Climb(self, policy, seed, ranks)


class Climb(Learner):
    @torch.no_grad()
    def iterate(self, task):
        weights, tries = self.policy.flat_parameters(), self.settings.tries
        changes = torch.randn(tries, len(weights), generator=self.generator).to(self.device)
        changes[0] = 0  # The present weights compete too.
        members = weights + self.settings.sigma * changes

        env = self.new_worlds(task, episodes=1, copies=tries)  # a world for each member
        rewards = sum(env.play(self.policy.actor(env.randomness, members)).values())
        torch.nn.utils.vector_to_parameters(members[rewards.argmax()], self.policy.parameters())
        return Report({"train/reward": rewards.max().item()})
