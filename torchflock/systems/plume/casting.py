"""Cast-and-surge, a moth's search program (Durve's thesis, appendix F.1)."""

import math

import torch
from torch import Tensor


def casting_angle(steps_since_odor: Tensor) -> Tensor:
    """The course, anticlockwise from upwind (rad).

    With odor it is a surge, straight upwind. Cast n then begins n² steps after the odor: one step
    at 45°, and 2n steps across the wind on the same side. Odd casts go to the left.
    """
    cast = steps_since_odor.sqrt().floor()
    angle = torch.where(steps_since_odor == cast * cast, math.pi / 4, math.pi / 2)
    return angle * (2 * (cast % 2) - 1) * (cast > 0)
