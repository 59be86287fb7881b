"""The thread that writes checkpoints or snapshots."""

import logging
import threading
from collections.abc import Callable, Iterator
from queue import SimpleQueue

from momentd.common.clock import Clock
from momentd.common.logs import Throttle

log = logging.getLogger(__name__)


class Saver:
    """Saves in the background, one save at a time. A failure is counted and tried again."""

    _RETRY_SECONDS = 5.0

    def __init__(self, what: str, interval: float, clock: Clock) -> None:
        self._what = what
        self._clock = clock
        self._interval = interval
        self._due = 0.0
        self._current_at = self._clock.now_ms() / 1000
        self._size: int | None = None
        self._failures = 0
        self._saves: SimpleQueue[Callable[[], int]] = SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        # One thread for all saves: each new one could get a heap of its own, which stays as large
        # as the save has made it.
        self._thread = threading.Thread(target=self._serve, name="saver", daemon=True)
        self._throttle = Throttle(60, clock)
        self.failure: str | None = None

    @property
    def due(self) -> bool:
        return self._clock.monotonic() >= self._due and self._idle.is_set()

    def hurry(self) -> None:
        """Make the next save due at once."""
        self._due = 0.0

    def skip(self, current_at: float) -> None:
        """Note that what is stored was current at an epoch time, and wait an interval from it."""
        self._current_at = current_at
        age = max(self._clock.now_ms() / 1000 - current_at, 0)
        self._due = self._clock.monotonic() + self._interval - age

    def start(self, save: Callable[[], int]) -> None:
        """Run `save`, which returns the bytes that it wrote."""
        self._due = self._clock.monotonic() + self._interval
        self._idle.clear()
        self._saves.put(save)
        if not self._thread.is_alive():
            self._thread.start()

    def wait(self, timeout: float | None = None) -> None:
        self._idle.wait(timeout)

    def figures(self, responsible: bool = True) -> Iterator[tuple[str, float]]:
        yield "instance_checkpoint_failures_total", self._failures
        if responsible:
            yield (
                "instance_checkpoint_age_seconds",
                max(self._clock.now_ms() / 1000 - self._current_at, 0),
            )
        if self._size is not None:
            yield "instance_checkpoint_bytes", self._size

    def _serve(self) -> None:
        while True:
            self._run(self._saves.get())
            self._idle.set()

    def _run(self, save: Callable[[], int]) -> None:
        began = self._clock.now_ms() / 1000
        try:
            self._size = save()
        except Exception as error:  # noqa: BLE001 - counting goes on, whatever the cause
            self._failures += 1
            self._due = min(self._due, self._clock.monotonic() + self._RETRY_SECONDS)
            self.failure = str(error)
            if self._throttle.allows(self.failure):
                log.error("cannot write the %s; the last good one stays: %s", self._what, error)
        else:
            if self.failure is not None:
                log.info("the %s is being written again", self._what)
            self._current_at, self.failure = began, None
