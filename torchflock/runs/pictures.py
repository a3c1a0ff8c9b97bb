"""From a model to a picture of its rule, or an animation of its group."""

from pathlib import Path

from matplotlib.figure import Figure

from torchflock.files import replacing, require_suffix
from torchflock.plots import animation
from torchflock.plots.policy import policy_figure
from torchflock.runs.evaluation import roll_out
from torchflock.runs.model import Model
from torchflock.runs.recording import Camera, Sitting


def plot(model: Model, *others: Model, out: str | Path | None = None) -> Figure:
    """Draw a policy, or several side by side, and save it to `out` (png, svg or pdf) if given."""
    if out is not None:
        require_suffix(Path(out), (".png", ".svg", ".pdf"))
    portraits = []
    for each in (model, *others):
        sitting = Sitting(each)
        roll_out(each, "evaluation", [sitting], episodes=1)
        portraits.append(sitting.portrait())
    figure = policy_figure(portraits)
    if out is not None:
        with replacing(Path(out)) as partial:
            figure.savefig(partial, dpi=150)
    return figure


def render(model: Model, out: str | Path) -> None:
    """Animate one fresh episode, as a gif, an mp4 or a self-contained html page."""
    path = Path(out)
    interactive = animation.check_format(path) == ".html"
    recorder = Camera(model, attention=interactive)
    roll_out(model, "evaluation", [recorder], episodes=1)
    animation.write_animation(recorder.trajectory(), model.name, path)
