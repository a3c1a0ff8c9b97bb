"""Adam on one flat parameter vector."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor
from torch.optim.adam import adam

from torchflock.core.settings import Real

Beta = Annotated[Real, Field(ge=0, lt=1)]


class Adam:
    """torch's functional Adam with its state as three plain tensors.

    The `torch.optim.Adam` class imports the compiler stack, which adds seconds to every run.
    """

    def __init__(self, parameters: Tensor) -> None:
        self.state = {
            "mean": torch.zeros_like(parameters),
            "square": torch.zeros_like(parameters),
            "steps": torch.zeros(()),
        }

    def descend(
        self, parameters: Tensor, gradient: Tensor, rate: float, betas: tuple[float, float]
    ) -> None:
        """Move `parameters`, in place, against `gradient`."""
        state = self.state
        adam(
            [parameters],
            [gradient],
            [state["mean"]],
            [state["square"]],
            [],
            [state["steps"]],
            foreach=False,
            amsgrad=False,
            beta1=betas[0],
            beta2=betas[1],
            lr=rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )

    def load(self, state: dict[str, Tensor]) -> None:
        for name, value in self.state.items():
            value.copy_(state[name])
