"""The fold: a pure function from a State and a change to the next State."""

from collections.abc import Callable

from msgspec.structs import replace

from momentd.state import groups
from momentd.state.changes import Change, Define, Delta, Drop, Jump
from momentd.state.definition import SketchDefinition, counts_alike
from momentd.state.model import Position, SketchState, State, TopicState, WindowState, added
from momentd.state.windows import WindowClock


def nothing() -> None:
    """The `meanwhile` of a caller that has no other work."""


def fold(state: State, change: Change, meanwhile: Callable[[], None] = nothing) -> State | None:
    """The state after `change`, or None if the change does not start where the state stands.

    A large delta takes long, so `meanwhile` is called before each of its sketches.
    """
    topic = state.topics.get(change.topic)
    if change.generation != (topic and topic.generation):
        return None
    if isinstance(change, Define):
        state = replace(state, generation=state.generation + 1)
        return state.with_topic(change.topic, _defined(state, change.restored or topic, change))
    assert topic is not None
    if isinstance(change, Drop):
        return replace(state, topics={n: t for n, t in state.topics.items() if n != change.topic})
    if isinstance(change, Jump):
        after = _jumped(topic, change)
    else:
        after = _counted(state, topic, change, meanwhile)
    return None if after is None else state.with_topic(change.topic, after)


def expire(state: State, window_clock: WindowClock) -> State:
    """Drop the panes that no window can show again. Returns `state` itself if none."""
    changed = {}
    for name, topic in state.topics.items():
        sketches = {
            definition.name: after
            for definition in topic.definition.sketches
            if (after := groups.expire(topic.sketches[definition.name], definition, window_clock))
        }
        if sketches:
            changed[name] = replace(topic, sketches=topic.sketches | sketches)
    return replace(state, topics=state.topics | changed) if changed else state


def displaced(state: State, changes: list[Change]) -> State | None:
    """The topics of `state` from which `changes` would discard counts, to be kept aside."""
    topics = {
        change.topic: topic
        for change in changes
        if (topic := state.topics.get(change.topic)) and topic.records and _discards(topic, change)
    }
    return replace(state, topics=topics) if topics else None


def _discards(topic: TopicState, change: Change) -> bool:
    if not isinstance(change, Define):
        return isinstance(change, Drop)
    if change.offsets is not None or change.restored is not None:
        return True
    return not all(
        counts_alike(topic.definition, change.definition, name) for name in topic.sketches
    )


def _counted(
    state: State, topic: TopicState, delta: Delta, meanwhile: Callable[[], None]
) -> TopicState | None:
    for partition, span in delta.ranges.items():
        if not topic.position(partition).offset == span.start < span.end.offset:
            return None
    sketches = dict(topic.sketches)
    spare = None
    for definition in topic.definition.sketches:
        part = delta.sketches.get(definition.name)
        if part is None:
            continue
        meanwhile()
        before = sketches[definition.name]
        room = definition.max_groups
        if room and delta.memory_limit is not None:
            spare = delta.memory_limit - state.reserved_bytes if spare is None else spare
            room = min(room, before.groups + max(spare, 0) // definition.group_bytes)
        after = sketches[definition.name] = groups.add(
            before, definition, part, delta.window_clock, room
        )
        if spare is not None:
            spare -= (after.groups - before.groups) * definition.group_bytes
    positions = topic.positions | {partition: span.end for partition, span in delta.ranges.items()}
    return replace(
        topic, positions=positions, sketches=sketches, records=topic.records + delta.records
    )


def _jumped(topic: TopicState, jump: Jump) -> TopicState | None:
    if topic.position(jump.partition).offset != jump.start:
        return None
    sketches = {
        name: replace(
            sketch,
            windows=tuple(WindowState(jump.time, False, w.outside) for w in sketch.windows),
        )
        for name, sketch in topic.sketches.items()
    }
    return replace(
        topic,
        positions=topic.positions | {jump.partition: Position(jump.end)},
        sketches=sketches,
        lost=topic.lost + max(jump.end - jump.start, 0),
        resets=topic.resets if jump.end > jump.start else added(topic.resets, {"truncated": 1}),
    )


def _defined(state: State, old: TopicState | None, define: Define) -> TopicState:
    def fresh(sketch: SketchDefinition) -> SketchState:
        window = WindowState(define.time, define.backfilled)
        return SketchState(define.time, (window,) * len(sketch.windows))

    new = define.definition
    if old is None or define.offsets is not None:
        resets = {} if old is None else old.resets
        return TopicState(
            definition=new,
            generation=state.generation,
            origin=define.origin,
            positions={p: Position(offset) for p, offset in (define.offsets or {}).items()},
            sketches={sketch.name: fresh(sketch) for sketch in new.sketches},
            resets=added(resets, {define.reset: 1}) if define.reset else resets,
        )
    same_time = old.definition.reading.time == new.reading.time
    sketches = {}
    for sketch in new.sketches:
        before = old.definition.sketch(sketch.name)
        if before is not None and counts_alike(old.definition, new, sketch.name):
            kept = before.windows if same_time else ()
            sketches[sketch.name] = groups.reshape(
                old.sketches[sketch.name], kept, sketch, state.seed, define.time
            )
        else:
            sketches[sketch.name] = fresh(sketch)
    return replace(
        old, definition=new, generation=state.generation, origin=define.origin, sketches=sketches
    )
