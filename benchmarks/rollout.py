"""The fused school rollout against the same rollout in eager torch.

python benchmarks/rollout.py
"""

import torch
from timing import hardware, interleaved

from torchflock import kernels
from torchflock.config.recipe_file import load_recipe
from torchflock.core.randomness import CPU, Randomness, seeded
from torchflock.rollouts.model import new_policy

WORLDS, STEPS = 64, 20
CASES = {
    "modular [16, 8]": ("rotating_ball", []),
    "modular [100, 30]": ("rotating_ball", ["policy.hidden=[100,30]"]),
    "retina": ("rotating_ball_retina", []),
}


@torch.no_grad()
def compare(name: str, overrides: list[str]) -> dict[str, float]:
    recipe = load_recipe(name, overrides)
    policy = new_policy(recipe, CPU)
    centre = policy.flat_parameters()
    population = centre + 0.05 * torch.randn(WORLDS, len(centre), generator=seeded(0, "members"))

    def fused() -> None:
        env = recipe.env.build(Randomness(0, 1, copies=WORLDS), STEPS)
        env.play(policy.actor(env.randomness, population))

    def eager() -> None:
        with kernels.torch_only():
            fused()

    return interleaved({"fused": fused, "eager": eager}, rounds=3)


if __name__ == "__main__":
    print(f"{hardware()}, {torch.get_num_threads()} threads")
    print("| µs a step of one school of 35 | Fused | Eager torch | Ratio |\n|---|---|---|---|")
    for label, case in CASES.items():
        micro = {way: 1e6 * each / (WORLDS * STEPS) for way, each in compare(*case).items()}
        fused, eager = micro["fused"], micro["eager"]
        print(f"| {label} | {fused:.1f} | {eager:.0f} | {eager / fused:.1f} |")
