"""Arguments that several commands take."""

from typing import Annotated

import typer

from torchflock.core.errors import TorchflockError
from torchflock.core.quantities import parse_number

SOURCE_HELP = "A checkpoint, a run folder, a shipped checkpoint's name, or a fixed rule's recipe."
Source = Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", help="Settings to change, like env.agents=70."),
]
Device = Annotated[str, typer.Option(help="auto, cpu, cuda or cuda:N.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
TrustCode = Annotated[
    bool, typer.Option("--trust-code", help="Import the Python files that the checkpoint names.")
]
Fps = Annotated[
    str | None,
    typer.Option(metavar="RATE", help="Tracks: frames a second, in place of the file's."),
]
BodyLength = Annotated[
    str | None,
    typer.Option(
        metavar="LENGTH", help="Tracks: in the file's unit; lengths are then given in it."
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="ROLE=NAME,...", help="Tracks: the columns for frame, time, id, x, y, z."),
]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Tracks: run this, for the format it adds."),
]


def number(flag: str, text: str | None) -> float | None:
    try:
        return None if text is None else float(parse_number(text))
    except ValueError as problem:
        raise TorchflockError(f"{flag}: {problem}") from None
