"""The replicated store on a state topic that is a list."""

import threading
from types import SimpleNamespace

import pytest

from momentd.common.errors import UsageError
from momentd.config.model import Cluster
from momentd.kafka.clients import timed_out
from momentd.state.changes import Define, Range
from momentd.state.fold import fold
from momentd.state.model import Origin, Position
from momentd.state.windows import WindowClock
from momentd.store import replicated
from momentd.store.replicated import ReplicatedStore
from tests.state.workbench import NOON, definition_of, make_delta
from tests.support.fakes import FakeClock
from tests.support.waiting import wait_for


class ListChangelog:
    snapshot_time = state = None
    closed = False
    position = applied = 0

    def __init__(self, entries):
        self._entries = entries

    def end(self):
        return len(self._entries)

    def check_identity(self):
        pass

    def poll(self, timeout):
        for update in self._entries[self.position :]:
            self.state, rejected = self.state or update.genesis, 0
            for change in update.changes:
                after = fold(self.state, change)
                self.state, rejected = after or self.state, rejected + (after is None)
            self.position += 1
            yield b"%d" % self.position, rejected


class ListPublisher:
    written = 0
    fails = False

    def __init__(self, entries):
        self._entries = entries

    def prepare(self):
        pass

    recover = poll = prepare

    def publish(self, update, aside):
        self._entries.append(update)
        if self.fails:
            raise timed_out()
        return b"%d" % len(self._entries)


class Replica:
    def __init__(self, entries, seed=7):
        self.clock, self.publisher = FakeClock(), ListPublisher(entries)
        self.commits = []
        self.member = SimpleNamespace(
            owned=frozenset(), poll=lambda: None, commit=self.commits.append
        )
        self.store = ReplicatedStore(
            Cluster(), seed, self.member, self.publisher, lambda: ListChangelog(entries), self.clock
        )

    def settle(self):
        for _ in range(3):
            self.clock.now += 1
            self.store.poll(connected=True)
        assert self.store.settled
        return self

    def count(self, stop):
        ranges = {0: Range(0, Position(stop))}
        events = [{"k": 1}] * stop
        self.store.submit([make_delta(self.store.state, events, WindowClock.at(NOON), ranges)])

    @property
    def records(self):
        return self.store.state.topics["t"].records


@pytest.fixture
def entries(monkeypatch):
    monkeypatch.setattr(replicated, "_SHORT_TRANSACTION_SECONDS", None)
    entries = []
    definition = definition_of({"name": "s", "key": "k"})
    Replica(entries).settle().store.submit([Define("t", None, definition, Origin(), NOON, {})])
    return entries


def test_nothing_is_asked_of_kafka_before_it_has_answered(entries):
    own = Replica(entries)
    own.store.poll(connected=False)
    assert (own.store.state, own.store.replaying) == (None, True)
    assert not own.settle().store.replaying


def test_a_delta_is_in_the_state_once_it_has_come_back(entries):
    own = Replica(entries).settle()
    own.count(3)
    assert (own.store.settled, own.records) == (False, 0)
    assert (own.settle().records, own.store.rewinds) == (3, 0)


def test_a_long_transaction_holds_up_rebalances_but_not_the_caller(entries, monkeypatch):
    own, release = Replica(entries).settle(), threading.Event()
    publish = own.publisher.publish
    own.publisher.publish = lambda *arguments: release.wait() and publish(*arguments)
    monkeypatch.setattr(replicated, "_SHORT_TRANSACTION_SECONDS", 0)
    own.count(3)
    own.member.owned, own.clock.now = frozenset([("t", 1)]), own.clock.now + 1
    own.store.poll(connected=True)
    assert (own.store.settled, own.store.rewinds) == (False, 0)

    release.set()
    wait_for(lambda: own.store.poll(connected=True) or own.store.rewinds)
    assert own.settle().records == 3


def test_of_two_owners_the_first_wins_and_the_second_rewinds(entries):
    first, second = Replica(entries).settle(), Replica(entries).settle()
    first.count(3)
    second.count(5)
    assert [(r.settle().records, r.store.rewinds) for r in (first, second)] == [(3, 0), (3, 1)]
    assert dict(second.store.figures())["instance_rejected_deltas_total"] == 1


def test_a_failed_transaction_rewinds_to_whatever_it_did_write(entries):
    own = Replica(entries).settle()
    own.publisher.fails = True
    own.count(3)
    assert (own.store.rewinds, own.store.settled) == (1, False)
    assert own.settle().records == 3


def test_the_offsets_of_its_own_partitions_are_committed_from_the_state(entries):
    own = Replica(entries)
    own.member.owned = frozenset([("t", 0), ("gone", 0)])
    own.settle().count(3)
    own.settle().settle()
    assert [[(p.topic, p.offset) for p in each] for each in own.commits] == [[("t", 0)], [("t", 3)]]


def test_a_rebalance_rewinds(entries):
    own = Replica(entries).settle()
    own.member.owned = frozenset([("t", 1)])
    assert own.settle().store.rewinds == 1


def test_another_seed_is_refused(entries):
    with pytest.raises(UsageError, match="seed differs"):
        Replica(entries, seed=8).settle()
