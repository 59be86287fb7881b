"""Updating the sketches with a batch's columns, in slices of time.

A batch must be large to be cheap, but with many sketches it then takes long. So the consumer
fetches the next one bit by bit, between the slices of this one.
"""

import time
from collections import deque
from collections.abc import Iterable

from momentd.pipeline.reader import TopicReader

_SLICE_SECONDS = 0.03


class SlicedCounting:
    """Counts waiting columns. It need not finish: a reader counts the rest for its delta."""

    def __init__(self) -> None:
        self._readers: deque[TopicReader] = deque()
        self._left = 0.0
        self.seconds = 0.0
        """The time spent on this batch so far."""

    @property
    def busy(self) -> bool:
        return bool(self._readers)

    def start(self, readers: Iterable[TopicReader]) -> None:
        self.seconds = self.seconds if self.busy else 0.0
        self._readers += readers
        self._left = 1.0

    def count_slice(self) -> float:
        """Work for one slice. Returns about what share of the batch this was."""
        began, counted = time.monotonic(), 0
        while self._readers:
            if not self._readers[0].waiting:
                self._readers.popleft()
            elif counted and time.monotonic() - began >= _SLICE_SECONDS:
                break
            else:
                self._readers[0].count_next()
                counted += 1
        self.seconds += time.monotonic() - began
        steps = counted + sum(reader.waiting for reader in self._readers)
        share = self._left * counted / max(steps, 1)
        self._left -= share
        return share
