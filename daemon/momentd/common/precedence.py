"""Lets the work that makes estimates current go before counting.

Threads share the GIL evenly, so a delta on its way to the estimates would take twice as long while
the next one is being counted, and counting would gain nothing by it.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_WAIT_FOR_A_PIECE, _WAIT_FOR_ALL_PIECES = 0.2, 10.0


class Precedence:
    def __init__(self) -> None:
        self._ended = threading.Condition()
        self._holders = 0

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Wraps work that keeps the processor busy. Any number of threads may hold it."""
        with self._ended:
            self._holders += 1
        try:
            yield
        finally:
            with self._ended:
                self._holders -= 1
                self._ended.notify_all()

    def give_way(self, seconds: float) -> None:
        """Wait until no thread holds it, but no longer than this."""
        with self._ended:
            self._ended.wait_for(lambda: not self._holders, seconds)

    def behind(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """The pieces of a checkpoint or snapshot, which gives way for some seconds in all."""
        patience = _WAIT_FOR_ALL_PIECES
        for piece in pieces:
            yield piece
            began = time.monotonic()
            self.give_way(min(patience, _WAIT_FOR_A_PIECE))
            patience -= time.monotonic() - began


PRECEDENCE = Precedence()
"""One for the process, like the GIL."""
