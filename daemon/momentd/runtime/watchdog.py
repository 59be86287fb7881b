"""Whether the main loop is still running, and how long it has gone between two reads."""

from collections.abc import Iterator
from contextlib import contextmanager

from momentd.common.clock import Clock

STUCK_SECONDS = 60.0
_BUCKET_SECONDS = 10
_BUCKETS = 6


class Watchdog:
    """The main thread reports to it, and any thread may ask it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._stepped = self._read = clock.monotonic()
        self._longest: dict[int, float] = {}

    def beat(self) -> None:
        """The loop has taken a step, whether or not it reads."""
        self._stepped = self._clock.monotonic()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Wraps each read from Kafka. The time since the previous one is a pause."""
        now = self._clock.monotonic()
        bucket, pause = int(now // _BUCKET_SECONDS), now - self._read
        if pause > self._longest.get(bucket, 0):
            recent = {b: p for b, p in self._longest.items() if b > bucket - _BUCKETS}
            self._longest = recent | {bucket: pause}
        yield
        self.after_read()

    def after_read(self) -> None:
        """Measure the next pause from now."""
        self._stepped = self._read = self._clock.monotonic()

    @property
    def since_read(self) -> float:
        return self._clock.monotonic() - self._read

    @property
    def longest_pause(self) -> float:
        return max(self._longest.values(), default=0.0)

    def trouble(self) -> str | None:
        silent = self._clock.monotonic() - self._stepped
        return f"the consuming loop is stuck for {silent:.0f} s" if silent > STUCK_SECONDS else None
