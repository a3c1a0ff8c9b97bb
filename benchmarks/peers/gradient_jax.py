"""A training window's gradient (policy, physics and smooth reward), by `jax.grad` or by autograd.

All sides give each of 8 schools its own gradient through 28 steps, without damping. Ours also draws
the noise and computes the exact reward beside the smooth one; JAX is handed the noise.
"""

from functools import cache

import numpy as np
import torch

from peers.contest import Contest, agreement, school
from peers.school_jax import jax_step
from torchflock import kernels
from torchflock.core.randomness import Randomness

WORLDS, STEPS = 8, 28


def contest(hidden: str, peer: str) -> Contest:
    recipe, policy, population = school(f"policy.hidden={hidden}")
    population = population[:WORLDS]

    def start(steps: int):
        return recipe.env.build(Randomness(0, WORLDS), steps)

    def window(steps: int = STEPS):
        env, weights = start(steps), population.clone().requires_grad_()
        env.prepare_for_gradients(0)
        with torch.enable_grad():
            total = sum(env.play(policy.actor(env.randomness, weights)).values()).sum()
            return torch.autograd.grad(total, weights)[0]

    def ours(steps: int = STEPS):
        with kernels.first_derivatives_only():
            return window(steps)

    def eager(steps: int = STEPS):
        with kernels.torch_only():
            return window(steps)

    @cache
    def inputs(steps: int):
        env, agents = start(steps), recipe.env.agents
        noise = [env.randomness.normal_per_episode(3, agents - 1, agents) for _ in range(steps)]
        names = ("position", "speed", "azimuth", "elevation")
        state = tuple(getattr(env.state, name).numpy() for name in names)
        return population.numpy(), state, torch.stack(noise, dim=1).numpy()

    compiled = cache(lambda: _gradients(recipe, policy))

    def with_jax(way: str):
        return lambda steps=STEPS: torch.from_numpy(np.array(compiled()[way](*inputs(steps))))

    ways = ("vmap", "lax.map", "vmap, checkpointed", "lax.map, checkpointed")
    theirs = {way: with_jax(way) for way in ways} if peer == "jax" else {"autograd": eager}

    def check() -> str:
        # The median world: a pair that sits on a mirror plane can tip either way.
        exact = ours(4)
        errors = [
            ((each(4) - exact).norm(dim=1) / exact.norm(dim=1)).median() for each in theirs.values()
        ]
        return agreement(max(errors), 0, 1e-2, "relative gradient")

    return Contest(ours, theirs, check)


def _gradients(recipe, policy):
    import jax
    import jax.numpy as jnp

    reward = recipe.env.reward
    swim, others = jax_step(recipe, policy)

    def root(squared):
        return jnp.sqrt(squared + 1e-6)

    def score(position, velocity):
        x, y, z = (position - position.mean(0)).T
        rho, lengths = root(x * x + y * y), root(jnp.square(position[others] - position).sum(-1))
        close = jax.nn.sigmoid((reward.collision_distance - lengths) / 0.1).sum() / len(x)
        spin = (x * velocity[:, 1] - y * velocity[:, 0]) / (x * x + y * y + 0.05)
        spin, gap = spin / reward.max_angular_speed, rho**2 + z**2
        speed = root(jnp.square(velocity).sum(-1)).mean()
        return (
            reward.rotation * jnp.abs((6.75 * spin * jnp.maximum(1 - jnp.abs(spin), 0) ** 2).mean())
            - reward.collision * close
            - reward.attraction * (gap * root(gap)).mean()
            - jax.nn.sigmoid((reward.stall_speed - speed) / 0.02)
            - reward.drift * jnp.linalg.norm(velocity.mean(0))
            + reward.core * jax.lax.top_k(-rho, reward.core_agents)[0].mean()
        )

    def gradient(wrap):
        def window(weights, state, noises):
            def step(state, noise):
                state, velocity = swim(weights, state, noise)
                return state, score(state[0], velocity)

            return jax.lax.scan(wrap(step), state, noises)[1].mean()

        return jax.grad(window)

    def mapped(one):
        return lambda *batch: jax.lax.map(lambda world: one(*world), batch)

    ways = {}
    for label, wrap in (("", lambda step: step), (", checkpointed", jax.checkpoint)):
        ways[f"vmap{label}"] = jax.jit(jax.vmap(gradient(wrap)))
        ways[f"lax.map{label}"] = jax.jit(mapped(gradient(wrap)))
    return ways
