"""A school's step with 12 neighbours, on JAX-MD's neighbour lists. `large_schools.py` runs it.

A list holds all within a radius, so that is set to take in the 12 nearest of 99% of the fish, and
the nearest are picked from it. The list is rebuilt at each step, as ours is.
"""

import json
import statistics
import sys
import time
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax_md import partition, space
from scipy.spatial import KDTree

NEIGHBOURS, HIDDEN, DT = 12, (16, 8), 0.25
case = dict(np.load(sys.argv[1]))
scale, shift = case["input_map"]
position = case["position"] - case["position"].min(0) + 2
radius = float(np.quantile(KDTree(position).query(position, NEIGHBOURS + 1)[0][:, -1], 0.99))
lister = partition.neighbor_list(
    space.free()[0], float(position.max() + 2), radius, dr_threshold=0.0, capacity_multiplier=1.1
)


def network(weights, values, outputs):
    for index, (fan_in, width) in enumerate(pairwise((8, *HIDDEN, outputs))):
        matrix, bias, weights = jnp.split(weights, [fan_in * width, (fan_in + 1) * width])
        values = (jnp.tanh(values) if index else values) @ matrix.reshape(width, fan_in).T + bias
    return values, weights


@jax.jit
def step(listed, position, speed, azimuth, elevation, key, noise):
    cos, sin, level = jnp.cos(azimuth), jnp.sin(azimuth), speed * jnp.cos(elevation)
    velocity = jnp.stack([level * cos, level * sin, speed * jnp.sin(elevation)], -1)
    squared = jnp.square(position[listed] - position[:, None]).sum(-1)
    nearness, rank = jax.lax.top_k(
        jnp.where(listed < len(position), -squared, -jnp.inf), NEIGHBOURS
    )
    others = jnp.take_along_axis(listed, rank, 1).T
    (dx, dy, dz), (vx, vy, vz) = (
        jnp.moveaxis(each, -1, 0) for each in (position[others] - position, velocity[others])
    )
    x = dx * sin - dy * cos
    side, up = jnp.sign(x), jnp.sign(dz)
    columns = [x * side, dx * cos + dy * sin, dz * up, (vx * sin - vy * cos) * side]
    columns += [vx * cos + vy * sin, vz * up, level + 0 * x, velocity[:, 2] * up]
    inputs = (jnp.stack(columns, -1) * scale + shift).reshape(-1, 8)
    outputs, rest = network(case["weights"], inputs, 6)
    logits = jnp.clip(3 * network(rest, inputs, 1)[0].reshape(x.shape), -15, 15)
    outputs = outputs.T.reshape(6, *x.shape)
    mean = 0.5 + 0.5 * jnp.tanh(outputs[:3] * jnp.stack([side, up, jnp.ones_like(x)]))
    luck = noise * (0.5 + 0.5 * jnp.tanh(outputs[3:])) * jax.random.normal(key, mean.shape)
    weights = jax.nn.softmax(jnp.where(-jnp.inf < nearness.T, logits, -1e9), axis=0)
    # One at a time: under jit, JAX 0.10.2 gave all three the first one's sum at 100,000 fish.
    turn, pitch, effort = ((weights * each).sum(0) for each in jnp.clip(mean + luck, 0, 1))
    after = (speed + DT * (2 * effort - speed), azimuth + DT * 1.57 * (2 * turn - 1), 2 * pitch - 1)
    return jnp.stack([turn, pitch, effort], -1), position + DT * velocity, after


state = [
    jnp.asarray(each) for each in (position, case["speed"], case["azimuth"], case["elevation"])
]
neighbours, key, update = lister.allocate(state[0]), jax.random.key(0), jax.jit(lister.update)
errors = abs(np.array(step(neighbours.idx, *state, key, 0.0)[0]) - case["actions"]).max(1)
seconds = []
for index in range(4):
    started = time.perf_counter()
    listed = update(state[0] + 1e-3 * index, neighbours).idx
    jax.block_until_ready(step(listed, *state, key, 0.1))
    seconds.append(time.perf_counter() - started)
print(
    json.dumps(
        {"step": 1000 * statistics.median(seconds[1:]), "agreeing": float((errors < 1e-2).mean())}
    )
)
