"""Writing files so that a crash or a full disk leaves the previous version whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from torchflock.errors import TorchflockError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write; on success it is synced and renamed to `path`."""
    # The suffix stays last because matplotlib and ffmpeg choose the format by it.
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise TorchflockError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def cache_folder() -> Path:
    """Where compiled kernels and flow histories are kept. All of it can be rebuilt."""
    return Path(os.environ.get("TORCHFLOCK_CACHE") or platformdirs.user_cache_path("torchflock"))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def remove_leftovers(folder: Path) -> None:
    """Delete what killed writers left. Only for the holder of the folder's lock."""
    for partial in folder.glob(".*.partial.*"):
        partial.unlink()


def require_suffix(path: Path, allowed: tuple[str, ...]) -> str:
    """The lower-case suffix of an output file, checked before any work is done for it."""
    suffix = path.suffix.lower()
    if suffix not in allowed:
        raise TorchflockError(f"cannot write {path}: the name must end in {', '.join(allowed)}")
    return suffix
