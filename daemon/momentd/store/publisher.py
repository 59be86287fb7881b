"""A replica's writes to the state topics."""

from typing import NamedTuple

from confluent_kafka import Producer

from momentd.common.precedence import PRECEDENCE
from momentd.config.model import Cluster
from momentd.kafka.admin import Admin
from momentd.kafka.clients import TIMEOUT, Clients, timed_out
from momentd.state import codec
from momentd.state.changes import Define
from momentd.store import snapshots, state_topics
from momentd.store.changelog import Update
from momentd.store.checkpoint import Checkpoint
from momentd.store.writer import Writer

_WHOLE_STATE_TIMEOUT = 60.0


class _Writers(NamedTuple):
    """An update that holds a whole state needs a longer transaction than deltas should have."""

    deltas: Writer
    states: Writer
    snapshots: Writer


class Publisher:
    """Its methods raise KafkaException for whatever may pass."""

    def __init__(self, cluster: Cluster, clients: Clients, admin: Admin) -> None:
        self._cluster = cluster
        self._clients = clients
        self._admin = admin
        self._writers: _Writers | None = None
        self._last_writer: Writer | None = None

    @property
    def written(self) -> int:
        """The bytes of all updates so far."""
        return sum(writer.written for writer in (self._writers or ())[:2])

    def prepare(self) -> None:
        """Create or check the state topics, if that is not done yet. Call it before all else."""
        if self._writers is None:
            limit = state_topics.prepare(self._admin, self._cluster)
            timeouts = (TIMEOUT, _WHOLE_STATE_TIMEOUT, _WHOLE_STATE_TIMEOUT)
            self._writers = _Writers(*(Writer(self._clients, limit, t) for t in timeouts))

    def poll(self) -> None:
        for writer in self._writers or ():
            writer.poll()

    def recover(self) -> None:
        """End any transaction that a failure has left open."""
        assert self._writers is not None
        (self._last_writer or self._writers.deltas).connect()

    def publish(self, update: Update, aside: Checkpoint | None) -> bytes:
        """Write an update in a transaction. Returns the id of its entry."""
        assert self._writers is not None
        restores = any(isinstance(c, Define) and c.restored is not None for c in update.changes)
        cluster = self._cluster
        is_large = restores or aside is not None or update.genesis is not None
        writer = self._last_writer = self._writers.states if is_large else self._writers.deltas

        def write(producer: Producer) -> bytes:
            # State that the changes would discard must be stored before they are.
            if aside is not None:
                writer.send(producer, cluster.replaced_topic, codec.encode(aside))
                if producer.flush(_WHOLE_STATE_TIMEOUT):
                    raise timed_out()
            with PRECEDENCE.taken():
                return writer.send(producer, cluster.state_topic, codec.encode(update))

        topics = " and ".join([cluster.state_topic] + [cluster.replaced_topic] * bool(aside))
        return writer.commit(f"the topic {topics}", write)

    def save_snapshot(self, snapshot: snapshots.Snapshot) -> int:
        """Returns its size. This runs in the saver's thread, with a producer of its own."""
        assert self._writers is not None
        writer = self._writers.snapshots
        return snapshots.save(self._clients, self._admin, writer, self._cluster, snapshot)
