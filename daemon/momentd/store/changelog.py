"""The state topic as a replica reads it. All replicas fold the same entries in the same order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import msgspec
from confluent_kafka import KafkaError, KafkaException

from momentd.common.background import Call
from momentd.common.errors import RunError
from momentd.common.precedence import PRECEDENCE
from momentd.config.model import Cluster
from momentd.kafka.admin import HIGH_WATERMARK, START, Admin
from momentd.kafka.clients import Clients, code
from momentd.state import codec
from momentd.state.changes import Change
from momentd.state.fold import expire, fold, nothing
from momentd.state.model import State
from momentd.state.windows import WindowClock, now_ms
from momentd.store import snapshots
from momentd.store.chunks import Entry
from momentd.store.entries import Reader

log = logging.getLogger(__name__)

# A broker may answer from metadata that is a little old, and lack a topic that is new.
_MISSING_SECONDS = 3.0
# Decoding a larger entry takes long enough to be worth a thread. Much of it needs no GIL.
_SMALL_BYTES = 2**20


class Update(msgspec.Struct, frozen=True):
    """One entry of the state topic.

    The first `genesis` in the topic is the state that all start from, and so settles the seed.
    Later ones come from replicas that started at the same time, and are ignored.
    """

    changes: tuple[Change, ...] = ()
    genesis: State | None = None


class Changelog:
    """Starts from the newest snapshot. Raises Trimmed if it must be reopened from a later one."""

    def __init__(self, clients: Clients, admin: Admin, cluster: Cluster) -> None:
        self._admin = admin
        self._topic = topic = cluster.state_topic
        self._id = self._current_id()
        self._missing_since: float | None = None
        # Records are deleted only after a snapshot covers them, so ask for the start first.
        start = admin.offset(topic, START)
        found = snapshots.newest(clients, cluster)
        if found is not None and (found.log_id != self._id or found.applied > self.end()):
            raise RunError(
                f"{topic} was truncated or created again after the snapshots in "
                f"{cluster.snapshot_topic}; save one with `momentd backup --source snapshot`, "
                "delete the state topics, and start with cluster.import_checkpoint"
            )
        resume = 0 if found is None else found.resume
        if start > resume:
            raise RunError(
                f"{topic} starts at offset {start}, and no snapshot in {cluster.snapshot_topic} "
                "covers what came before; delete the state topics to start afresh"
            )
        self.state = None if found is None else found.state
        self.snapshot_time = None if found is None else found.time
        self.applied = 0 if found is None else found.applied
        self.closed = False
        self._unfolded: deque[tuple[Entry, Call[Update] | None]] = deque()
        self._known: dict[bytes, Update] = {}
        self._reader = Reader(clients, topic, resume)

    @property
    def position(self) -> int:
        """Every entry that ends before this offset has been folded."""
        return self._unfolded[0][0].last if self._unfolded else self._reader.position

    def end(self) -> int:
        """The offset that `position` must reach for the state to hold all that is written."""
        return self._admin.offset(self._topic, HIGH_WATERMARK)

    def expect(self, entry: bytes, update: Update) -> None:
        """Say what the entry with this id would decode to, which spares that work."""
        self._known = {entry: update}

    def poll(
        self, timeout: float, meanwhile: Callable[[], None] = nothing
    ) -> Iterator[tuple[bytes, int]]:
        """Fold what has arrived. Yields each entry's id, and its count of rejected changes."""
        for entry in () if self._unfolded else self._reader.poll(timeout):
            if entry.last >= self.applied:
                is_large = len(entry.data) > _SMALL_BYTES and entry.id not in self._known
                decode = partial(self._decode, entry)
                self._unfolded.append((entry, Call(decode, "decoding") if is_large else None))
        while self._unfolded:
            entry, decoding = self._unfolded[0]
            if decoding is not None and not decoding.has_ended(timeout):
                return
            rejected = self._fold(entry, decoding, meanwhile)
            self._unfolded.popleft()
            self.applied = entry.last + 1
            yield entry.id, rejected

    def expire(self, window_clock: WindowClock) -> None:
        if self.state is not None:
            self.state = expire(self.state, window_clock)

    def check_identity(self) -> None:
        try:
            same = self._current_id() == self._id
        except KafkaException as error:
            if code(error) != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise
            self._missing_since = self._missing_since or time.monotonic()
            if time.monotonic() - self._missing_since < _MISSING_SECONDS:
                raise
            same = False
        self._missing_since = None
        if not same:
            raise RunError(f"the state topic {self._topic} was deleted while this replica ran")

    def snapshot(self) -> snapshots.Snapshot:
        assert self.state is not None
        resume = min(self._reader.resume, self.applied, *(e.first for e, _ in self._unfolded))
        return snapshots.Snapshot(now_ms(), self.state, self._id, self.applied, resume)

    def close(self) -> None:
        """Stop reading. The state stays as it is."""
        self.closed = True
        self._reader.close()

    def _current_id(self) -> str | None:
        answer = self._admin.topic_ids([self._topic])[self._topic]
        if isinstance(answer, KafkaError):
            raise KafkaException(answer)
        return answer

    def _fold(
        self, entry: Entry, decoding: Call[Update] | None, meanwhile: Callable[[], None]
    ) -> int:
        try:
            update = self._decode(entry) if decoding is None else decoding.result()
        except codec.TooNew as error:
            raise RunError(f"cannot read {self._topic}: {error}; upgrade momentd") from None
        except codec.Damaged as error:
            # Its records are read again, since the state's offsets have not moved past them.
            log.error(
                "passing over an entry at offset %d of %s: %s", entry.last, self._topic, error
            )
            return 1
        state = self.state or update.genesis
        if state is None:
            return len(update.changes)
        rejected = 0
        for change in update.changes:
            after = fold(state, change, meanwhile)
            rejected += after is None
            state = after or state
        self.state = state
        return rejected

    def _decode(self, entry: Entry) -> Update:
        if (update := self._known.pop(entry.id, None)) is not None:
            codec.verify(entry.data)  # What others pass over as damaged must not count here.
            return update
        with PRECEDENCE.taken():
            return codec.decode(entry.data, Update)
