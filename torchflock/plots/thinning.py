"""How much of a large group an animation keeps. This loads no matplotlib."""

_MOST_AGENTS = 3000
# Over all frames. A page of this many weighs about 12 MB.
_MOST_BODIES = 600_000


def thinning(agents: int, frames: int) -> tuple[slice, int]:
    """Which agents to keep, and how many of the frames."""
    kept = slice(None, None, -(-agents // _MOST_AGENTS))
    return kept, min(frames, _MOST_BODIES // len(range(agents)[kept]))


def thinning_note(agents: int, kept: slice, stride: int, unit: str) -> str:
    shown = len(range(agents)[kept])
    parts = [f"{shown:,} of {agents:,} agents"] * (shown < agents)
    parts += [f"1 {unit} in {stride:,}"] * (stride > 1)
    return f"Shows {' and '.join(parts)}." if parts else ""
