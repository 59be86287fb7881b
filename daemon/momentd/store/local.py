"""The store of one process: it folds in memory and checkpoints to disk."""

import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

import msgspec

from momentd.common.clock import SYSTEM_CLOCK, Clock
from momentd.common.errors import RunError
from momentd.common.logs import Throttle, timestamp
from momentd.kafka.commits import Commit
from momentd.state.aside import AsideUnavailable, KeptTopic, kept_topics
from momentd.state.changes import Change, Delta
from momentd.state.fold import displaced, expire, fold, nothing
from momentd.state.model import State, check_seed, new_state
from momentd.state.windows import WindowClock
from momentd.store.aside import AsideFiles
from momentd.store.checkpoint import Checkpoint, Directory
from momentd.store.saver import Saver

log = logging.getLogger(__name__)

_REQUEST = "restore.json"


class RestoreRequest(msgspec.Struct, frozen=True):
    """What `momentd restore` leaves in the directory. It is deleted once the result is saved."""

    topic: str
    time: int

    def write(self, directory: Path) -> Path:
        path, temporary = directory / _REQUEST, directory / f"{_REQUEST}.tmp"
        if path.exists():
            raise RunError(f"an earlier restore is still waiting in {path}")
        try:
            temporary.write_bytes(msgspec.json.encode(self))
            temporary.chmod(0o644)  # The daemon may run as another user.
            return temporary.replace(path)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None


class LocalStore:
    """A `StateStore` that reads every partition itself."""

    interval = 0.5
    rewinds = 0
    commit: Commit | None = None
    replaying = False
    settled = True

    def __init__(
        self,
        directory: Path,
        checkpoint_seconds: float,
        seed: int | None,
        grace: int = 0,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.meanwhile: Callable[[], None] = nothing
        self._clock = clock
        self._grace = grace
        self._directory = Directory(directory)
        self._saver = Saver("checkpoint", checkpoint_seconds, clock)
        self._aside: deque[Checkpoint] = deque()
        self._aside_files = AsideFiles(directory)
        self._request = directory / _REQUEST
        self._request_checks = Throttle(1, clock)
        self._restored_generation: int | None = None
        try:
            found = self._directory.load()
            if found is not None:
                check_seed(found.state, seed, f"the checkpoint in {directory}")
        except Exception:
            self._directory.close()
            raise
        self._saved = None if found is None or self._directory.is_damaged else found.state
        self.state = new_state(seed) if found is None else found.state
        if found is None:
            log.info("no checkpoint in %s yet; starting afresh", directory)
        else:
            log.info("resuming from the checkpoint of %s", timestamp(found.time / 1000))
            self._saver.skip(found.time / 1000)

    def poll(self, connected: bool) -> None:
        if self._restored_generation is None and self._request_checks.allows("restore"):
            self._serve_request()
        if self._saver.due:
            self._save()

    def share(self, topics: dict[str, Collection[int]]) -> dict[str, frozenset[int]]:
        return {topic: frozenset(partitions) for topic, partitions in topics.items()}

    def submit(self, changes: list[Change]) -> None:
        if aside := displaced(self.state, changes):
            self._aside.append(Checkpoint(self._clock.now_ms(), aside, self._grace))
        for change in changes:
            after = fold(self.state, change, self.meanwhile)
            if after is None:
                raise RuntimeError(f"a change to {change.topic} does not fit the state")
            self.state = after
            # Where a topic starts, and what was lost, cannot be worked out again after a crash.
            if not isinstance(change, Delta):
                self._saver.hurry()

    def expire(self, window_clock: WindowClock) -> None:
        self.state = expire(self.state, window_clock)

    def kept_aside(self) -> list[KeptTopic]:
        """The topics in the directory's replaced files, and those still waiting to be written."""
        waiting = [
            kept
            for saved in self._aside.copy()
            for kept in kept_topics(saved.time, saved.state, partial(_state_of, saved))
        ]
        return waiting + self._aside_files.topics()

    def figures(self) -> Iterator[tuple[str, float]]:
        return self._saver.figures()

    def close(self) -> None:
        self._saver.wait()
        self._save()
        self._saver.wait()
        self._directory.close()
        if self.state is not self._saved:
            cause = self._saver.failure
            raise RunError(f"the last checkpoint was not written, so a restart replays: {cause}")

    def _serve_request(self) -> None:
        try:
            request = msgspec.json.decode(self._request.read_bytes(), type=RestoreRequest)
            wanted = (request.topic, request.time, self.state.seed)
            kept = next((k for k in self.kept_aside() if (k.name, k.time, k.seed) == wanted), None)
            if kept is None:
                raise AsideUnavailable("the state that it names is not kept aside")
            self.submit([kept.restore(self.state.topics.get(kept.name), kept.outline.definition)])
        except FileNotFoundError:
            return
        except (OSError, msgspec.DecodeError, AsideUnavailable) as error:
            log.error("cannot act on %s; delete it: %s", self._request, error)
            self._request_checks = Throttle(60, self._clock)
            self._request_checks.allows("restore")
            return
        self._restored_generation = self.state.generation
        when = timestamp(kept.time / 1000)
        log.warning("%s: restored to its state of %s", kept.name, when, extra={"topic": kept.name})

    def _save(self) -> None:
        if self.state is self._saved:
            self._saver.skip(self._clock.now_ms() / 1000)
        else:
            self._saver.start(
                partial(self._write, Checkpoint(self._clock.now_ms(), self.state, self._grace))
            )

    def _write(self, checkpoint: Checkpoint) -> int:
        # Replaced state reaches the disk before any checkpoint that no longer has it.
        while self._aside:
            log.warning("the replaced state is in %s", self._directory.keep_aside(self._aside[0]))
            self._aside.popleft()
        size = self._directory.save(checkpoint)
        self._saved, restored = checkpoint.state, self._restored_generation
        if restored is not None and checkpoint.state.generation >= restored:
            self._request.unlink(missing_ok=True)
            self._restored_generation = None
        return size


def _state_of(checkpoint: Checkpoint) -> State:
    return checkpoint.state
