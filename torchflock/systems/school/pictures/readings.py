"""A modular policy's maps in physical units, with the places where they apply."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import binary_closing, binary_dilation

from torchflock.core.environment import Observation
from torchflock.geometry.nearest import of_neighbours
from torchflock.geometry.pairs import seen_from
from torchflock.plots.legends import zone_layers
from torchflock.plots.portrait import Portrait
from torchflock.policies.maps import ALIGNMENT, policy_maps
from torchflock.policies.modular import ModularPolicy
from torchflock.systems.school.swimming import SwimmingSettings

_CELLS = 64
_PAIRS_SAMPLED = 400_000
# In the view from the side, the neighbour is so far to the right (BL).
_BESIDE = 0.5


@dataclass(frozen=True)
class Reading:
    """What a fish does about one neighbour, or one thing. Maps are from above, `[ahead, right]`,
    but for `climb`, which is from the side, `[up, ahead]`."""

    subject: str
    reach: float
    zones: dict[str, np.ma.MaskedArray]
    """The turn (rad/s)."""
    climb: np.ndarray
    """Degrees."""
    push: np.ndarray
    """Thrust less drag (BL/s²)."""
    attention: np.ndarray
    is_met: np.ndarray
    is_met_from_the_side: np.ndarray


def median_speed(portrait: Portrait) -> float:
    return float(np.median(np.linalg.norm(portrait.trajectory.velocities, axis=-1)))


def readings(portrait: Portrait) -> list[Reading]:
    """For a neighbour, and then for each kind of thing that has modules and is in the water."""
    policy, things = portrait.policy, portrait.things
    assert isinstance(policy, ModularPolicy)
    reach = 4 * max(1, policy.settings.length_scale)
    found = [_read(portrait, _neighbours_met(portrait, policy), reach, None)]
    for kind in policy.thing_modules:
        if things is not None and kind in things.kinds:
            some = things.of_kind(kind)
            pairs = seen_from(portrait.features[:, :, None], things.poses[:, :, some])
            met = pairs[things.is_sensed[:, :, some]].cpu().numpy()
            distances = np.linalg.norm(met[:, :3], axis=1)
            speed = float(np.linalg.norm(pairs[..., 3:6].cpu(), axis=-1).mean())
            reach = float(np.clip(np.ceil(np.quantile(distances, 0.9)), 4, 20)) if len(met) else 4
            found.append(_read(portrait, met[:, :3], reach, (kind, speed)))
    # One scale, for the kinds vie for a fish's attention.
    most = max(each.attention.max() for each in found)
    return [replace(each, attention=each.attention / most) for each in found]


def _neighbours_met(portrait: Portrait, policy: ModularPolicy) -> np.ndarray:
    """`[pairs, 3]`: where the fish that it heeds were, in a fish's own frame."""
    frames, agents, _ = portrait.features.shape
    pairs = agents * min(agents, policy.settings.neighbours or agents)
    poses = portrait.features[:: -(-frames * pairs // _PAIRS_SAMPLED)]
    for _, others, lists in policy.heeded(Observation(poses)):
        seen = seen_from(poses[:, :, None], of_neighbours(others, lists))
        return seen[..., :3].flatten(0, 2).cpu().numpy()
    return np.empty((0, 3))


@torch.no_grad()
def _read(
    portrait: Portrait, met: np.ndarray, reach: float, thing: tuple[str, float] | None
) -> Reading:
    school, policy, speed = portrait.env, portrait.policy, median_speed(portrait)
    assert isinstance(school, SwimmingSettings)
    assert isinstance(policy, ModularPolicy)
    above, side = (
        policy_maps(policy, speed, reach, _CELLS, (0.0,), thing, beside)
        for beside in (None, _BESIDE)
    )
    toward, along = (each[0] * school.max_turn_rate for each in (above.attraction, above.alignment))
    right, ahead, up = met.T
    is_level, is_in_line = abs(up) < reach / 8, abs(abs(right) - _BESIDE) < reach / 8
    # The rule is the same in a mirror, so what is met on one side is learned for both.
    from_above = _occupied(ahead[is_level], right[is_level], reach)
    from_the_side = _occupied(up[is_in_line], ahead[is_in_line], reach)
    return Reading(
        thing[0] if thing else "neighbour",
        reach,
        zone_layers(toward, along, above.zone[0] == ALIGNMENT),
        np.degrees(side.elevation[0] * school.max_elevation),
        above.thrust[0] * school.thrust - school.drag * speed,
        above.attention[0] * above.largest_weight,
        from_above | from_above[:, ::-1],
        from_the_side | from_the_side[::-1],
    )


def _occupied(rows: np.ndarray, columns: np.ndarray, reach: float) -> np.ndarray:
    """The cells near a sample, with the small holes that chance leaves closed."""
    counts = np.histogram2d(rows, columns, _CELLS, [(-reach, reach)] * 2)[0]
    # Few samples lie far apart by chance, so each stands for more ground.
    spread = 1 if counts.sum() > 5000 else 2
    near = binary_dilation(np.pad(counts > 0, 8, "edge"), iterations=spread)
    return np.asarray(binary_closing(near, iterations=2 * spread)[8:-8, 8:-8])
