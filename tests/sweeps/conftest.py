import pytest


@pytest.fixture
def in_this_process(monkeypatch):
    """Skips the seconds that workers take to start, and lists the points that were run."""
    ran = []

    def run_points(work, points, *_):
        for point in points:
            ran.append(point.values)
            yield point, work(point)

    monkeypatch.setattr("torchflock.sweeps.sweep.run_points", run_points)
    return ran
