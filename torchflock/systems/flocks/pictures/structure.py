"""The pair distribution and the nearest-neighbour distances of a plane flock."""

import numpy as np
import torch
from matplotlib.axes import Axes

from torchflock.core.trajectory import Trajectory
from torchflock.geometry.proximity import nearest_distance
from torchflock.geometry.spaces import OPEN
from torchflock.metrics.structure import pair_distribution

_BINS = 40


def draw_structure(pairs: Axes, nearest: Axes, trajectory: Trajectory) -> None:
    frames = trajectory.positions.reshape(-1, *trajectory.positions.shape[2:])
    distances = nearest_distance(OPEN, torch.from_numpy(frames)).numpy()
    distances = distances[np.isfinite(distances)]
    pairs.set(title="How dense is the flock round an agent?", xlabel="distance r")
    pairs.set_ylabel("g(r), agents in a unit area")
    nearest.set(
        title="How near is the nearest neighbour?", xlabel="distance", ylabel="probability density"
    )
    if not distances.any():
        return
    typical = float(np.median(distances[distances > 0]))
    edges = np.linspace(0, 6 * typical, _BINS + 1)
    pairs.plot((edges[1:] + edges[:-1]) / 2, pair_distribution(frames, edges), ".-")
    pairs.set(xlim=(0, edges[-1]), ylim=(0, None))
    counts, edges = np.histogram(distances, np.linspace(0, 4 * typical, _BINS + 1))
    nearest.stairs(counts / len(distances) / np.diff(edges), edges, fill=True)
    nearest.set_xlim(0, edges[-1])
