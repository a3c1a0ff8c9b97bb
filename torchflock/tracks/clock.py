"""Frame numbers and the frame rate, from a column of times that may have been rounded."""

import numpy as np

_SECONDS_IN = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60.0, "h": 3600.0}
_SECONDS_IN |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
# How far from its frame a time may lie, in frames.
_TOLERANCE = 0.45


def frames_of(times: np.ndarray, unit: str, frame_rate: float | None) -> np.ndarray:
    """Whole frame numbers. Times that keep to no beat are put on that of `frame_rate`."""
    moments, moment_of_row = np.unique(times, return_inverse=True)
    gaps = np.diff(moments)
    if not len(gaps):
        return moment_of_row
    beat = gaps[gaps <= 1.75 * np.quantile(gaps, 0.75)]
    beat = beat[beat <= 1.75 * np.median(beat)].mean()
    frames = np.concatenate([[0], np.maximum(1, np.rint(gaps / beat)).cumsum()])
    if _seconds_a_frame(frames, moments) is not None:
        return frames[moment_of_row]
    if frame_rate is None:
        raise ValueError("has times that keep to no steady frame rate; give one with --fps")
    return np.rint((times - moments[0]) * _SECONDS_IN.get(unit, 1) * frame_rate)


def rate_of(frames: np.ndarray, times: np.ndarray, unit: str) -> float | None:
    """Frames a second, if the times settle it."""
    known = np.isfinite(times)
    frames, times = frames[known], times[known]
    # Whole numbers without a unit may as well be frames or milliseconds as seconds.
    if unit not in _SECONDS_IN and (unit or (times == np.rint(times)).all()):
        return None
    slope = _seconds_a_frame(frames, times)
    return None if slope is None else float(f"{1 / (slope * _SECONDS_IN.get(unit, 1)):.5g}")


def _seconds_a_frame(frames: np.ndarray, times: np.ndarray) -> float | None:
    """The slope of the best line through the times, if they all lie near it."""
    if not len(frames) or frames.min() == frames.max():
        return None
    frames, times = frames - frames.mean(), times - times.mean()
    slope = float(frames @ times / (frames @ frames))
    return slope if slope > 0 and abs(times / slope - frames).max() <= _TOLERANCE else None
