"""The consumer of the source topics. It starts each partition where the state stands."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka import TopicPartition as Partition

from momentd.common.clock import Clock
from momentd.common.errors import RunError, SettingError
from momentd.common.logs import Throttle
from momentd.config.model import Config
from momentd.events.columns import Unavailable
from momentd.events.formats.registry import Pending
from momentd.kafka.commits import Commit
from momentd.kafka.fetchers import Fetcher
from momentd.kafka.messages import RecordParts, Run
from momentd.kafka.metadata import Metadata
from momentd.pipeline.counting import SlicedCounting
from momentd.pipeline.extraction import Extracted, ExtractionThread
from momentd.pipeline.notices import NoticeHandler
from momentd.pipeline.python_records import PythonRecords
from momentd.pipeline.reader import OffsetOutOfRange, TopicReader
from momentd.pipeline.skips import SkipLog
from momentd.pipeline.turns import Place, Turns
from momentd.state.changes import Change
from momentd.state.model import Origin, State
from momentd.state.windows import WindowClock

log = logging.getLogger(__name__)

_COUNT_BYTES = 8 * 2**20
_DELTA_BYTES = 64 * 2**20
_PREFETCH_SECONDS = 0.002
_LAST_COMMIT_SECONDS = 2.0
_PAUSE_SECONDS = 5.0
_LOOKUP_PAUSE_SECONDS = 1.0


class Source:
    """All calls come from one thread."""

    def __init__(self, config: Config, open_fetcher: Callable[[], Fetcher], clock: Clock) -> None:
        self._config = config
        self._open_fetcher = open_fetcher
        self._clock = clock
        self._fetcher: Fetcher | None = None
        self._readers: dict[str, TopicReader] = {}
        self._origins: dict[str, Origin] = {}
        self._skips: dict[str, SkipLog] = {}
        self._paused_until: dict[str, float] = {}
        self._extracting = ExtractionThread()
        self._counting = SlicedCounting()
        self._batches_counted = self._batches_wanted = 0.0  # Since the fetcher was last emptied.
        self._turns = Turns(clock)
        self._assigned: set[Place] = set()
        self._resting = self._turns.resting
        self._notices = NoticeHandler(clock)
        self._throttle = Throttle(60, clock)
        self.full = False
        """The pending deltas have grown large, and should be taken before more is read."""
        self.has_batch = False
        """The last `fetch` gathered a whole batch, and `advance` has not taken it yet."""
        self.consumed = 0
        self.python_records = PythonRecords(clock)

    @property
    def assigned(self) -> int:
        """How many partitions it reads. Any thread may ask."""
        return sum(len(reader.positions) for reader in list(self._readers.values()))

    @property
    def is_extracting(self) -> bool:
        return self._extracting.is_running

    @property
    def is_counting(self) -> bool:
        """Whether part of a batch is left for `count_slice`."""
        return self._counting.busy

    @property
    def paused(self) -> set[str]:
        return set(self._paused_until)

    @property
    def out_of_range(self) -> list[OffsetOutOfRange]:
        return [
            fault for reader in self._readers.values() for fault in reader.out_of_range.values()
        ]

    def reconfigure(self, config: Config) -> None:
        """Readers that are running keep their registry settings until they are restarted."""
        self._config, self._skips = config, {}

    def follow(
        self, state: State, window_clock: WindowClock, shares: Mapping[str, frozenset[int]]
    ) -> None:
        """Read these partitions. The state must hold every delta that was taken."""
        for name, reader in list(self._readers.items()):
            is_spent = reader.is_halted and not reader.has_advanced
            if reader.positions.keys() != shares.get(name) or is_spent:
                self._stop(name)
        self._drop_outdated(state)
        origins = {name: topic.origin for name, topic in state.topics.items()}
        if any(self._origins.get(name, origin) != origin for name, origin in origins.items()):
            self._reconnect()  # A client remembers the leader epochs of the log that is gone.
        self._origins |= origins
        self.python_records.follow(shares)
        self._skips = {name: skips for name, skips in self._skips.items() if name in shares}
        self._paused_until = {n: t for n, t in self._paused_until.items() if n in shares}
        idle = [name for name in shares if shares[name] and name not in self._readers]
        if due := [
            name for name in idle if self._clock.monotonic() >= self._paused_until.get(name, 0)
        ]:
            # What was fetched for an earlier reader does not begin where the new one stands.
            self.advance(state, window_clock)
            for name in due:
                self._start(state, name, shares[name])
            assert self._fetcher is not None
            self._fetcher.want(self._wanted(state))

    def _wanted(self, state: State) -> RecordParts:
        extractors = [reader.extractor for reader in self._readers.values()]
        return RecordParts(
            timestamps=any(r.extractor.needs_timestamps for r in self._readers.values()),
            keys=any(extractor.needs_keys for extractor in extractors),
            headers=any(extractor.needs_headers for extractor in extractors),
        )

    def _drop_outdated(self, state: State) -> None:
        """Stop reading topics that have been redefined or dropped."""
        for name, reader in list(self._readers.items()):
            if name not in state.topics or state.topics[name].generation != reader.generation:
                self._stop(name)

    def clear(self) -> None:
        """Stop reading, and forget all that no delta has taken."""
        self.restart(list(self._readers))

    def restart(self, topics: Iterable[str]) -> None:
        """Stop reading these topics, so that the next `follow` starts them from the state."""
        for name in self._readers.keys() & topics:
            self._stop(name)

    def fetch(self, timeout: float) -> None:
        """Gather records until there is a whole batch, or for about `timeout` seconds."""
        self.has_batch = False
        if self._fetcher is None:
            self._clock.sleep(timeout)
            return
        self.has_batch = self._fetcher.fill(self._extracting.batch_records, _COUNT_BYTES, timeout)
        self._turns.note_fetch(self.has_batch, timeout)
        self.has_batch |= self._resting != self._turns.resting  # A turn begins with a new batch.

    def prefetch(self, pace: float, more: float = 0) -> None:
        """Gather what has arrived, up to `pace` batches for each one counted, and so many more."""
        self._batches_wanted = max(self._batches_wanted, self._batches_counted * pace) + more
        if self._fetcher is not None:
            records = int(self._extracting.batch_records * self._batches_wanted)
            self._fetcher.fill(records, _COUNT_BYTES, _PREFETCH_SECONDS)

    def advance(self, state: State, window_clock: WindowClock) -> None:
        """Start to extract what was fetched, and queue the previous batch for `count_slice`."""
        done = self._finish(state)
        if self._fetcher is None:
            return
        batch = self._fetcher.take()
        self._batches_counted = self._batches_wanted = 0.0
        self.has_batch = False
        self.consumed += len(batch.offsets)
        work: dict[TopicReader, list[Run]] = defaultdict(list)
        for run in batch.runs:
            reader = self._readers.get(run.topic)
            if reader is not None and (accepted := reader.accept(batch, run)):
                work[reader].append(accepted)
        for notice in batch.notices:
            self._notices.handle(notice, self._readers.get(notice.topic), self._fetcher.consumer)
        if work:
            self._extracting.start(batch, work)
        if self._resting != self._turns.resting:
            self._take_turns()
        self._queue_for_counting(done, state, window_clock)

    def drain(self, state: State, window_clock: WindowClock) -> None:
        """Leave the batch that is being extracted, and all rows held back, to `count_slice`."""
        self._queue_for_counting(self._finish(state), state, window_clock)
        self._counting.start(reader for reader in self._readers.values() if reader.release())

    def count_slice(self) -> None:
        """Count for a short while."""
        self._batches_counted += self._counting.count_slice()
        if not self.is_counting:
            self._extracting.pace(self._counting.seconds)
            self.full = sum(reader.nbytes for reader in self._readers.values()) >= _DELTA_BYTES

    def deltas(self, state: State, window_clock: WindowClock) -> list[Change]:
        """Hand over every batch that `advance` has started."""
        self.drain(state, window_clock)
        self.full = False
        busy = [reader for reader in self._readers.values() if reader.has_advanced]
        for reader in busy:
            reader.skips.diagnose()
        return [
            reader.delta(state, window_clock, self._config.memory_limit_bytes) for reader in busy
        ]

    def watch(self, metadata: Metadata) -> None:
        """Give every partition its turn. Start over with a new client if one is stuck."""
        waiting = {
            (name, partition): range(position.offset, end)
            for name, reader in self._readers.items()
            for partition, position in reader.positions.items()
            if position.offset
            < (end := metadata.ends.get(name, {}).get(partition, position.offset))
        }
        if stuck := self._turns.watch(waiting):
            place = {"topic": stuck[0], "partition": stuck[1], "offset": waiting[stuck].start}
            message = "%s partition %d does not move from offset %d; reconnecting"
            log.warning(message, *place.values(), extra=place)
            self._reconnect()

    def commit(self, state: State, as_member: Commit | None) -> None:
        """Tell the group where the state stands. This serves lag tools only, and may fail."""
        offsets = [
            Partition(name, partition, offset)
            for name, reader in self._readers.items()
            for partition in reader.positions
            if (offset := state.topics[name].position(partition).offset) >= 0
        ]
        if offsets and self._fetcher is not None:
            (as_member or self._fetcher.committer.commit)(offsets)

    def close(self) -> None:
        self._extracting.close()
        if self._fetcher is not None:
            self._fetcher.committer.close(_LAST_COMMIT_SECONDS)
        self._reconnect()

    def _reconnect(self) -> None:
        if self._fetcher is not None:
            self._fetcher.close()
        self._fetcher, self._readers, self._origins, self._assigned = None, {}, {}, set()

    def _finish(self, state: State) -> list[Extracted]:
        """Wait for the batch that is being extracted. Gives the parts that still have a reader."""
        self._drop_outdated(state)
        done = [
            p for p in self._extracting.finish() if self._readers.get(p.reader.topic) is p.reader
        ]
        for part in done:
            name = part.reader.topic
            if part.unread:
                part.reader.halt(part.unread)
            if isinstance(part.result, Unavailable):
                if self._throttle.allows((name, "paused")):
                    message = "%s is paused, and loses nothing: %s"
                    log.warning(message, name, part.result, extra={"topic": name})
                is_asking = isinstance(part.result, Pending)
                pause = _LOOKUP_PAUSE_SECONDS if is_asking else _PAUSE_SECONDS
                self._paused_until[name] = self._clock.monotonic() + pause
                self._stop(name)
            elif self._paused_until.pop(name, None):
                log.info("%s is being read again", name, extra={"topic": name})
        return done

    def _queue_for_counting(
        self, done: list[Extracted], state: State, window_clock: WindowClock
    ) -> None:
        if not done:
            return
        for reader, records, result, place, *_ in done:
            if not isinstance(result, Unavailable):
                reader.skips.note(result, place)
                self.python_records.note(reader.topic, records, result.by_python)
                reader.add(records, result, state, window_clock)
        self._counting.start(part.reader for part in done)

    def _start(self, state: State, name: str, partitions: frozenset[int]) -> None:
        definition = state.topics[name].definition
        try:
            extractor = definition.extractor(state.seed, self._config.schema_registry, name)
        except SettingError as error:
            raise RunError(f"{name}: {error.key}: {error}") from None
        skips = self._skips.setdefault(name, SkipLog(name, definition.time_field))
        reader = self._readers[name] = TopicReader(state, name, partitions, extractor, skips)
        self._fetcher = self._fetcher or self._open_fetcher()
        self._assign({(name, partition) for partition in reader.positions})

    def _stop(self, name: str) -> None:
        self._unassign({place for place in self._assigned if place[0] == name})
        del self._readers[name]

    def _take_turns(self) -> None:
        """Call it when nothing is gathered, so that a partition goes on where its reader stands."""
        places = {(name, p) for name, reader in self._readers.items() for p in reader.positions}
        self._resting = self._turns.resting
        self._unassign(self._assigned & self._resting)
        self._assign(places - self._assigned - self._resting)

    def _assign(self, places: set[Place]) -> None:
        if self._fetcher is None or not places:
            return
        consumer = self._fetcher.consumer
        starts = [(name, p, self._readers[name].positions[p]) for name, p in sorted(places)]
        consumer.incremental_assign([Partition(name, p, at.offset) for name, p, at in starts])
        self._assigned |= places
        for name, partition, at in starts:
            # Only a seek makes the broker check the epoch, and so notice a log that was cut and has
            # grown back. It fails if the offset is out of range already, which is reported anyway.
            if at.epoch is not None:
                with suppress(KafkaException):
                    consumer.seek(Partition(name, partition, at.offset, "", at.epoch))

    def _unassign(self, places: set[Place]) -> None:
        if self._fetcher is not None and places:
            self._fetcher.consumer.incremental_unassign([Partition(*place) for place in places])
            self._assigned -= places
