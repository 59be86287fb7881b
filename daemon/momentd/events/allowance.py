"""A bound on the time and memory of one batch.

Each record has limits of its own, but a small compressed one can hold 100,000 events, and a batch
can hold thousands of those.
"""

import time
from collections.abc import Iterable, Iterator

from momentd.events.columns import Column

_CPU_SECONDS = 2.0
_COLUMN_BYTES = 64 * 2**20
_BYTES_AN_EVENT = 48


class Overfull(Exception):
    """A batch is too much to read at once. Its first `fitting` records, at least one, are not."""

    def __init__(self, fitting: int) -> None:
        self.fitting = fitting


class Allowance:
    def __init__(self) -> None:
        self._deadline = time.thread_time() + _CPU_SECONDS
        self._bytes = 0

    def spend(self, column: Column) -> None:
        self._bytes += sum(len(part.text) for part in column.keys.parts)
        self._bytes += _BYTES_AN_EVENT * len(column.times)

    def limiting(self, indices: Iterable[int]) -> Iterator[int]:
        """The indices of records to read. Raises Overfull once the allowance is spent."""
        for index in indices:
            if index and (self._bytes > _COLUMN_BYTES or time.thread_time() > self._deadline):
                raise Overfull(index)
            yield index
