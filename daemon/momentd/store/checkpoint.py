"""Checkpoint files: written atomically and durably, with the one before kept."""

import fcntl
import logging
import os
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from momentd.common.errors import RunError
from momentd.common.precedence import PRECEDENCE
from momentd.state import codec
from momentd.state.model import State
from momentd.state.windows import WindowClock

log = logging.getLogger(__name__)

CURRENT = "state.ckpt"
PREVIOUS = "state.previous.ckpt"
REPLACED = "replaced-*.ckpt"
KEEP_ASIDE_DAYS = 30


class Locked(RunError):
    """Another process has the checkpoint directory open."""


class Checkpoint(msgspec.Struct, frozen=True):
    """A state, when it was saved, and the grace of its windows then, in milliseconds."""

    time: int
    state: State
    grace: int = 0

    @property
    def window_clock(self) -> WindowClock:
        return WindowClock.at(self.time, self.grace)


def read(path: Path) -> Checkpoint:
    """The checkpoint in a file, or the newest readable one in a directory."""
    found = _newest(path)[0] if path.is_dir() else _first_readable([path])[0]
    if found is None:
        raise RunError(f"there is no checkpoint at {path}")
    return found


def write(path: Path, checkpoint: Checkpoint, previous: Path | None = None) -> int:
    """Replace the file at `path`, whose old content moves to `previous`. Returns the size.

    After a crash at any step, `path` or else `previous` holds a whole checkpoint.
    """
    temporary = path.with_name(f"{path.name}.tmp")
    try:
        # 1. Write the new file beside the old one, and force it to disk.
        temporary.unlink(missing_ok=True)
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.writelines(PRECEDENCE.behind(codec.encode(checkpoint)))
            file.flush()
            os.fsync(file.fileno())
            size = file.tell()
        # 2. Keep the old one.
        if previous is not None and path.exists():
            path.replace(previous)
        # 3. Put the new one in its place.
        temporary.replace(path)
    except OSError:
        with suppress(OSError):
            temporary.unlink()
        raise
    # 4. Force the renames to disk.
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
    return size


class Directory:
    """A checkpoint directory, locked for as long as this process has it open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_damaged = False
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Locking the directory itself needs no write, so it works on a read-only disk.
            self._lock = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise RunError(f"cannot use {path} for checkpoints: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.close()
            busy = isinstance(error, BlockingIOError)
            cause = "another momentd has it locked" if busy else error.strerror
            kind = Locked if busy else RunError
            raise kind(f"cannot lock the checkpoint directory {path}: {cause}") from None

    def load(self) -> Checkpoint | None:
        """The newest readable checkpoint, or None in a new directory. Changes no file."""
        found, self.is_damaged = _newest(self.path)
        return found

    def save(self, checkpoint: Checkpoint) -> int:
        # A damaged file must not push out the good one that was loaded in its place.
        previous = self._dated("damaged") if self.is_damaged else self.path / PREVIOUS
        size = write(self.path / CURRENT, checkpoint, previous)
        self.is_damaged = False
        return size

    def keep_aside(self, checkpoint: Checkpoint) -> Path:
        """Save state that is being replaced, and delete such files that are too old."""
        path = self._dated("replaced")
        write(path, checkpoint)
        for old in self.path.glob(REPLACED):
            if old.stat().st_mtime < time.time() - KEEP_ASIDE_DAYS * 86_400:
                old.unlink()
        return path

    def close(self) -> None:
        os.close(self._lock)

    def _dated(self, kind: str) -> Path:
        return self.path / f"{kind}-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.ckpt"


def _newest(directory: Path) -> tuple[Checkpoint | None, bool]:
    return _first_readable([directory / CURRENT, directory / PREVIOUS])


def _first_readable(paths: list[Path]) -> tuple[Checkpoint | None, bool]:
    """The first whole checkpoint, if any file exists, and whether a damaged one came before it."""
    faults: list[str] = []
    for path in paths:
        try:
            found = codec.decode(path.read_bytes(), Checkpoint)
        except FileNotFoundError:
            continue
        except codec.Damaged as error:
            faults.append(f"{path}: {error}")
            continue
        except codec.TooNew as error:
            raise RunError(f"cannot read {path}: {error}; upgrade momentd") from None
        except OSError as error:
            raise RunError(f"cannot read {path}: {error.strerror}") from None
        if faults:
            log.warning("damaged checkpoint %s; falling back to %s", faults[0], path)
        return found, bool(faults)
    if faults:
        raise RunError(f"no readable checkpoint ({'; '.join(faults)}); nothing was changed")
    return None, False
