"""Events sorted by time on disk, so that files can be replayed whatever their order."""

import dataclasses
import pickle
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momentd.common.lazy_keys import Joined
from momentd.events.columns import NO_TIME, Column
from momentd.runtime.batches import Events

Numbers = NDArray[np.int64]


class Spool:
    """Files each event under its step: the first multiple of `step_ms` at or after its time.

    Events without a time go with the event before them. The file is private and has no name, and
    it disappears when it is closed or the process ends.
    """

    def __init__(self, step_ms: int) -> None:
        self._step_ms = step_ms
        self._latest = NO_TIME
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE events (step INTEGER, data BLOB);"
            "CREATE INDEX by_step ON events (step);"
        )

    def close(self) -> None:
        self._database.close()

    def add(self, records: int, columns: Sequence[tuple[str, Column]]) -> None:
        pieces: dict[int, list[tuple[str, Column]]] = defaultdict(list)
        counted: dict[str, Counter[int]] = defaultdict(Counter)
        skipped: dict[str, Counter[str]] = defaultdict(Counter)
        for name, column in columns:
            skipped[name].update(column.skipped)
            for step, rows in self._by_step(column.times):
                pieces[step].append((name, _take(column, rows)))
                counted[name][step] += len(rows)

        # Records and skipped events have no time. Records are shared out like the events of the
        # busiest sketch, and a sketch's skips go where it has fewer events than that one.
        busiest: Counter[int] = Counter()
        for counts in counted.values():
            busiest |= counts
        busiest = busiest or Counter({self._latest: 1})
        for name, column in dict(columns).items():
            for reason, count in skipped[name].items():
                for step, share in _shares(count, busiest - counted[name] or busiest).items():
                    nothing = _take(column, np.empty(0, np.int64))
                    nothing.skipped[reason] = share
                    pieces[step].append((name, nothing))
        shares = _shares(records, busiest)
        self._database.executemany(
            "INSERT INTO events VALUES (?, ?)",
            ((step, pickle.dumps((shares.get(step, 0), pieces[step]))) for step in busiest),
        )

    def steps(self) -> list[int]:
        """The numbers of the steps that have events with a time, in order."""
        query = "SELECT DISTINCT step FROM events WHERE step > ? ORDER BY step"
        return [step for (step,) in self._database.execute(query, (NO_TIME,))]

    def events(self, after: int | None, until: int) -> Iterator[Events]:
        """The events of the steps after one and up to another. None is before all of them."""
        query = "SELECT data FROM events WHERE step BETWEEN ? AND ? ORDER BY step, rowid"
        first = NO_TIME if after is None else after + 1
        return (pickle.loads(data) for (data,) in self._database.execute(query, (first, until)))

    def _by_step(self, times: Numbers) -> Iterator[tuple[int, Numbers]]:
        """The rows of each step."""
        if not len(times):
            return
        timed = times != NO_TIME
        if timed.any():
            last_timed = np.maximum.accumulate(
                np.where(timed, np.arange(len(times)), timed.argmax())
            )
            steps = -(-times[last_timed] // self._step_ms)
            self._latest = int(steps[-1])
        else:
            steps = np.full(len(times), self._latest)
        order = steps.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            yield int(steps[rows[0]]), rows


def _shares(total: int, weights: Counter[int]) -> dict[int, int]:
    """Split `total` into whole numbers in proportion to the weights, leaving out zeros."""
    shares, running, given, whole = {}, 0, 0, weights.total()
    for step in sorted(weights):
        running += weights[step]
        if share := total * running // whole - given:
            shares[step] = share
            given += share
    return shares


def _take(column: Column, rows: Numbers) -> Column:
    """A column of some rows, without the skips, that shares no memory with the others."""
    taken: dict[str, Any] = {"skipped": {}}
    for field in dataclasses.fields(column):
        values = getattr(column, field.name)
        if isinstance(values, np.ndarray):
            taken[field.name] = values[rows]
        elif isinstance(values, Joined):
            taken[field.name] = Joined([values.gather(rows)])
    if column.groups is not None:
        present, taken["groups"] = np.unique(column.groups[rows], return_inverse=True)
        taken["group_names"] = [column.group_names[group] for group in present]
    return dataclasses.replace(column, **taken)
