"""One topic's records, from the consumer to a Delta."""

from collections.abc import Collection
from dataclasses import dataclass

from momentd.events.columns import Extraction
from momentd.events.extract import Extractor
from momentd.kafka.messages import Batch, Run
from momentd.pipeline.skips import SkipLog
from momentd.state.builder import DeltaBuilder
from momentd.state.changes import Delta, Range
from momentd.state.model import Position, State
from momentd.state.windows import WindowClock


@dataclass(frozen=True)
class OffsetOutOfRange:
    """The broker does not have the offset at which a partition stands.

    `diverges` is where the broker says its log diverges from what was read. `time` is when this
    was noticed, in monotonic seconds.
    """

    topic: str
    partition: int
    offset: int
    diverges: int | None
    time: float


class TopicReader:
    """Counts some partitions of a topic, from where the state stood when it was made.

    Throwing a reader away loses nothing: its successor reads the same records again.
    """

    def __init__(
        self,
        state: State,
        topic: str,
        partitions: Collection[int],
        extractor: Extractor,
        skips: SkipLog,
    ) -> None:
        current = state.topics[topic]
        self.topic = topic
        self.generation = current.generation
        self.positions = {partition: current.position(partition) for partition in partitions}
        self.out_of_range: dict[int, OffsetOutOfRange] = {}
        self.skips = skips
        self.is_halted = False
        self._starts: dict[int, int] = {}
        self.extractor = extractor
        self._builder: DeltaBuilder | None = None

    @property
    def has_advanced(self) -> bool:
        return bool(self._starts)

    @property
    def nbytes(self) -> int:
        return self._builder.nbytes if self._builder else 0

    @property
    def waiting(self) -> int:
        """About how many steps of counting are left."""
        return self._builder.waiting if self._builder else 0

    def accept(self, batch: Batch, run: Run) -> Run | None:
        """The part of a run that is ours and new, which must be added before the next delta."""
        position, last = self.positions.get(run.partition), int(batch.offsets[run.stop - 1])
        if position is None or last < position.offset or self.is_halted:
            return None
        self.advance(run.partition, Position(last + 1, run.epoch))
        had = batch.offsets[run.start : run.stop].searchsorted(position.offset)
        return run._replace(start=run.start + int(had))

    def advance(self, partition: int, to: Position) -> None:
        """Note that every record before an offset has been taken."""
        position = self.positions.get(partition)
        if position is not None and to.offset > position.offset and not self.is_halted:
            self._starts.setdefault(partition, position.offset)
            self.positions[partition] = to

    def halt(self, unread: dict[int, int]) -> None:
        """Give back accepted records from these offsets on, and take no more."""
        self.is_halted = True
        for partition, offset in unread.items():
            self.positions[partition] = Position(offset)
            if self._starts[partition] == offset:
                del self._starts[partition]

    def add(
        self, records: int, extraction: Extraction, state: State, window_clock: WindowClock
    ) -> None:
        self._builder = self._builder or DeltaBuilder(state, self.topic, window_clock)
        self._builder.add(records, extraction.columns)

    def release(self) -> bool:
        """Hold no rows back. Returns whether any are left to count."""
        if self._builder is not None:
            self._builder.release()
        return self.waiting > 0

    def count_next(self) -> None:
        assert self._builder is not None
        self._builder.count_next()

    def delta(self, state: State, window_clock: WindowClock, memory_limit: int | None) -> Delta:
        """All that was added since the last delta."""
        builder = self._builder or DeltaBuilder(state, self.topic, window_clock)
        ranges = {p: Range(start, self.positions[p]) for p, start in self._starts.items()}
        self._starts, self._builder = {}, None
        return builder.finish(ranges, memory_limit)
