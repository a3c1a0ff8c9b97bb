import sys
import threading
import time

import pytest
import torch

from torchflock.core import crowding


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU OpenMP needs it")
def test_idle_teams_come_and_go_with_the_crowd(monkeypatch):
    others, spent = [0.0], [0.0]

    def seconds(cores):
        spent[0] += others[0] * len(cores)
        seconds.clock += 1
        return seconds.clock, spent[0]

    def wait_for(count):
        deadline = time.monotonic() + 20
        while (threading.active_count() > before + 1) != count and time.monotonic() < deadline:
            time.sleep(0.01)
        return threading.active_count() > before + 1

    seconds.clock, before = 0, threading.active_count()
    monkeypatch.setattr(crowding, "_seconds", seconds)
    monkeypatch.setattr(crowding, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(crowding.psutil.Process, "cpu_affinity", lambda _: [0, 1])
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    with crowding.making_room():
        for share in (1, 0, 1):
            others[0] = share
            assert wait_for(bool(share)) == bool(share)
    assert threading.active_count() == before
