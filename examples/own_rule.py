"""A fixed rule, and a picture of it: steer along the neighbours' heading, but always a little left.

torchflock plot examples/own_rule.yaml
"""

import math

import torch

from torchflock.extend import Picture, RuleSettings, register


@register
class VeerSettings(RuleSettings):
    kind: str = "veer"
    degrees: float = 10

    def act(self, observation, randomness):
        x, y = observation.features.unbind(-1)  # the mean heading nearby, [worlds, agents] each
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        return torch.stack([cos * x - sin * y, sin * x + cos * y], dim=-1)


@register
class Compass(Picture):
    inches = (5, 3.5)

    def can_paint(self, portrait):
        return portrait.rule.kind == "veer"

    def paint(self, figure, portrait):
        mean = portrait.trajectory.velocities[0].mean(axis=1)  # [frames, 2]
        axes = figure.subplots()
        axes.plot([math.degrees(math.atan2(y, x)) for x, y in mean], ".")
        axes.set(xlabel="frame", ylabel="the group's heading (degrees)")
