"""From a State to a Report."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple, cast

from msgspec.structs import replace

from momentd.common.text import printable
from momentd.config.model import ComparisonConfig
from momentd.events.columns import SKIP_REASONS
from momentd.export.report import (
    Bounded,
    ComparisonReport,
    Estimates,
    KeyChange,
    KeySpread,
    Report,
    SketchReport,
    TopicReport,
    TopKey,
    WindowReport,
)
from momentd.sketches import Estimate, Sketch, Spec
from momentd.sketches.spec import obstacles_to_comparing
from momentd.state.definition import SketchDefinition
from momentd.state.model import (
    OVERFLOW_REASONS,
    RESET_REASONS,
    UNGROUPED,
    GroupState,
    SketchState,
    State,
)
from momentd.state.windows import OUTSIDE_REASONS, Window, WindowClock

OVERFLOW_GROUP = "__overflow__"
_SHARE_FOR_LATE_EVENTS = 1 / 4


@dataclass(frozen=True)
class Progress:
    """How a topic's state stands to its log.

    The state holds all that was in the topic at `complete_until`, in epoch milliseconds;
    None if that is not known.
    """

    complete_until: float | None = math.inf
    lag: int | None = None
    delay: float | None = None


@dataclass(frozen=True)
class SketchView:
    """One sketch of a state, as seen under one window clock."""

    definition: SketchDefinition
    state: SketchState
    spec: Spec
    window_clock: WindowClock

    @classmethod
    def of(
        cls, state: State, topic: str, name: str, window_clock: WindowClock
    ) -> "SketchView | None":
        found = state.topics.get(topic)
        definition = None if found is None else found.definition.sketch(name)
        if found is None or definition is None:
            return None
        return cls(definition, found.sketches[name], definition.spec(state.seed), window_clock)

    def parts(
        self, group_states: Iterable[GroupState], window: Window | None, back: int = 0
    ) -> list[Sketch]:
        """The sketches that add up to `window` (None is `all`), or to one `back` before it."""
        if window is None:
            return [group_state.all for group_state in group_states]
        index = [own.shape for own in self.definition.windows].index(window.shape)
        first = self.window_clock.first(window) - back * window.panes
        numbers = range(first, first + window.panes)
        return [g.panes[index][n] for g in group_states for n in numbers if n in g.panes[index]]

    def total(self, parts: list[Sketch]) -> Sketch:
        total = parts[0] if len(parts) == 1 else Sketch.sum(parts or [Sketch(self.spec)])
        # A sketch that was stored without its supplement does not know its number of events.
        if self.definition.selection.weight is None:
            return total.knowing(total.total_weight, unsigned=True)
        return total.knowing(self.state.counted, unsigned=False)


class _Cached(NamedTuple):
    """A result, the sketches it was computed from, when those were current, and in which round."""

    result: Any
    inputs: list[list[Sketch]]
    window_clock: WindowClock
    complete_until: float | None
    round: int


class Estimator:
    """Builds reports, and recomputes only the figures whose sketches have changed.

    When a pane ends, every window changes at once. So that this does not hold up `all`, a report
    spends about `budget` seconds on windows. They take turns, in rounds of as many reports as it
    takes, and one that waits keeps its last figures, end and coverage. Windows that have only got
    late events get a part of the budget: during a backlog that is all of them, at every fold.
    A `hurried` report gives every window only that part.
    """

    def __init__(
        self, comparisons: Sequence[ComparisonConfig] = (), budget: float = math.inf
    ) -> None:
        self._comparisons = comparisons
        self._budget = budget
        self._spent = 0.0
        self._round = 0
        self._deferred = self._hurried = False
        self.trails = False
        """Whether a window in the last report had not caught up with the end of a pane."""
        self._cache: dict[Hashable, _Cached] = {}
        self._last: dict[Hashable, _Cached] = {}

    def report(
        self,
        state: State,
        window_clock: WindowClock,
        time: float,
        progress: Mapping[str, Progress],
        hurried: bool = False,
    ) -> Report:
        """The estimates of the topics that `progress` names."""
        self._last, self._cache = self._cache, {}
        self._round += not self._deferred
        self._spent, self._deferred, self._hurried, self.trails = 0.0, False, hurried, False
        state = replace(state, topics={n: t for n, t in state.topics.items() if n in progress})
        topics = [
            self._topic(state, name, window_clock, progress[name]) for name in sorted(state.topics)
        ]
        comparisons: list[ComparisonReport] = []
        for comparison in self._comparisons:
            left, right = (
                SketchView.of(state, *side.partition("/")[::2], window_clock)
                for side in (comparison.left, comparison.right)
            )
            if left and right and not obstacles_to_comparing(left.spec, right.spec):
                comparisons += self.compare(comparison.name, left, right)
        self._last = {}
        return Report(time, tuple(topics), tuple(comparisons))

    def compare(self, name: str, left: SketchView, right: SketchView) -> list[ComparisonReport]:
        """Two sketches, each with all its groups together, in the windows that both have."""
        shapes = {window.shape for window in right.definition.windows}
        shared = [window for window in left.definition.windows if window.shape in shapes]

        def row(window: Window | None) -> ComparisonReport:
            label = "all" if window is None else window.name
            sides = [view.parts(view.state.group_states.values(), window) for view in (left, right)]

            def compute() -> object:
                ours, theirs = left.total(sides[0]), right.total(sides[1])
                join, distance, cosine, _ = ours.compare(theirs)
                shared_keys = ours.overlap(theirs).shared
                return ComparisonReport(name, label, join, distance, cosine, shared_keys)

            entry = self._cached((name, label), sides, left.window_clock, None, compute)
            return cast(ComparisonReport, entry.result)

        return [row(window) for window in (None, *shared)]

    def _topic(
        self, state: State, name: str, window_clock: WindowClock, progress: Progress
    ) -> TopicReport:
        topic = state.topics[name]
        views = (
            SketchView(sketch, topic.sketches[sketch.name], sketch.spec(state.seed), window_clock)
            for sketch in topic.definition.sketches
        )
        return TopicReport(
            topic=name,
            records=topic.records,
            lost_records=topic.lost,
            log_resets=_by_reason(topic.resets, RESET_REASONS),
            lag_records=progress.lag,
            delay_seconds=progress.delay,
            sketches=tuple(self._sketch(name, view, progress.complete_until) for view in views),
        )

    def _sketch(self, topic: str, view: SketchView, complete_until: float | None) -> SketchReport:
        state, grouped = view.state, view.definition.max_groups > 0
        groups = sorted(state.group_states) if grouped else [UNGROUPED]

        def estimates(window: Window | None) -> list[_Cached]:
            return [self._estimates(topic, view, group, window, complete_until) for group in groups]

        windows = [WindowReport("all", tuple(each.result for each in estimates(None)))]
        for window, progress in zip(view.definition.windows, state.windows, strict=True):
            entries = estimates(window)
            window_clocks = [each.window_clock for each in entries] or [view.window_clock]
            end = window.start(min(window_clock.end(window) for window_clock in window_clocks))
            known = [until for each in entries if (until := each.complete_until) is not None]
            until = min(known, default=complete_until) if len(known) == len(entries) else None
            covered = (progress.covered_from, None if complete_until is None else until)
            windows.append(
                WindowReport(
                    window=window.name,
                    estimates=tuple(each.result for each in entries),
                    end=end / 1000,
                    coverage=share(end, window.length, *covered),
                    previous_coverage=share(end - window.length, window.length, *covered),
                    events_outside=_by_reason(progress.outside, OUTSIDE_REASONS),
                )
            )
        return SketchReport(
            sketch=view.definition.name,
            since=state.since / 1000,
            counted_events=state.counted,
            skipped_events=_by_reason(state.skipped, SKIP_REASONS),
            groups=state.groups if grouped else None,
            overflow_events=_by_reason(state.overflowed, OVERFLOW_REASONS) if grouped else {},
            windows=tuple(windows),
        )

    def _estimates(
        self,
        topic: str,
        view: SketchView,
        group: bytes,
        window: Window | None,
        complete_until: float | None,
    ) -> _Cached:
        group_states = [view.state.group_states[group]] if group in view.state.group_states else []
        parts = view.parts(group_states, window)
        before = [] if window is None else view.parts(group_states, window, back=1)
        grouped = view.definition.max_groups > 0

        def compute() -> Estimates:
            sketch = view.total(parts)
            figures = _figures(sketch, group_label(group) if grouped else None)
            return figures if window is None else _with_changes(figures, sketch, view.total(before))

        key = (topic, view.definition.name, view.state.since, view.spec, grouped, group, window)
        return self._cached(
            key, [parts, before], view.window_clock, complete_until, compute, window
        )

    def _cached(
        self,
        key: Hashable,
        inputs: list[list[Sketch]],
        window_clock: WindowClock,
        complete_until: float | None,
        compute: Callable[[], object],
        window: Window | None = None,
    ) -> _Cached:
        """Folded sketches never change, so the same objects give the same figures.

        Only the figures of a `window` can wait.
        """
        last = self._last.pop(key, None)
        if last is not None and _identities(last.inputs) == _identities(inputs):
            entry = last._replace(window_clock=window_clock, complete_until=complete_until)
        elif last and window and self._must_wait(last, window, window_clock):
            entry = last
            self._deferred |= last.round < self._round
        else:
            began = monotonic()
            entry = _Cached(compute(), inputs, window_clock, complete_until, self._round)
            self._spent += (window is not None) * (monotonic() - began)
        self._cache[key] = entry
        return entry

    def _must_wait(self, last: _Cached, window: Window, window_clock: WindowClock) -> bool:
        has_moved = last.window_clock.end(window) != window_clock.end(window)
        part = 1 if has_moved and not self._hurried else _SHARE_FOR_LATE_EVENTS
        waits = last.round == self._round or self._spent > self._budget * part
        self.trails |= waits and has_moved
        return waits


def _identities(inputs: list[list[Sketch]]) -> list[list[int]]:
    return [list(map(id, sketches)) for sketches in inputs]


def _figures(sketch: Sketch, group: str | None) -> Estimates:
    pairs = sketch.distinct_pairs()
    return Estimates(
        group=group,
        exact=sketch.is_exact,
        distinct_keys=bounded(sketch.distinct()),
        total_weight=sketch.total_weight,
        second_moment=bounded(sketch.second_moment()),
        effective_keys=sketch.effective_keys(),
        frequency_variance=sketch.frequency_variance(),
        max_frequency=sketch.max_frequency(),
        top_keys=tuple(TopKey(printable(key), weight) for key, weight in sketch.top()),
        distinct_pairs=None if pairs is None else bounded(pairs),
        top_spreads=tuple(KeySpread(printable(key), bounded(n)) for key, n in sketch.top_spreads()),
    )


def _with_changes(figures: Estimates, sketch: Sketch, before: Sketch) -> Estimates:
    change, overlap = sketch.compare(before), sketch.overlap(before)
    return replace(
        figures,
        change_distance=change.distance,
        change_ratio=change.shape_change,
        key_changes=tuple(KeyChange(printable(key), gain) for key, gain in sketch.changes(before)),
        new_keys=overlap.only_self,
        vanished_keys=overlap.only_other,
    )


def bounded(estimate: Estimate) -> Bounded:
    upper = None if estimate.upper == math.inf else estimate.upper
    return Bounded(estimate.value, estimate.lower, upper)


def group_label(group: bytes) -> str:
    if group == UNGROUPED:
        return OVERFLOW_GROUP
    label = printable(group)
    return f"\\x5f{label[1:]}" if label == OVERFLOW_GROUP else label


def share(end: int, length: int, covered_from: float, covered_until: float | None) -> float | None:
    if covered_until is None:
        return None
    return max(min(end, covered_until) - max(end - length, covered_from), 0) / length


def _by_reason(counts: dict[str, int], reasons: Iterable[str]) -> dict[str, int]:
    """Counters start at 0, so that `increase()` sees the first event."""
    return dict.fromkeys(reasons, 0) | counts
