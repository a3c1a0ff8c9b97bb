"""A source's claims beside our measurements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from lab import Result
from scipy import stats

INF = math.inf


@dataclass(frozen=True)
class Row:
    what: str
    source: str
    """What the source gives."""
    band: tuple[float, float]
    """Where our mean has to lie to agree with that. It is set before anything is run."""
    ours: Sequence[float]
    """One value a seed or, where nothing is trained, an episode."""
    untrained: Sequence[float] = ()


def medians(results: Sequence[Result], name: str) -> np.ndarray:
    return np.array([np.median(each[name]) for each in results])


def half_width(values: Sequence[float]) -> float:
    """Of the 95% interval for the mean, by Student's t."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else 0.0


def _mean(values: Sequence[float]) -> str:
    values = np.asarray(values)
    if values.dtype == bool:
        return f"{values.sum()} of {len(values)}"
    interval = f" ± {half_width(values):.2g}" if len(values) > 1 else ""
    return f"{values.mean():.3g}{interval} ({len(values)})"


def _band(low: float, high: float) -> str:
    return f"≥ {low:g}" if high == INF else f"≤ {high:g}" if low == -INF else f"{low:g} to {high:g}"


def as_markdown(rows: Sequence[Row]) -> str:
    lines = ["| Quantity | Source | Ours ± 95% (samples) | Untrained | Agrees if | Agrees |"]
    lines.append("|---" * 6 + "|")
    for row in rows:
        agrees = row.band[0] <= np.mean(row.ours) <= row.band[1]
        before = f"{np.mean(row.untrained):.3g}" if len(row.untrained) else ""
        cells = (row.what, row.source, _mean(row.ours), before, _band(*row.band))
        lines.append(f"| {' | '.join(cells)} | {'yes' if agrees else '**no**'} |")
    return "\n".join(lines)
