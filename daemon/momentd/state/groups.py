"""One sketch's part of the fold: cells go to groups and panes, and old panes leave."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from momentd.sketches import Sketch
from momentd.state.changes import Cell, SketchDelta
from momentd.state.definition import SketchDefinition
from momentd.state.model import UNGROUPED, GroupState, SketchState, WindowState, added
from momentd.state.windows import Window, WindowClock

_IDLE_WITHOUT_WINDOWS_MS = 3_600_000

_Parts = dict[int, list[Sketch]]
"""Sketches to be added, by the number of their pane."""


def add(
    state: SketchState,
    definition: SketchDefinition,
    delta: SketchDelta,
    window_clock: WindowClock,
    room: int,
) -> SketchState:
    """Fold in a delta. `room` is the number of groups that may have a place afterwards."""
    by_group: dict[bytes, list[Cell]] = defaultdict(list)
    for cell in delta.cells:
        by_group[cell.group].append(cell)

    group_states = dict(state.group_states)
    overflowed = Counter(max_groups=delta.overflowed)
    free = room - state.groups
    idle = [
        group for group in idle_groups(state, definition, window_clock) if group not in by_group
    ]
    for group, cells in by_group.items():
        if group != UNGROUPED and group not in group_states:
            if free > 0:
                free -= 1
            elif idle:
                _merge_into(group_states, UNGROUPED, group_states.pop(idle.pop()))
            else:
                reason = "max_groups" if room == definition.max_groups else "memory_limit"
                overflowed[reason] += sum(cell.events for cell in cells)
                group = UNGROUPED
        old = group_states.get(group)
        group_states[group] = _with_cells(old, cells, definition.windows, window_clock)

    return replace(
        state,
        group_states=group_states,
        windows=tuple(
            _window_after(before, window, delta, window_clock)
            for before, window in zip(state.windows, definition.windows, strict=True)
        ),
        counted=state.counted + sum(cell.events for cell in delta.cells),
        skipped=added(state.skipped, delta.skipped),
        overflowed=added(state.overflowed, +overflowed),
    )


def idle_groups(
    state: SketchState, definition: SketchDefinition, window_clock: WindowClock
) -> list[bytes]:
    """Groups that have had no event since the longest window began; the longest idle is last."""
    cutoff = min(
        (window.start(window_clock.first(window) - 1) for window in definition.windows),
        default=window_clock.settled - _IDLE_WITHOUT_WINDOWS_MS,
    )
    return [
        group
        for group in _by_recency(state.group_states)
        if state.group_states[group].last_seen < cutoff
    ]


def expire(
    state: SketchState, definition: SketchDefinition, window_clock: WindowClock
) -> SketchState | None:
    """The state without the panes that are too old to be shown, or None if it has none."""
    oldest = [window_clock.oldest(window) for window in definition.windows]
    changed = {}
    for group, group_state in state.group_states.items():
        pairs = list(zip(group_state.panes, oldest, strict=True))
        if any(panes and min(panes) < first for panes, first in pairs):
            kept = tuple({n: s for n, s in panes.items() if n >= first} for panes, first in pairs)
            changed[group] = replace(group_state, panes=kept)
    return replace(state, group_states=state.group_states | changed) if changed else None


def reshape(
    state: SketchState, old: Sequence[Window], new: SketchDefinition, seed: int, time: int
) -> SketchState:
    """Carry counters over to other windows, `top_keys` or `max_groups`."""
    places = {window.shape: index for index, window in enumerate(old)}
    sources = [places.get(window.shape) for window in new.windows]
    spec = new.spec(seed)

    def carried(sketch: Sketch) -> Sketch:
        return sketch if sketch.spec == spec else sketch.with_spec(spec)

    group_states = {
        group: GroupState(
            carried(group_state.all),
            tuple(
                {}
                if at is None
                else {n: carried(pane) for n, pane in group_state.panes[at].items()}
                for at in sources
            ),
            group_state.last_seen,
        )
        for group, group_state in state.group_states.items()
    }
    for group in _by_recency(group_states)[new.max_groups :]:
        _merge_into(group_states, UNGROUPED, group_states.pop(group))
    windows = (WindowState(time, False) if at is None else state.windows[at] for at in sources)
    return replace(state, group_states=group_states, windows=tuple(windows))


def _by_recency(group_states: dict[bytes, GroupState]) -> list[bytes]:
    groups = group_states.keys() - {UNGROUPED}
    return sorted(groups, key=lambda group: (group_states[group].last_seen, group), reverse=True)


def _with_cells(
    old: GroupState | None, cells: list[Cell], windows: Sequence[Window], window_clock: WindowClock
) -> GroupState:
    panes: list[_Parts] = [defaultdict(list) for _ in windows]
    for window, parts in zip(windows, panes, strict=True):
        for cell in cells:
            if isinstance(cell.when, int) and window.pane(cell.when) >= window_clock.oldest(window):
                parts[window.pane(cell.when)].append(cell.sketch)
    return _added(old, [cell.sketch for cell in cells], panes, window_clock.settled)


def _merge_into(group_states: dict[bytes, GroupState], group: bytes, new: GroupState) -> None:
    panes = [{number: [pane] for number, pane in each.items()} for each in new.panes]
    group_states[group] = _added(group_states.get(group), [new.all], panes, new.last_seen)


def _added(
    old: GroupState | None, whole: list[Sketch], panes: list[_Parts], seen: int
) -> GroupState:
    """A group with more sketches, for `all` and for the panes of each window."""
    before = [{} for _ in panes] if old is None else old.panes
    return GroupState(
        _sum(None if old is None else old.all, whole),
        tuple(
            mine | {number: _sum(mine.get(number), parts) for number, parts in more.items()}
            for mine, more in zip(before, panes, strict=True)
        ),
        seen if old is None else max(old.last_seen, seen),
    )


def _sum(old: Sketch | None, more: list[Sketch]) -> Sketch:
    parts = more if old is None else [old, *more]
    return parts[0] if len(parts) == 1 else Sketch.sum(parts)


def _window_after(
    state: WindowState, window: Window, delta: SketchDelta, window_clock: WindowClock
) -> WindowState:
    outside: Counter[str] = Counter()
    for cell in delta.cells:
        if isinstance(cell.when, str):
            outside[cell.when] += cell.events
        elif window.pane(cell.when) < window_clock.first(window):
            outside["too_old"] += cell.events
    covered_from = state.covered_from
    if state.backfilled and delta.oldest is not None:
        covered_from = min(covered_from, delta.oldest)
    return WindowState(covered_from, state.backfilled, added(state.outside, outside))
