"""What the maps of modular policies show, in numbers, to set beside the findings of Costa et al.

python benchmarks/policy_findings.py [SOURCE]...
"""

import sys

import numpy as np

import torchflock
from torchflock.policies.maps import ALIGNMENT, ATTRACTION, REPULSION
from torchflock.rollouts.evaluation import roll_out
from torchflock.rollouts.recording import Sitting
from torchflock.systems.school.pictures.modular_maps import maps_at_median_speed

SHIPPED = ("rotating_ball", "tornado", "full_mill", "hollow_mill", "rotating_ball_paper")
RINGS = ((0, 1), (1, 2), (2, 4))


def findings(source: str) -> str:
    model = torchflock.load(source)
    sitting = Sitting(model)
    roll_out(model, "evaluation", [sitting], episodes=1)
    maps = maps_at_median_speed(sitting.portrait())
    above, level = maps.heights.index(1), maps.heights.index(0)
    distance = np.hypot(*np.meshgrid(maps.axis, maps.axis))
    rings = [(low <= distance) & (distance < high) for low, high in RINGS]
    zones = [
        " / ".join(
            f"{100 * (maps.zone[level][ring] == zone).mean():.0f}"
            for zone in (REPULSION, ALIGNMENT, ATTRACTION)
        )
        for ring in rings
    ]
    locality = maps.attention[level][rings[0]].mean() / maps.attention[level][rings[-1]].mean()
    diving = 100 * (maps.elevation[above][distance < 2] < 0).mean()
    return f"| {source} | {' | '.join(zones)} | {locality:.2g} | {diving:.0f} |"


if __name__ == "__main__":
    spans = " | ".join(f"Zones at {low} to {high} BL" for low, high in RINGS)
    print(f"| Policy | {spans} | Attention, near over far | Vertical repulsion (%) |")
    print("|---" * 6 + "|")
    for source in sys.argv[1:] or SHIPPED:
        print(findings(source))
