"""The store of a replica: it publishes its changes to the state topic, and folds everyone's.

Whenever anything is in doubt (a rebalance, a failed transaction, a rejected delta) it rewinds: it
forgets what it has read, folds the state topic to its end, and reads on from there.
"""

import logging
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException

from momentd.common.background import Call
from momentd.common.clock import Clock
from momentd.common.logs import Throttle
from momentd.common.units import parse_duration
from momentd.config.model import Cluster
from momentd.kafka.clients import TIMEOUT, Clients, describe
from momentd.kafka.commits import Commit
from momentd.state.changes import Change, Delta
from momentd.state.fold import displaced, nothing
from momentd.state.model import State, check_seed, new_state
from momentd.state.windows import WindowClock
from momentd.store import checkpoint
from momentd.store.changelog import Changelog, Update
from momentd.store.entries import Trimmed
from momentd.store.membership import Membership
from momentd.store.publisher import Publisher
from momentd.store.saver import Saver

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02
_RETRY_SECONDS = 0.5
# A longer transaction goes on while the source is read.
_SHORT_TRANSACTION_SECONDS = 0.02
_LOST_SECONDS = 30.0


class ReplicatedStore:
    """A `StateStore` that needs no disk."""

    def __init__(
        self,
        cluster: Cluster,
        seed: int | None,
        member: Membership,
        publisher: Publisher,
        open_changelog: Callable[[], Changelog],
        clock: Clock,
    ) -> None:
        self._cluster = cluster
        self._seed = seed
        self._member = member
        self._publisher = publisher
        self._open_changelog = open_changelog
        self._clock = clock
        self._saver = Saver("snapshot", parse_duration(cluster.snapshot_interval) / 1000, clock)
        self._throttle = Throttle(60, clock)
        self._changelog: Changelog | None = None
        self._owned = member.owned
        self._first_partition: tuple[str, int] | None = None
        self._snapshot_applied = 0
        self._next_poll = self._published_at = 0.0
        self._catch_up_to: int | None = None
        self._publishing: Call[tuple[bytes, Update | None]] | None = None
        self._in_flight: bytes | None = None
        self._failures = self._rejected = 0
        self.interval = parse_duration(cluster.publish_interval) / 1000
        self.commit: Commit | None = member.commit
        self.meanwhile: Callable[[], None] = nothing
        self.rewinds = 0
        self.replaying = True

    @property
    def state(self) -> State | None:
        return None if self._changelog is None else self._changelog.state

    @property
    def settled(self) -> bool:
        is_idle = self._publishing is None and self._in_flight is None
        return self._caught_up and is_idle and self.state is not None

    @property
    def _caught_up(self) -> bool:
        changelog, end = self._changelog, self._catch_up_to
        return changelog is not None and end is not None and changelog.position >= end

    def poll(self, connected: bool) -> None:
        now = self._clock.monotonic()
        if not connected or now < self._next_poll or not self._has_published(0):
            return
        self._next_poll = now + _POLL_SECONDS
        self._member.poll()
        self._publisher.poll()
        if self._member.owned != self._owned:
            self._owned = self._member.owned
            log.info("this replica now has %d partitions", len(self._owned))
            self._rewind()
        if self._in_flight and now - self._published_at > _LOST_SECONDS:
            log.warning("an entry has not come back from %s", self._cluster.state_topic)
            self._rewind()
        try:
            self._follow()
        except Trimmed:
            log.warning("%s has moved on; loading its newest snapshot", self._cluster.state_topic)
            self._close_changelog()
            self._rewind()
        except KafkaException as error:
            self._next_poll = self._clock.monotonic() + _RETRY_SECONDS
            self._warn("waiting for the state topics", error)
            self._rewind()

    def share(self, topics: dict[str, Collection[int]]) -> dict[str, frozenset[int]]:
        self._member.subscribe(topics)
        self._first_partition = (min(topics), 0) if topics else None
        return {
            topic: frozenset(p for p in partitions if (topic, p) in self._owned)
            for topic, partitions in topics.items()
        }

    def submit(self, changes: list[Change]) -> None:
        assert self.state is not None
        self._publish(Update(tuple(changes)), displaced(self.state, changes))

    def expire(self, window_clock: WindowClock) -> None:
        if self._changelog is not None:
            self._changelog.expire(window_clock)

    def figures(self) -> Iterator[tuple[str, float]]:
        yield from self._saver.figures(responsible=self._first_partition in self._owned)
        yield "instance_published_bytes_total", self._publisher.written
        yield "instance_publish_failures_total", self._failures
        yield "instance_rejected_deltas_total", self._rejected

    def close(self) -> None:
        self._has_published(None)
        self._member.close()
        self._saver.wait(TIMEOUT / 2)
        self._close_changelog()

    def _rewind(self) -> None:
        self.rewinds += 1
        self._catch_up_to = self._in_flight = None

    def _follow(self) -> None:
        self._publisher.prepare()
        changelog = self._current_changelog()
        if self._catch_up_to is None:
            changelog.check_identity()
            # A transaction that may have failed must end before the end offset is looked up.
            self._publisher.recover()
            self._catch_up_to = changelog.end()
        for entry, rejected in changelog.poll(0, self.meanwhile):
            if rejected:
                self._member.give_up_lost()
            if entry == self._in_flight:
                self._in_flight = None
                self._rejected += rejected
                if rejected:
                    self._rewind()
        if changelog.state is not None:
            check_seed(changelog.state, self._seed, f"the state in {self._cluster.state_topic}")
        elif self._caught_up and self._in_flight is None:
            self._publish(Update(genesis=self._genesis()), None)
        if self.settled:
            self.replaying = False
            if self._first_partition in self._owned and self._saver.due:
                self._snapshot(changelog)

    def _current_changelog(self) -> Changelog:
        if self._changelog is None or self._changelog.closed:
            changelog = self._changelog = self._open_changelog()
            self._snapshot_applied = changelog.applied
            self._saver.skip((changelog.snapshot_time or self._clock.now_ms()) / 1000)
        return self._changelog

    def _close_changelog(self) -> None:
        if self._changelog is not None and not self._changelog.closed:
            self._changelog.close()

    def _genesis(self) -> State:
        path = self._cluster.import_checkpoint
        if path is None:
            return new_state(self._seed)
        state = checkpoint.read(Path(path)).state
        check_seed(state, self._seed, f"the checkpoint {path}")
        log.info("seeding the cluster from %s", path)
        return state

    def _publish(self, update: Update, aside: State | None) -> None:
        kept = None if aside is None else checkpoint.Checkpoint(self._clock.now_ms(), aside)
        self._publishing = Call(partial(self._write, update, kept), "publishing")
        self._has_published(_SHORT_TRANSACTION_SECONDS)

    def _write(
        self, update: Update, kept: checkpoint.Checkpoint | None
    ) -> tuple[bytes, Update | None]:
        """The id of the new entry and, if it is of deltas, what it will decode to."""
        deltas = tuple(each.as_stored() for each in update.changes if isinstance(each, Delta))
        stored = Update(deltas) if 0 < len(deltas) == len(update.changes) else None
        return self._publisher.publish(stored or update, kept), stored

    def _has_published(self, within: float | None) -> bool:
        """Whether no transaction is under way. Takes note of how the last one ended."""
        if (call := self._publishing) is None or not call.has_ended(within):
            return call is None
        self._publishing = None
        try:
            self._in_flight, stored = call.result()
        except KafkaException as error:
            self._failures += 1
            self._warn("a transaction failed, so its records will be read again", error)
            self._rewind()
            return True
        self._published_at = self._clock.monotonic()
        if stored is not None and self._changelog is not None:
            self._changelog.expect(self._in_flight, stored)
        return True

    def _snapshot(self, changelog: Changelog) -> None:
        if changelog.applied == self._snapshot_applied and self._saver.failure is None:
            self._saver.skip(self._clock.now_ms() / 1000)
            return
        self._snapshot_applied = changelog.applied
        self._saver.start(partial(self._publisher.save_snapshot, changelog.snapshot()))

    def _warn(self, what: str, error: KafkaException) -> None:
        if self._throttle.allows(what):
            log.warning("%s: %s", what, describe(error))


def open_replicated_store(
    cluster: Cluster, clients: Clients, seed: int | None, clock: Clock
) -> ReplicatedStore:
    """A store on real Kafka clients."""
    admin = clients.admin()
    publisher = Publisher(cluster, clients, admin)
    open_changelog = partial(Changelog, clients, admin, cluster)
    return ReplicatedStore(cluster, seed, Membership(clients), publisher, open_changelog, clock)
