"""Where an animal's neighbours are, and who turns after whom."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchflock.core.space import Space
from torchflock.geometry.angles import dot, unit_or
from torchflock.geometry.nearest import nearest_neighbours, of_neighbours

# A peak must stand out from chance. One as high as this counts however short the recording is.
_BEYOND_DOUBT = 0.97
_FEWEST_SHARED_FRAMES = 10
_MOST_SAMPLES, _LONGEST_DELAY = 20_000, 120


def neighbour_places(space: Space, positions: Tensor, facing: Tensor, count: int) -> Tensor:
    """`[pairs, 2]`: how far each of an animal's `count` nearest is to its right, and ahead of it.

    The inputs are `[frames, agents, dims]`, with NaN where there is none. 3D is seen from above.
    """
    indices, distances = nearest_neighbours(space, positions, count)
    gaps = space.displacement(positions[:, :, None], of_neighbours(positions, indices))[..., :2]
    ahead = unit_or(facing[..., :2], torch.nan)[:, :, None]
    right = torch.stack([ahead[..., 1], -ahead[..., 0]], dim=-1)
    places = torch.stack([dot(gaps, right), dot(gaps, ahead)], dim=-1)
    return places[distances.isfinite() & places.isfinite().all(-1)]


@dataclass(frozen=True)
class Following:
    """Each is `[animals, animals]`, from the row's animal to the column's."""

    delay: np.ndarray
    """In frames: how much later the column's heading is most like the row's."""
    correlation: np.ndarray
    """The mean cosine between their headings at that delay."""
    is_clear: np.ndarray
    """Whether that is a high peak, inside the delays that were tried."""


def following(facing: Tensor) -> Following:
    """From `[frames, animals, dims]`: the τ at which ⟨ĥ_i(t)·ĥ_j(t + τ)⟩ peaks (Nagy et al. 2010).

    Delays are tried up to twice the time in which an animal's own heading half decorrelates. The
    mean is over at most 20,000 evenly spaced times.
    """
    frames, animals, dims = facing.shape
    headings = unit_or(facing.nan_to_num(0), 0.0)
    known = (dot(headings, headings) > 0).to(headings.dtype)
    stride, curves, longest = (
        -(-frames // _MOST_SAMPLES),
        [],
        min(_LONGEST_DELAY, (frames - 1) // 3),
    )
    for delay in range(longest + 1):
        early, late = slice(0, frames - delay, stride), slice(delay, frames, stride)
        counts = known[early].T @ known[late]
        totals = sum(headings[early, :, axis].T @ headings[late, :, axis] for axis in range(dims))
        enough = counts >= min(_FEWEST_SHARED_FRAMES, frames // 2 or 1)
        curves.append(torch.where(enough, totals / counts, torch.nan))
        if curves[-1].diagonal().nanmean() < 0.5:
            longest = min(longest, max(2 * delay, 5))
        if delay >= longest:
            break
    # Ordered by the size of the delay, so that a flat curve peaks at 0.
    both_ways = torch.stack([each for curve in curves for each in (curve, curve.T)])
    peak, at = both_ways.nan_to_num(-2).mul(1e6).round().max(0)
    delays = (at // 2 * (1 - 2 * (at % 2))).numpy()
    correlation = torch.where(peak < -1.5e6, torch.nan, peak / 1e6).numpy()
    # Twice the half-life, which may lie beyond the delays that were tried.
    kept = min(max(float(curves[-1].diagonal().nanmean().nan_to_num(0)), 0.25), 0.999)
    memory = max(longest, 1) * math.log(0.25) / math.log(kept)
    is_clear = (
        (correlation >= min(_BEYOND_DOUBT, 3 * (memory / frames) ** 0.5))
        & (abs(delays) < longest)
        & ~np.eye(animals, dtype=bool)
    )
    return Following(delays, correlation, is_clear)
