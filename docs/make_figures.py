"""Draw the README's gallery and the policy figures: `python docs/make_figures.py`.

The sweep figures are the `results.png` of the commands given beside them.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

import torchflock
from torchflock.plots.animation import write_gif
from torchflock.plots.scene import Scene
from torchflock.rollouts.evaluation import roll_out
from torchflock.rollouts.recording import Camera

FOLDER = Path(__file__).with_name("figures")
PATTERNS = ("rotating_ball", "tornado", "full_mill", "hollow_mill")
STILLS = {"open_flock": 1000, "offset_vision": 1200, "vision_drops": 3000, "plume": 70}
PLOTS = ("tornado_retina", "box_flock", "open_flock", "plume_learned_trust", "match_tracks")


def film(name: str, steps: int, *overrides: str):
    model = torchflock.load(name, [f"eval.steps={steps}", *overrides])
    camera = Camera(model, attention=False)
    roll_out(model, "evaluation", [camera], episodes=1)
    return camera.trajectory()


def resized(pixels: np.ndarray, height: int) -> np.ndarray:
    image = Image.fromarray(pixels)
    return np.asarray(image.resize((image.width * height // image.height, height), Image.LANCZOS))


def patterns() -> None:
    scenes = []
    for name in PATTERNS:
        whole = film(name, 400, "eval.steps_per_frame=2")
        settled = replace(
            whole, positions=whole.positions[:, 130:], velocities=whole.velocities[:, 130:]
        )
        scenes.append(Scene(settled, name))
    frames = []
    for frame in range(10, 70):
        a, b, c, d = (scene.draw(frame) for scene in scenes)
        frames.append(resized(np.vstack([np.hstack([a, b]), np.hstack([c, d])]), 480))
    write_gif(frames, frames[::20], FOLDER / "patterns.gif")


def save_plot(name: str, *sources: str) -> None:
    figure = torchflock.plot(*map(torchflock.load, sources))
    figure.savefig(FOLDER / f"{name}.png", dpi=80)


if __name__ == "__main__":
    patterns()
    scenes = [Scene(film(name, steps), name) for name, steps in STILLS.items()]
    gallery = np.hstack([resized(scene.draw(scene.frames - 1), 340) for scene in scenes])
    Image.fromarray(gallery).save(FOLDER / "gallery.png", optimize=True)
    save_plot("maps", *PATTERNS)
    save_plot("gradient_maps", *(f"{name}_gradient" for name in PATTERNS))
    for name in PLOTS:
        save_plot(name, name)
