"""The school's whole step (policy, physics and reward) written in JAX and compiled with jit."""

from itertools import pairwise

import numpy as np
import torch

from peers.contest import WORLDS, Contest, agreement, school
from torchflock.core.randomness import CPU, Randomness
from torchflock.geometry.pairs import neighbour_order

STEPS = 50


def contest(hidden: str) -> Contest:
    recipe, policy, population = school(f"policy.hidden={hidden}")

    def start(steps: int):
        return recipe.env.build(Randomness(0, 1, copies=WORLDS), steps)

    def ours(steps: int = STEPS):
        env = start(steps)
        return sum(env.play(policy.actor(env.randomness, population)).values())

    compiled = {}

    def theirs(way: str, steps: int = STEPS):
        if not compiled:
            compiled.update(_rollouts(recipe, policy))
        # The very start and noise that `ours` draws.
        env, agents = start(steps), recipe.env.agents
        noise = [env.randomness.normal_per_episode(3, agents - 1, agents) for _ in range(steps)]
        state = [
            getattr(env.state, name)[0].numpy()
            for name in ("position", "speed", "azimuth", "elevation")
        ]
        return np.array(compiled[way](population.numpy(), tuple(state), torch.cat(noise).numpy()))

    def check() -> str:
        # The median world: a pair that sits on a mirror plane or a threshold can tip either way.
        errors = torch.stack(
            [(ours(3) - torch.from_numpy(theirs(way, 3))).abs() for way in ("vmap", "lax.map")]
        )
        return agreement(errors.median(), 0, 1e-3, "reward")

    return Contest(ours, {way: lambda way=way: theirs(way) for way in ("vmap", "lax.map")}, check)


def jax_step(recipe, policy):
    """From weights, a state and noise to the next state and velocity; and each fish's others."""
    import jax
    import jax.numpy as jnp

    env, hidden = recipe.env, recipe.policy.hidden
    others = neighbour_order(env.agents, CPU).numpy()
    scale, shift = policy.input_map.numpy()

    def network(weights, values, outputs):
        for index, (fan_in, width) in enumerate(pairwise((8, *hidden, outputs))):
            matrix, bias, weights = jnp.split(weights, [fan_in * width, (fan_in + 1) * width])
            values = (jnp.tanh(values) if index else values) @ matrix.reshape(
                width, fan_in
            ).T + bias
        return values, weights

    def velocity_of(speed, azimuth, elevation):
        level = speed * jnp.cos(elevation)
        return jnp.stack(
            [level * jnp.cos(azimuth), level * jnp.sin(azimuth), speed * jnp.sin(elevation)], -1
        )

    def act(weights, position, velocity, azimuth, noise):
        cos, sin = jnp.cos(azimuth), jnp.sin(azimuth)
        (dx, dy, dz), (vx, vy, vz) = (
            jnp.moveaxis(v, -1, 0) for v in (position[others] - position, velocity[others])
        )
        x, own_level = dx * sin - dy * cos, velocity[:, 0] * cos + velocity[:, 1] * sin
        side, level = jnp.sign(x), jnp.sign(dz)
        columns = [x * side, dx * cos + dy * sin, dz * level, (vx * sin - vy * cos) * side]
        columns += [vx * cos + vy * sin, vz * level, own_level + 0 * x, velocity[:, 2] * level]
        inputs = (jnp.stack(columns, -1) * scale + shift).reshape(-1, 8)
        outputs, rest = network(weights, inputs, 6)
        logits = jnp.clip(3 * network(rest, inputs, 1)[0].reshape(x.shape), -15, 15)
        outputs = outputs.T.reshape(6, *x.shape)
        mean = 0.5 + 0.5 * jnp.tanh(outputs[:3] * jnp.stack([side, level, jnp.ones_like(x)]))
        spread = recipe.policy.action_noise * (0.5 + 0.5 * jnp.tanh(outputs[3:]))
        return (jax.nn.softmax(logits, axis=0) * jnp.clip(mean + spread * noise, 0, 1)).sum(1)

    def swim(weights, state, noise):
        position, speed, azimuth, elevation = state
        velocity = velocity_of(speed, azimuth, elevation)
        turn, pitch, effort = act(weights, position, velocity, azimuth, noise)
        state = (
            position + env.dt * velocity,
            speed + env.dt * (env.thrust * effort - env.drag * speed),
            azimuth + env.dt * env.max_turn_rate * (2 * turn - 1),
            env.max_elevation * (2 * pitch - 1),
        )
        return state, velocity_of(*state[1:])

    return swim, others


def _rollouts(recipe, policy):
    import jax
    import jax.numpy as jnp

    env, reward = recipe.env, recipe.env.reward
    swim, others = jax_step(recipe, policy)

    def score(position, velocity, speed):
        x, y, z = (position - position.mean(0)).T
        rho = jnp.hypot(x, y)
        close = (
            jnp.square(position[others] - position).sum(-1) < reward.collision_distance**2
        ).sum()
        spin = (x * velocity[:, 1] - y * velocity[:, 0]) / (rho**2 * reward.max_angular_speed)
        return (
            reward.rotation * jnp.abs((6.75 * spin * jnp.maximum(1 - jnp.abs(spin), 0) ** 2).mean())
            - reward.collision * close / env.agents
            - reward.attraction * ((rho**2 + z**2) ** 1.5).mean()
            - (speed.mean() < reward.stall_speed)
            - reward.drift * jnp.linalg.norm(velocity.mean(0))
            + reward.core * jax.lax.top_k(-rho, reward.core_agents)[0].mean()
        )

    def rollout(weights, state, noises):
        def step(state, noise):
            state, velocity = swim(weights, state, noise)
            return state, score(state[0], velocity, state[1])

        return jax.lax.scan(step, state, noises)[1].mean()

    def mapped(population, state, noises):
        return jax.lax.map(lambda weights: rollout(weights, state, noises), population)

    return {"vmap": jax.jit(jax.vmap(rollout, (0, None, None))), "lax.map": jax.jit(mapped)}
