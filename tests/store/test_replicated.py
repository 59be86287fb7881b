"""The replicated store on a state topic that is a list."""

import threading
from types import SimpleNamespace

import pytest
from confluent_kafka import TopicPartition

from momentd.common.errors import UsageError
from momentd.config.model import Cluster
from momentd.kafka.clients import timed_out
from momentd.state.changes import Define, Range
from momentd.state.fold import fold
from momentd.state.model import Origin, Position
from momentd.state.windows import WindowClock
from momentd.store import replicated
from momentd.store.membership import Membership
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

    def check_identity(self, *_):
        pass

    expect = check_identity

    def poll(self, timeout, meanwhile):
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


class FakeGroup:
    """The consumer of a member."""

    def __init__(self):
        self.commits = []

    def subscribe(self, topics, **callbacks):
        self._callbacks = callbacks

    def tell(self, callback, *partitions):
        self._callbacks[callback](self, [TopicPartition("t", each) for each in partitions])

    def commit(self, offsets, asynchronous):
        self.commits.append(offsets)

    def poll(self, _):
        pass

    incremental_assign = pause = poll


class Replica:
    def __init__(self, entries, seed=7, is_classic=True):
        self.clock, self.publisher = FakeClock(), ListPublisher(entries)
        self.group = FakeGroup()
        member = Membership(
            SimpleNamespace(group="g", is_classic=is_classic, member=lambda: self.group)
        )
        member.subscribe(["t"])
        self.store = ReplicatedStore(
            Cluster(), seed, member, self.publisher, lambda: ListChangelog(entries), self.clock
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
    def share(self):
        return self.store.share({"t": range(3)})["t"]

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
    own.group.tell("on_assign", 1)
    own.clock.now += 1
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


def test_only_partitions_that_the_group_has_given_are_committed(entries):
    own = Replica(entries).settle()
    offsets = [TopicPartition("t", 0, 3), TopicPartition("t", 1, 4)]
    own.group.tell("on_assign", 0)
    own.store.commit(offsets)
    own.group.tell("on_lost", 0)
    own.store.commit(offsets)
    assert own.group.commits == [offsets[:1]]


def test_a_rebalance_rewinds(entries):
    own = Replica(entries).settle()
    own.group.tell("on_assign", 1)
    assert own.settle().store.rewinds == 1


@pytest.mark.parametrize(("given", "rewinds"), [([0, 1], 1), ([1, 2], 2), ([], 2)])
def test_lost_partitions_are_read_until_the_group_answers_again(entries, given, rewinds):
    own = Replica(entries).settle()
    own.group.tell("on_assign", 0, 1)
    own.settle().group.tell("on_lost", 0, 1)
    assert (own.settle().share, own.store.rewinds) == ({0, 1}, 1)
    own.group.tell("on_assign", *given)
    assert (own.settle().share, own.store.rewinds) == (set(given), rewinds)


@pytest.mark.parametrize("old_owner_wins", [True, False])
def test_lost_partitions_are_given_up_once_two_replicas_read_them(entries, old_owner_wins):
    old, new = Replica(entries).settle(), Replica(entries).settle()
    old.group.tell("on_assign", 0)
    old.group.tell("on_lost", 0)
    new.group.tell("on_assign", 0)
    both = [old.settle(), new.settle()]
    for each in both if old_owner_wins else both[::-1]:
        each.count(3)
    assert [(each.settle().share, each.records) for each in both] == [(set(), 3), ({0}, 3)]


def test_under_the_consumer_protocol_lost_partitions_are_given_up_at_once(entries):
    own = Replica(entries, is_classic=False).settle()
    own.group.tell("on_assign", 0)
    own.settle().group.tell("on_lost", 0)
    assert own.settle().share == set()


def test_another_seed_is_refused(entries):
    with pytest.raises(UsageError, match="seed differs"):
        Replica(entries, seed=8).settle()
