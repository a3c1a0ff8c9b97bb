"""Writing a trajectory as a gif, an mp4 or an html page."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image

from torchflock.core.errors import missing_extra
from torchflock.core.files import replacing, require_suffix
from torchflock.core.trajectory import Trajectory
from torchflock.plots.scene import Scene
from torchflock.plots.viewer import viewer_page

FRAMES_PER_SECOND = 20


def check_format(path: Path) -> str:
    """The suffix of `path`, if that format can be written here."""
    suffix = require_suffix(path, (".gif", ".mp4", ".html"))
    if suffix == ".mp4" and find_spec("imageio_ffmpeg") is None:
        raise missing_extra("writing an mp4", "imageio-ffmpeg", "video")
    return suffix


def write_animation(trajectory: Trajectory, title: str, path: Path) -> None:
    suffix = check_format(path)
    with replacing(path) as partial:
        if suffix == ".html":
            partial.write_text(viewer_page(trajectory, title, FRAMES_PER_SECOND), encoding="utf-8")
            return
        scene = Scene(trajectory, title)
        frames = map(scene.draw, range(scene.frames))
        if suffix == ".gif":
            samples = np.linspace(0, scene.frames - 1, 6).astype(int)
            write_gif(frames, map(scene.draw, samples), partial)
        else:
            _write_mp4(frames, partial)


def write_gif(frames: Iterable[np.ndarray], samples: Iterable[np.ndarray], path: Path) -> None:
    """One palette, fitted to `samples`, serves every frame, so colours do not flicker."""
    fitted = Image.fromarray(np.concatenate(list(samples)))
    palette = fitted.quantize(128, Image.Quantize.MAXCOVERAGE)
    # Pillow looks colours up in a coarse table, which turns pure white into its nearest tint.
    colours = np.array(palette.getpalette()).reshape(-1, 3)
    colours[colours.min(axis=1) > 243] = 255
    palette.putpalette(colours.ravel().tolist())
    images = (
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    next(images).save(
        path, save_all=True, append_images=images, duration=1000 // FRAMES_PER_SECOND, loop=0
    )


def _write_mp4(frames: Iterator[np.ndarray], path: Path) -> None:
    import imageio_ffmpeg

    first = next(frames)
    height, width, _ = first.shape
    # An absolute path, so that ffmpeg cannot take the name for an option or a protocol.
    writer = imageio_ffmpeg.write_frames(
        str(path.absolute()), (width, height), fps=FRAMES_PER_SECOND, quality=7
    )
    with closing(writer):
        writer.send(None)
        writer.send(first.tobytes())
        for frame in frames:
            writer.send(frame.tobytes())
