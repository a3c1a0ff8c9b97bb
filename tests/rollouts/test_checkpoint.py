import errno
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.support import tiny
from torchflock import TorchflockError, load, train
from torchflock.rollouts.checkpoint import read_checkpoint, write_checkpoint


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("trained")
    return train("rotating_ball", tiny("rotating_ball"), out=out, progress=False).folder


@pytest.fixture
def path(trained):
    return Path(shutil.copy(trained / "last.pt", "mine.pt"))


class Payload:
    def __reduce__(self):
        return os.mkdir, ("executed",)


def rewrite(path, **changes):
    torch.save(torch.load(path, weights_only=True) | changes, path)


def flip_a_weight(path):
    content = bytearray(path.read_bytes())
    weights = next(iter(torch.load(path, weights_only=True)["policy"].values()))
    content[content.index(weights.numpy().tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (flip_a_weight, "damaged"),
        (lambda path: path.write_bytes(pickle.dumps(Payload())), "not a checkpoint"),
        (lambda path: torch.save({"weight": torch.ones(2)}, path), "not a torchflock checkpoint"),
        (lambda path: rewrite(path, policy=Payload()), "pickled objects or code"),
        (lambda path: rewrite(path, version=99), "newer format 99"),
        (lambda path: rewrite(path, iteration="many"), "'iteration' is missing or malformed"),
        (lambda path: rewrite(path, policy={}), "does not fit"),
    ],
)
def test_bad_checkpoints_are_refused_by_name(path, spoil, cause):
    spoil(path)
    with pytest.raises(TorchflockError, match=f"^mine.pt: .*{cause}"):
        load(path)
    assert not Path("executed").exists()


def test_a_full_disk_leaves_the_previous_checkpoint_whole(path, monkeypatch):
    before, checkpoint = path.read_bytes(), read_checkpoint(path)

    def fill_up(self, content):
        with self.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(TorchflockError, match=r"mine\.pt: No space left"):
        write_checkpoint(path, checkpoint)
    assert path.read_bytes() == before
    assert list(Path().iterdir()) == [path]


def test_numpy_settings_are_stored_as_primitives():
    overrides = dict(each.split("=") for each in tiny("tornado")) | {
        "seed": np.int64(3),
        "learner.sigma": np.float32(0.25),
        "policy.hidden": np.array([4, 4]),
        "train.stages.0.env.reward.core": np.float64(0.5),
    }
    run = train("tornado", overrides, progress=False)
    recipe = torch.load(run.folder / "last.pt", weights_only=True)["recipe"]
    assert (recipe["seed"], recipe["learner"]["sigma"]) == (3, 0.25)


def test_a_write_waits_for_a_reader_that_windows_protects(path, monkeypatch):
    refusals, rename = [PermissionError(errno.EACCES, "in use")] * 2, Path.replace

    def rename_once_free(source, target):
        if refusals:
            raise refusals.pop()
        rename(source, target)

    monkeypatch.setattr(Path, "replace", rename_once_free)
    write_checkpoint(path, read_checkpoint(path).model_copy(update={"iteration": 77}))
    assert (read_checkpoint(path).iteration, refusals) == (77, [])
