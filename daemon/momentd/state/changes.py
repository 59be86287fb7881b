"""The changes that a State is folded from. Replicas store them in the state topic.

Each names the generation and offsets that it expects. If the state stands elsewhere the change
is rejected whole, so one that is repeated, late or from a zombie does no harm.
"""

import msgspec
from msgspec.structs import replace

from momentd.sketches import Sketch
from momentd.sketches.sketch import as_stored
from momentd.state.definition import TopicDefinition
from momentd.state.model import Origin, Position, TopicState
from momentd.state.windows import WindowClock


class Cell(msgspec.Struct, frozen=True):
    """Events of one group that share a pane in every window.

    `when` is the first millisecond of their stretch of time, or the reason why they are outside
    every window.
    """

    group: bytes
    when: int | str
    events: int
    sketch: Sketch


class SketchDelta(msgspec.Struct, frozen=True):
    """`oldest` is the earliest event time, and `overflowed` counts events denied a group."""

    cells: tuple[Cell, ...]
    skipped: dict[str, int]
    oldest: int | None
    overflowed: int


class Range(msgspec.Struct, frozen=True, array_like=True):
    start: int
    end: Position


class Delta(msgspec.Struct, frozen=True, tag="delta"):
    """The sketches of the records in some offset ranges of one topic.

    It carries its author's window clock and memory limit, so the fold depends on nothing local.
    """

    topic: str
    generation: int
    ranges: dict[int, Range]
    records: int
    window_clock: WindowClock = msgspec.field(name="moment")
    sketches: dict[str, SketchDelta]
    memory_limit: int | None = None

    def as_stored(self) -> "Delta":
        """The delta as another replica decodes it."""
        sketches = {
            name: replace(
                part, cells=tuple(replace(c, sketch=as_stored(c.sketch)) for c in part.cells)
            )
            for name, part in self.sketches.items()
        }
        return replace(self, sketches=sketches)


class Define(msgspec.Struct, frozen=True, tag="define"):
    """Open a topic (`generation` is None), or change its definition or origin.

    With `offsets` the topic starts afresh there; `reset` then says why an older state ends.
    With `restored` the topic goes back to that state, which was kept aside at `time`.
    """

    topic: str
    generation: int | None
    definition: TopicDefinition
    origin: Origin
    time: int
    offsets: dict[int, int] | None = None
    backfilled: bool = False
    reset: str | None = None
    restored: TopicState | None = None


class Jump(msgspec.Struct, frozen=True, tag="jump"):
    """Move a partition without reading: on over deleted records, or back after a truncation."""

    topic: str
    generation: int
    partition: int
    start: int
    end: int
    time: int


class Drop(msgspec.Struct, frozen=True, tag="drop"):
    """Forget a topic."""

    topic: str
    generation: int


Change = Delta | Define | Jump | Drop
