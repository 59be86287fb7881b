"""A thread that repeats a task."""

import threading
import time
from collections.abc import Callable


class PeriodicTask:
    """Runs `task` again and again, resting longer the more CPU time it takes.

    It rests at least `shortest` seconds, and otherwise starts at least every `longest`. Within
    that it keeps the task's share of a core small, since that time is taken from the consumer.
    While `wake_is_near`, it waits for that up to `longest` more: a run just before would delay it.
    """

    _REST_PER_WORK = 50

    def __init__(
        self,
        task: Callable[[], None],
        shortest: float,
        longest: float,
        wake_is_near: Callable[[], bool] = bool,
    ) -> None:
        self._wake_is_near = wake_is_near
        self._task = task
        self._shortest = shortest
        self._longest = longest
        self._wake = threading.Event()
        self._stop = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name=task.__qualname__, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Run the task again as soon as it has had its shortest rest."""
        self._wake.set()

    def check(self) -> None:
        """Raise what ended the thread, if anything did."""
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        self._stop.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(timeout=1)

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                began, work = time.monotonic(), time.thread_time()
                self._task()
                rest = (time.thread_time() - work) * self._REST_PER_WORK
                longest = self._longest - (time.monotonic() - began)
                self._stop.wait(self._shortest)
                self._wake.wait(min(rest, longest) - self._shortest)
                self._await_wake()
                self._wake.clear()
        except Exception as error:  # noqa: BLE001 - `check` raises it in the main thread
            self._failure = error

    def _await_wake(self) -> None:
        deadline = time.monotonic() + self._longest
        while self._wake_is_near() and time.monotonic() < deadline:
            if self._wake.wait(self._shortest):
                return
