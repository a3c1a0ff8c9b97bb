"""Twin of `Swimmers._swim` under a modular policy, for many steps in one call.

A thread takes a school from the first step to the last, and then the next school that is left, so a
slow core holds up no other. Step by step, the threads would meet after every step, and all but one
would wait while torch moved the fish.
"""

from typing import NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor

from torchflock.kernels.compiler import as_array, kernel, routine, threads
from torchflock.kernels.lanes import (
    WIDTH,
    Pointer,
    address,
    advance,
    load,
    nearest_integer,
    sine_of_turns,
    store,
    take_ticket,
)
from torchflock.kernels.modular import PairRule, act_in_one_school, scratch_for

# A school's rows, with a fish to a lane. The first seven are a pose; the last three, actions.
_X, _Y, _Z, _COS, _SIN, _LEVEL, _RISE, _VX, _VY, _SPEED, _AZIMUTH, _ELEVATION = range(12)
_TURN, _PITCH, _EFFORT, _ROWS = range(12, 16)
_STATE = (_X, _Y, _Z, _SPEED, _AZIMUTH, _ELEVATION)
_MOTION = (_X, _Y, _Z, _VX, _VY, _RISE)
_CIRCLE = 2 * np.pi


class Stroke(NamedTuple):
    """What one step can do to a fish."""

    dt: float
    turn: float
    """The largest change of azimuth (rad)."""
    elevation: float
    """The largest elevation (rad)."""
    push: float
    """The largest gain of speed."""
    coasting: float
    """The share of its speed that drag leaves."""


def swim(state: Tensor, stroke: Stroke, rule: PairRule, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The last state, and the position and velocity after each step, `[6, worlds, steps, N]`.

    Args:
        state: `[worlds, 6, N]`: position, speed, azimuth and elevation, with N ≥ 2.
        noise: `[steps, episodes, 3, N − 1, N]`; world w takes episode `w % episodes`.
    """
    worlds, _, agents = state.shape
    scratch = scratch_for(rule, agents, min(threads(), worlds))
    rows = torch.zeros(len(scratch), _ROWS, -(-agents // WIDTH) * WIDTH)
    state, motion = state.clone(), torch.empty(6, worlds, len(noise), agents)
    arrays = map(as_array, (state, rule.weights, noise, rule.input_map, scratch, rows, motion))
    next_world = np.zeros(1, np.int64)
    _swim(*arrays, next_world, rule.hidden, rule.fold, rule.gains, tuple(map(float, stroke)))
    return state, motion


@kernel
def _swim(
    state: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray,
    input_map: np.ndarray,
    scratch: np.ndarray,
    rows: np.ndarray,
    motion: np.ndarray,
    next_world: np.ndarray,
    hidden: tuple[int, int],
    fold: bool,
    gains: tuple[float, float, float],
    stroke: tuple[float, float, float, float, float],
) -> None:
    _, worlds, steps, agents = motion.shape
    tasks, _, stride = rows.shape
    first, second = hidden
    spread, gain, limit = gains
    dt, turn, elevation, push, coasting = stroke
    for task in prange(tasks):
        school = address(rows[task])
        for _ in range(worlds):
            world = take_ticket(address(next_world))
            if world >= worlds:
                break
            _read_state(address(state[world]), agents, school, stride)
            _find_heading(school, stride)
            for step in range(steps):
                act_in_one_school(
                    school,
                    advance(school, _TURN * stride),
                    (agents, stride),
                    address(weights[world * len(weights) // worlds]),
                    address(noise[step, world % noise.shape[1]]),
                    address(input_map),
                    address(scratch[task]),
                    (first, second),
                    fold,
                    (spread, gain, limit),
                )
                _move(school, stride, (dt, turn, elevation, push, coasting))
                _find_heading(school, stride)
                frame = address(motion[0, world, step])
                _write_rows(school, stride, _MOTION, agents, frame, steps * worlds * agents)
            _write_rows(school, stride, _STATE, agents, address(state[world]), agents)


@routine
def _read_state(state: Pointer, agents: int, school: Pointer, stride: int) -> None:
    for index in range(len(_STATE)):
        source, target = advance(state, index * agents), advance(school, _STATE[index] * stride)
        for agent in range(agents):
            target[agent] = source[agent]


@routine
def _write_rows(
    school: Pointer, stride: int, which: tuple[int, ...], agents: int, out: Pointer, apart: int
) -> None:
    for index in range(len(which)):
        source, target = advance(school, which[index] * stride), advance(out, index * apart)
        for agent in range(agents):
            target[agent] = source[agent]


@routine
def _find_heading(school: Pointer, stride: int) -> None:
    for start in range(0, stride, WIDTH):
        fish = advance(school, start)
        azimuth = load(fish, _AZIMUTH * stride) * (1 / _CIRCLE)
        elevation = load(fish, _ELEVATION * stride) * (1 / _CIRCLE)
        speed = load(fish, _SPEED * stride)
        cos, sin = sine_of_turns(azimuth + 0.25), sine_of_turns(azimuth)
        level = speed * sine_of_turns(elevation + 0.25)
        store(fish, _COS * stride, cos)
        store(fish, _SIN * stride, sin)
        store(fish, _LEVEL * stride, level)
        store(fish, _RISE * stride, speed * sine_of_turns(elevation))
        store(fish, _VX * stride, level * cos)
        store(fish, _VY * stride, level * sin)


@routine
def _move(school: Pointer, stride: int, stroke: tuple[float, float, float, float, float]) -> None:
    dt, turn, elevation, push, coasting = stroke
    for start in range(0, stride, WIDTH):
        fish = advance(school, start)
        for axis in range(3):
            position, velocity = _MOTION[axis] * stride, _MOTION[3 + axis] * stride
            store(fish, position, load(fish, position) + load(fish, velocity) * dt)
        azimuth = load(fish, _AZIMUTH * stride) + (load(fish, _TURN * stride) - 0.5) * (2 * turn)
        whole_turns = nearest_integer(azimuth * (1 / _CIRCLE) - 0.5)
        store(fish, _AZIMUTH * stride, azimuth - whole_turns * _CIRCLE)
        store(fish, _ELEVATION * stride, (load(fish, _PITCH * stride) - 0.5) * (2 * elevation))
        speed = load(fish, _SPEED * stride) * coasting + load(fish, _EFFORT * stride) * push
        store(fish, _SPEED * stride, speed)
