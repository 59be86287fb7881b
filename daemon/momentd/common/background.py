"""A call in a thread of its own."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Call(Generic[T]):
    """It starts at once, and never keeps the process from ending.

    Unlike a Future, it lets go of an error as it raises it. With its traceback the error would
    make a cycle, in which a failed Kafka client would live on until the garbage collector next ran.
    """

    def __init__(self, function: Callable[[], T], purpose: str) -> None:
        results: list[T] = []
        errors: list[BaseException] = []

        def run() -> None:
            try:
                results.append(function())
            except BaseException as error:  # noqa: BLE001 - `result` raises it
                errors.append(error)

        self._results, self._errors = results, errors
        name = f"{threading.current_thread().name} {purpose}"
        self._thread = threading.Thread(target=run, name=name, daemon=True)
        self._thread.start()

    def has_ended(self, within: float | None = 0) -> bool:
        """Waits so many seconds at most; with None, for as long as it takes."""
        self._thread.join(within)
        return not self._thread.is_alive()

    def result(self) -> T:
        """Return or raise what the call did. Ask once, after it has ended."""
        if self._errors:
            raise self._errors.pop()
        return self._results.pop()
