"""Columns of events become a Delta. Each event updates one cell, however many windows there are."""

from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from itertools import chain, filterfalse, repeat

import numpy as np
import xxhash

from momentd.common.lazy_keys import Picked, Positions
from momentd.events.columns import NO_TIME, Column
from momentd.sketches import Sketch
from momentd.sketches.integers import extent
from momentd.sketches.sketch import update_together
from momentd.state.changes import Cell, Delta, Range, SketchDelta
from momentd.state.definition import SketchDefinition
from momentd.state.groups import idle_groups
from momentd.state.model import UNGROUPED, SketchState, State
from momentd.state.rows import Codes, Joiner, Rows, held_bytes
from momentd.state.windows import WindowClock

_MAX_GROUP_BYTES = 200
_EVENTS_AN_UPDATE = 20_000
_HELD_BYTES = 32 * 2**20
"""The most that a topic's sketches hold back together."""
_MOST_TOGETHER = 4
"""Sketches with the same keys share much of an update, but a step must stay short."""


class DeltaBuilder:
    """Accumulates one topic's events until the next fold, under one fixed window clock."""

    def __init__(self, state: State, topic: str, window_clock: WindowClock) -> None:
        current = state.topics[topic]
        self._topic = topic
        self._generation = current.generation
        self._window_clock = window_clock
        self._records = 0
        self._waiting: deque[tuple[str, Column]] = deque()
        self._due: deque[list[_SketchBuilder]] = deque()
        self._joiner = Joiner()
        self._held_bytes = 0
        self._sketches = {
            sketch.name: _SketchBuilder(
                sketch, current.sketches[sketch.name], state.seed, window_clock
            )
            for sketch in current.definition.sketches
        }

    @property
    def nbytes(self) -> int:
        return self._held_bytes + sum(sketch.cell_bytes for sketch in self._sketches.values())

    @property
    def waiting(self) -> int:
        """How many calls of `count_next` are known to be needed."""
        return len(self._due) + bool(self._waiting)

    def add(self, records: int, columns: Sequence[tuple[str, Column]]) -> None:
        self._records += records
        self._waiting += columns

    def count_next(self) -> None:
        """Update a few sketches that are due, or else find which the new columns make due."""
        if self._due:
            _count(self._due.popleft(), self._joiner)
            if not self._due:
                self._joiner = Joiner()
                self._measure()
        else:
            self._hold()
            is_full = self._measure() >= _HELD_BYTES
            self._schedule(each for each in self._sketches.values() if is_full or each.has_enough)

    def release(self) -> None:
        """Make all that is held back due."""
        self._hold()
        self._schedule(self._sketches.values())

    def _hold(self) -> None:
        while self._waiting:
            name, column = self._waiting.popleft()
            self._sketches[name].hold(column)

    def _measure(self) -> int:
        held = chain.from_iterable(sketch.held for sketch in self._sketches.values())
        self._held_bytes = held_bytes(held)
        return self._held_bytes

    def _schedule(self, sketches: "Iterable[_SketchBuilder]") -> None:
        alike = defaultdict(list)
        for sketch in sketches:
            if sketch.held:
                alike[tuple(rows.placement for rows in sketch.held)].append(sketch)
        self._due = deque(
            together[start : start + _MOST_TOGETHER]
            for together in alike.values()
            for start in range(0, len(together), _MOST_TOGETHER)
        )

    def finish(self, ranges: dict[int, Range], memory_limit: int | None) -> Delta:
        """The delta of everything added. The builder must not be used again."""
        self.release()
        while self._due:
            self.count_next()
        sketches = {name: sketch.finish() for name, sketch in self._sketches.items()}
        return Delta(
            self._topic,
            self._generation,
            ranges,
            self._records,
            self._window_clock,
            sketches,
            memory_limit,
        )


class _SketchBuilder:
    """An update has a fixed cost, so events are held back until their cells have enough of them.

    A cell's code is its group's place times the number of stretches, plus its stretch of time.
    """

    def __init__(
        self,
        definition: SketchDefinition,
        state: SketchState,
        seed: int,
        window_clock: WindowClock,
    ) -> None:
        self._spec = definition.spec(seed)
        self._cells: dict[int, Sketch] = {}
        self._events: Counter[int] = Counter()
        self._skipped: Counter[str] = Counter()
        self._oldest: int | None = None
        self._overflowed = 0
        self.held: list[Rows] = []
        self._held_events = self.cell_bytes = 0

        # Stretch i of the timeline lies between edges i − 1 and i.
        edges = window_clock.edges(definition.windows)
        self._edges = [NO_TIME + 1, *edges]
        self._whens: list[int | str] = ["no_time", "too_old", *edges[:-1], "future"]

        # The fold decides which new groups get a place. The slack lets replicas that met groups
        # in a different order still agree with it, while a flood of groups stays bounded.
        known = dict.fromkeys([UNGROUPED, *state.group_states])
        self._places = dict(zip(known, range(len(known)), strict=True))
        full = state.groups >= definition.max_groups and not idle_groups(
            state, definition, window_clock
        )
        self._most_places = len(known) + (0 if full else 2 * definition.max_groups)

    @property
    def has_enough(self) -> bool:
        return self._held_events >= _EVENTS_AN_UPDATE * len(self._places)

    def hold(self, column: Column) -> None:
        if column.skipped:
            self._skipped.update(column.skipped)
        if not len(column.fingerprints):
            return
        codes = self._stretches(column.times)
        if column.groups is not None:
            places = self._admit(column.group_names)
            if not places.all():
                self._overflowed += int(np.count_nonzero((places == 0).take(column.groups)))
            narrow = np.min_scalar_type(len(self._places) * len(self._whens))
            firsts = (places * len(self._whens)).astype(narrow)
            codes = firsts.take(column.groups) + codes
        self.held.append(
            Rows(column.fingerprints, column.keys, codes, column.weights, column.spread)
        )
        self._held_events += len(column.fingerprints)

    def measure(self) -> None:
        self.cell_bytes = sum(sketch.nbytes for sketch in self._cells.values())

    def finish(self) -> SketchDelta:
        groups, cells = list(self._places), []
        for code, sketch in self._cells.items():
            place, stretch = divmod(code, len(self._whens))
            cells.append(Cell(groups[place], self._whens[stretch], self._events[code], sketch))
        return SketchDelta(tuple(cells), dict(+self._skipped), self._oldest, self._overflowed)

    def _stretches(self, times: Positions) -> int | Codes:
        """The stretch of each time, or the one that they share. Notes the oldest time."""
        earliest, latest = extent(times)
        if latest != NO_TIME:
            timed = earliest if earliest != NO_TIME else int(times[times != NO_TIME].min())
            self._oldest = timed if self._oldest is None else min(timed, self._oldest)
        first, last = (bisect_right(self._edges, time) for time in (earliest, latest))
        if first == last:
            return first
        narrow = np.min_scalar_type(len(self._whens))
        if last == first + 1:  # The usual case, and far quicker than a search.
            return np.add(times >= self._edges[first], first, dtype=narrow, casting="unsafe")
        stretches = np.searchsorted(self._edges[first:last], times, side="right") + first
        return stretches.astype(narrow)

    def _admit(self, groups: Sequence[bytes]) -> Positions:
        """The place of each group; 0, that of UNGROUPED, if it gets none."""
        if max(map(len, groups)) > _MAX_GROUP_BYTES:
            groups = list(map(_shortened, groups))
        places = self._places
        for group in filterfalse(places.__contains__, groups):
            if len(places) >= self._most_places:
                break
            places[group] = len(places)
        return np.fromiter(map(places.get, groups, repeat(0)), np.int64, len(groups))

    def take_held(self) -> list[Rows]:
        held, self.held, self._held_events = self.held, [], 0
        return held

    def cell(self, code: int, events: int) -> Sketch:
        """The sketch that is about to get so many events."""
        self._events[code] += events
        if code not in self._cells:
            self._cells[code] = Sketch(self._spec)
        return self._cells[code]


def _count(builders: list[_SketchBuilder], joiner: Joiner) -> None:
    """Update the cells of sketches whose held rows have the same placement."""
    held = [builder.take_held() for builder in builders]
    first = joiner.join(held[0])
    weights = [joiner.column([rows.weights for rows in each]) for each in held]
    spreads = [joiner.column([rows.spread for rows in each]) for each in held]
    for code, rows in joiner.cells(first.codes):
        keys = first.keys if rows is None else Picked(first.keys, rows)
        update_together(
            [builder.cell(code, len(keys)) for builder in builders],
            first.fingerprints if rows is None else first.fingerprints.take(rows),
            [each if each is None or rows is None else each.take(rows) for each in weights],
            keys,
            [each if each is None or rows is None else each.take(rows) for each in spreads],
        )
    for builder in builders:
        builder.measure()


def _shortened(group: bytes) -> bytes:
    if len(group) <= _MAX_GROUP_BYTES:
        return group
    return b"%s...%s" % (group[:_MAX_GROUP_BYTES], xxhash.xxh3_64_hexdigest(group).encode())
