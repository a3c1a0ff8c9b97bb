"""Twin of `ModularPolicy`: pair features, both networks and the weighted mean in one pass.

Pairs lie along the lanes, in the order of `geometry.pairs`: pair p has the focal p mod N and the
neighbour p mod (N − 1), or fish N − 1 where those coincide. Both indices are periodic in p, so a
block of pairs is a plain load from a row in which the fish repeat, with no gather and no idle
lanes, and the `[worlds, N, N, 8]` tensor never exists.
"""

from typing import NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor

from torchflock.kernels.compiler import as_array, helper, kernel, routine, threads
from torchflock.kernels.dense import perceptron
from torchflock.kernels.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    address,
    advance,
    clamp,
    exp,
    lane_numbers,
    load,
    splat,
    store,
    tanh,
    where,
)

_POSE = 7  # x, y, z, cos, sin, horizontal speed, vertical speed
_ROW_GROUPS = 2 * (_POSE + 1) + 4  # poses and indices of focal and neighbour, then the sums
_BLOCK_ROWS = 8 + 8 + 7 + 7  # features, inputs, outputs, their sum over mirror images
_ALIGNMENT = 16  # floats in a cache line


class PairRule(NamedTuple):
    """A population of modular policies, as the kernels take it."""

    weights: Tensor
    """`[members, parameters]`; each member drives an equal run of consecutive worlds."""
    input_map: Tensor
    """`[2, 8]`, the scale and the shift of each input."""
    hidden: tuple[int, int]
    fold: bool
    gains: tuple[float, float, float]
    """The largest action spread, the logit's gain and the logit's limit."""


def act(poses: Tensor, rule: PairRule, noise: Tensor) -> Tensor:
    """Actions `[worlds, N, 3]` for N ≥ 2.

    Args:
        poses: `[worlds, N, 7]`.
        noise: `[episodes, 3, N − 1, N]`; world w takes row `w % episodes`.
    """
    worlds, agents, _ = poses.shape
    scratch = scratch_for(rule, agents, min(threads(), worlds))
    actions = torch.empty(worlds, 3, agents)
    arrays = map(as_array, (poses.mT, rule.weights, noise, rule.input_map, scratch, actions))
    _act(*arrays, rule.hidden, rule.fold, rule.gains)
    return actions.mT


def scratch_for(rule: PairRule, agents: int, tasks: int) -> Tensor:
    """A row of working space for each thread's `act_in_one_school`."""
    size = _ROW_GROUPS * (agents + WIDTH) + (_BLOCK_ROWS + sum(rule.hidden)) * WIDTH
    # torch aligns its allocations to cache lines; rounding keeps every thread's row on one.
    return torch.empty(tasks, -(-size // _ALIGNMENT) * _ALIGNMENT)


@kernel
def _act(
    poses: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray,
    input_map: np.ndarray,
    scratch: np.ndarray,
    actions: np.ndarray,
    hidden: tuple[int, int],
    fold: bool,
    gains: tuple[float, float, float],
) -> None:
    worlds, _, agents = poses.shape
    tasks = len(scratch)
    first, second = hidden
    spread, gain, limit = gains
    for task in prange(tasks):
        for world in range(task * worlds // tasks, (task + 1) * worlds // tasks):
            act_in_one_school(
                address(poses[world]),
                address(actions[world]),
                (agents, agents),
                address(weights[world * len(weights) // worlds]),
                address(noise[world % len(noise)]),
                address(input_map),
                address(scratch[task]),
                (first, second),
                fold,
                (spread, gain, limit),
            )


@routine
def act_in_one_school(
    poses: Pointer,
    actions: Pointer,
    shape: tuple[int, int],
    weights: Pointer,
    noise: Pointer,
    input_map: Pointer,
    scratch: Pointer,
    hidden: tuple[int, int],
    fold: bool,
    gains: tuple[float, float, float],
) -> None:
    """Poses and actions have a row to a component. `shape` is N, and the floats in a row."""
    agents, apart = shape
    features = scratch
    outputs = advance(scratch, 23 * WIDTH)
    stride = agents + WIDTH
    focal = advance(scratch, (_BLOCK_ROWS + hidden[0] + hidden[1]) * WIDTH)
    others = advance(focal, (_POSE + 1) * stride)
    sums = advance(others, (_POSE + 1) * stride)

    _repeat_poses(poses, apart, agents, focal, stride)
    _repeat_poses(poses, apart, agents - 1, others, stride)
    for index in range(4 * stride):
        sums[index] = 0

    pairs = agents * (agents - 1)
    last = advance(poses, agents - 1)
    for start in range(0, pairs, WIDTH):
        mine, theirs = start % agents, start % (agents - 1)
        _pair_features(advance(focal, mine), advance(others, theirs), stride, last, apart, features)
        _networks(weights, hidden, fold, input_map, scratch)
        draws = advance(noise, start)
        _add_samples(outputs, draws, pairs, pairs - start, gains, advance(sums, mine), stride)

    for row in range(4):
        for index in range(stride - 1, agents - 1, -1):
            sums[row * stride + index - agents] += sums[row * stride + index]
    for action in range(3):
        means, totals = advance(actions, action * apart), advance(sums, action * stride)
        for agent in range(agents):
            means[agent] = totals[agent] / sums[3 * stride + agent]


@routine
def _repeat_poses(poses: Pointer, apart: int, period: int, rows: Pointer, stride: int) -> None:
    """Rows of each pose component and of the index, with the first `period` fish repeating."""
    for component in range(_POSE + 1):
        row = advance(rows, component * stride)
        for index in range(period):
            row[index] = poses[component * apart + index] if component < _POSE else index
        for index in range(period, stride):
            row[index] = row[index - period]


@routine
def _pair_features(
    focal: Pointer, others: Pointer, stride: int, last: Pointer, apart: int, features: Pointer
) -> None:
    """The block's eight inputs, as `geometry.pairs.pair_features` defines them."""
    is_self = load(focal, _POSE * stride) == load(others, _POSE * stride)
    for component in range(_POSE):
        value = load(others, component * stride)
        store(features, component * WIDTH, where(is_self, last[component * apart], value))
    cos, sin = load(focal, 3 * stride), load(focal, 4 * stride)
    dx = load(features, 0) - load(focal, 0)
    dy = load(features, WIDTH) - load(focal, stride)
    store(features, 0, dx * sin - dy * cos)
    store(features, WIDTH, dx * cos + dy * sin)
    store(features, 2 * WIDTH, load(features, 2 * WIDTH) - load(focal, 2 * stride))
    speed = load(features, 5 * WIDTH)
    vx, vy = speed * load(features, 3 * WIDTH), speed * load(features, 4 * WIDTH)
    store(features, 3 * WIDTH, vx * sin - vy * cos)
    store(features, 4 * WIDTH, vx * cos + vy * sin)
    store(features, 5 * WIDTH, load(features, 6 * WIDTH))
    store(features, 6 * WIDTH, load(focal, 5 * stride))
    store(features, 7 * WIDTH, load(focal, 6 * stride))


@helper
def _sign(value: Lanes, on_tie: Lanes) -> Lanes:
    return where(value > 0, 1, where(value < 0, -1, on_tie))


@routine
def _networks(
    weights: Pointer, hidden: tuple[int, int], fold: bool, input_map: Pointer, scratch: Pointer
) -> None:
    """Both networks' symmetrised outputs for the block whose features start `scratch`."""
    features, inputs = scratch, advance(scratch, 8 * WIDTH)
    raw, total = advance(scratch, 16 * WIDTH), advance(scratch, 23 * WIDTH)
    activations = advance(scratch, _BLOCK_ROWS * WIDTH)
    images = 1 if fold else 4
    for image in range(images):
        if fold:
            side = _sign(load(features, 0), _sign(load(features, 3 * WIDTH), splat(0)))
            level = _sign(load(features, 5 * WIDTH), _sign(load(features, 7 * WIDTH), splat(0)))
            level = _sign(load(features, 2 * WIDTH), level)
        else:
            side, level = splat(1 - 2 * (image % 2)), splat(1 - 2 * (image // 2))
        for row in range(8):
            value = load(features, row * WIDTH)
            if row == 0 or row == 3:
                value = value * side
            elif row == 2 or row == 5 or row == 7:
                value = value * level
            store(inputs, row * WIDTH, value * input_map[row] + input_map[8 + row])
        network = weights
        for module in range(2):
            sizes = (8, hidden[0], hidden[1], 1 if module else 6)
            target = advance(raw, module * 6 * WIDTH)
            network = perceptron(network, sizes, inputs, activations, target)
        store(raw, 0, load(raw, 0) * side)
        store(raw, WIDTH, load(raw, WIDTH) * level)
        for row in range(7):
            value = load(raw, row * WIDTH) * (1 / images)
            store(total, row * WIDTH, value + load(total, row * WIDTH) if image else value)


@routine
def _add_samples(
    outputs: Pointer,
    noise: Pointer,
    pairs: int,
    remaining: int,
    gains: tuple[float, float, float],
    sums: Pointer,
    stride: int,
) -> None:
    """Add the block's weighted samples, and its weights, to the focal fish's sums."""
    largest_spread, gain, limit = gains
    is_pair = lane_numbers() < remaining
    weight = where(is_pair, exp(clamp(load(outputs, 6 * WIDTH) * gain, -limit, limit)), 0)
    for action in range(3):
        mean = tanh(load(outputs, action * WIDTH)) * 0.5 + 0.5
        spread = (tanh(load(outputs, (3 + action) * WIDTH)) * 0.5 + 0.5) * largest_spread
        draws = advance(noise, action * pairs)
        if remaining < WIDTH:
            # A full load would run past the noise; this row of outputs is free to stage the rest.
            for lane in range(remaining):
                outputs[lane] = draws[lane]
            draws = outputs
        sample = clamp(mean + spread * load(draws, 0), 0, 1)
        row = action * stride
        store(sums, row, load(sums, row) + where(is_pair, weight * sample, 0))
    store(sums, 3 * stride, load(sums, 3 * stride) + weight)
