"""Partitions with a backlog take turns, and only one that has had room counts as stuck."""

import pytest

from momentd.config.load import config_from_data
from momentd.kafka.clients import Clients
from momentd.kafka.fetchers import open_fetcher
from momentd.pipeline import extraction
from momentd.pipeline.source import Source
from momentd.pipeline.turns import Turns
from momentd.state.fold import fold
from tests.state.workbench import Workbench
from tests.support.configs import keyed
from tests.support.fakes import FakeClock, FakeLog
from tests.support.waiting import wait_for


class Backlog:
    def __init__(self, *ends):
        self.clock = FakeClock()
        self.turns = Turns(self.clock)
        self.ends, self.offsets = ends, [0] * len(ends)
        self.after(0)

    def after(self, seconds, *read):
        """Reads ten records of some partitions. Returns the stuck one, if any."""
        self.clock.now += seconds
        for partition in read:
            self.offsets[partition] += 10
        unread = map(range, self.offsets, self.ends)
        return self.turns.watch({("t", p): each for p, each in enumerate(unread) if each})

    @property
    def resting(self):
        return sorted(partition for _, partition in self.turns.resting)


def test_partitions_rest_until_each_has_had_a_turn():
    backlog, seen = Backlog(100, 100, 100), []
    for partition in (0, 1, 2, 0):
        backlog.after(3, partition)
        seen.append(backlog.resting)
    assert seen == [[0], [0, 1], [], [0]]


@pytest.mark.parametrize(
    ("ends", "read"), [((100, 100), (0, 1)), ((15, 100), (0,)), ((99, 0), (0,))]
)
def test_none_rests_unless_it_would_keep_another_waiting(ends, read):
    backlog = Backlog(*ends)
    backlog.after(3, *read)
    assert backlog.resting == []


def test_a_rest_ends_as_soon_as_the_others_have_nothing_to_give():
    backlog = Backlog(100, 100)
    backlog.after(3, 0)
    for has_batch in (False, True, False):
        backlog.turns.note_fetch(has_batch, 0.1)
    assert backlog.resting == [0]
    backlog.turns.note_fetch(False, 0.1)
    assert backlog.resting == []


def test_a_partition_is_stuck_only_if_the_consumer_ran_dry():
    backlog = Backlog(1000, 1000)
    backlog.turns.note_fetch(False, 0.02)
    assert backlog.after(31, 0) is None
    backlog.turns.note_fetch(False, 0.2)
    assert backlog.after(31) == ("t", 1)


def test_a_real_backlog_is_read_evenly_and_once(kafka, each_engine, monkeypatch):
    monkeypatch.setattr(extraction, "_MOST_RECORDS", 3000)
    partitions, each = frozenset(range(4)), 60_000
    name = kafka.create_topic(partitions=len(partitions))
    kafka.produce(name, keyed(range(each * len(partitions))), config={"batch.size": 16_000})
    # One batch fills an answer, and one answer the queue.
    small = dict.fromkeys(["message.max.bytes", "fetch.max.bytes"], 16_000)
    properties = {"bootstrap.servers": kafka.bootstrap, "queued.min.messages": 1, **small}
    config = config_from_data({"kafka": properties, "topics": [{"name": name}]})
    bench, clock = Workbench({"name": "s", "key": "k"}), FakeClock()
    state = bench.state.with_topic(name, bench.topic)
    metadata = FakeLog(**{name: []}).metadata(clock)
    metadata.ends[name] = dict.fromkeys(partitions, each)
    source = Source(config, lambda: open_fetcher(Clients(config)), clock)
    source.follow(state, bench.window_clock, {name: partitions})
    offsets = []

    def read_a_batch():
        nonlocal state
        source.watch(metadata)
        source.fetch(0.5)
        source.advance(state, bench.window_clock)
        for delta in source.deltas(state, bench.window_clock):
            state = fold(state, delta)
        clock.now += 2
        offsets.append([state.topics[name].position(p).offset for p in partitions])
        return min(offsets[-1]) == each

    try:
        wait_for(read_a_batch, 120)
    finally:
        source.close()
    assert min(next(some for some in offsets if max(some) == each)) > each / 4
    counted = state.topics[name].sketches["s"]
    assert counted.counted == counted.group_states[b""].all.total_weight == each * len(partitions)
