"""From many values of a metric to the three that are reported."""

import math

import numpy as np


def summarise_values(values: np.ndarray) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(("mean", "median", "std"), math.nan)
    values = values.astype(float)
    return {
        "mean": float(values.mean()),
        "median": float(np.median(values)),
        "std": float(values.std()),
    }


def for_json(metrics: dict[str, dict[str, float]]) -> dict[str, dict[str, float | None]]:
    """JSON has no NaN, so an undefined value becomes null."""
    return {
        name: {key: value if math.isfinite(value) else None for key, value in statistics.items()}
        for name, statistics in metrics.items()
    }


def brief(metrics: dict[str, dict[str, float]]) -> str:
    return "medians: " + ", ".join(f"{name} {each['median']:.3g}" for name, each in metrics.items())
