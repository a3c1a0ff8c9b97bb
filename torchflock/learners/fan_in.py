"""Step sizes that suit a layer's width."""

import torch
from torch import Tensor

from torchflock.policies.base import Policy


def fan_in_scales(policy: Policy) -> Tensor:
    """A factor for each flat parameter; 1 for biases and for the narrowest layers."""
    fewest = min((each[0].numel() for each in policy.parameters() if each.dim() > 1), default=1)
    return torch.cat(
        [
            each.new_full(
                (each.numel(),), (fewest / each[0].numel()) ** 0.5 if each.dim() > 1 else 1
            )
            for each in policy.parameters()
        ]
    )
