"""The main loop with the real source and reconciler, on a fake log and a fake clock."""

import gzip
from itertools import groupby
from types import SimpleNamespace

import pytest

from momentd.events import allowance
from momentd.events.columns import Column
from momentd.pipeline import counting
from momentd.runtime import loop
from momentd.runtime.loop import Phase
from momentd.state import groups
from tests.runtime.rig import config


def test_a_delta_goes_through_every_phase_in_order(rig):
    own = rig.produce(7000).start()
    own.run(0.6)
    phases = [phase for phase, _ in groupby(own.phases)]
    assert phases[:5] == [Phase[n] for n in ["FETCHING", "EXTRACTING"] * 2 + ["COUNTING"]]
    assert phases[-4:] == [Phase[n] for n in ("SEALING", "DRAINING", "SUBMITTING", "FETCHING")]
    own.run(0.2)
    assert (len(own.folds), own.counted, own.fetcher.committed["t"]) == (1, 7000, 7000)
    assert own.loop.status == (True, {"t": "reading", "other": "reading"})


def test_an_unsettled_store_gets_no_delta_and_blocks_an_old_one(rig):
    own = rig.produce(10).start()
    own.run(0.2)
    own.store.settled = False
    own.run(20)
    assert (own.counted, own.loop.phase) == (0, Phase.FETCHING)
    own.run(10)
    assert (own.counted, own.loop.phase) == (0, Phase.BLOCKED)
    own.store.settled = True
    own.run(1)
    assert (len(own.folds), own.counted) == (1, 10)


def test_a_fold_that_is_longer_than_the_interval_leaves_time_to_read(rig, monkeypatch):
    own, submitted = rig.start().run(), []
    submit = own.store.submit

    def slowly(changes):
        own.clock.now += 2
        submitted.append(own.clock.now)
        submit(changes)

    monkeypatch.setattr(own.store, "submit", slowly)
    while len(submitted) < 3:
        own.produce(1).run(0.05)
    assert 3 <= submitted[2] - submitted[1] < 3.3


def test_a_rewind_reads_again_and_counts_once(rig):
    own = rig.produce(7000).start()
    own.run(0.2)
    assert (own.source.consumed, own.counted) == (6000, 0)
    own.store.rewinds += 1
    own.run(2)
    assert own.source.consumed > 7000 == own.counted


def test_finishing_submits_what_was_fetched(rig):
    own = rig.produce(10).start()
    own.run(0.2)
    own.loop.finish()
    assert (own.counted, own.fetcher.committed["t"]) == (10, 10)


def test_deleted_records_are_jumped_over_and_counted_as_lost(rig):
    own = rig.produce(10).start()
    own.run(1)
    own.log.topics["t"] *= 3
    own.log.starts["t"] = 25
    own.run(2)
    assert (own.counted, own.store.state.topics["t"].lost) == (15, 15)


def test_a_store_that_is_a_member_of_the_group_commits_its_offsets(rig):
    own, commits = rig.produce(10).start(), []
    own.store.commit = commits.append
    own.run(1)
    assert {each.topic: each.offset for each in commits[-1]} == {"t": 10, "other": 0}
    assert (own.counted, own.fetcher.committed) == (10, {})


def test_a_new_config_misses_and_repeats_no_record(rig):
    rig.produce(7000).start().run(0.2)
    rig.loop.reconfigure(config(sketches={"s": "k", "new": "j"}))
    rig.run().produce(5).run()
    assert rig.counted == 7005
    assert 5 <= rig.counts()["new"] < 7005


def test_a_pattern_that_matches_nothing_says_so(rig, caplog):
    rig.start(config("x.*")).run()
    assert rig.loop.status.topics == {"x.*": "waiting", "other": "reading"}
    assert caplog.text.count("no topic matches the pattern x.*") == 1


def test_records_that_each_hold_many_events_are_read_in_parts(rig, monkeypatch):
    monkeypatch.setattr(allowance, "_COLUMN_BYTES", 2**20)
    held, join = [], Column.join
    monkeypatch.setattr(Column, "join", lambda parts: held.append(join(parts)) or held[-1])
    rig.log.topics["t"] = [gzip.compress(b'{"k":%d}\n' % n * 5000) for n in range(40)]
    rig.produce(10).start().run(60)
    topic = rig.store.state.topics["t"]
    assert (topic.records, rig.counted, topic.position(0).offset) == (50, 200_010, 50)
    assert max(len(column.times) for column in held) <= 50_000


def test_a_long_fold_stops_to_fetch(rig, monkeypatch):
    own, add = rig.start(config(sketches={f"s{n}": "k" for n in range(20)})).run(), groups.add
    gathered = []

    def slowly(*arguments):
        own.produce(1000).clock.now += 0.06
        gathered.append(len(own.fetcher._values))
        return add(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(groups, "add", slowly)
        own.produce(1)
        while not own.folds:
            own.run(0.001)
    assert gathered == sorted(set(gathered))
    assert own.watchdog.longest_pause < 0.07
    assert set(own.run(5).counts().values()) == {20_001}


def test_counting_gives_way_for_half_a_second_a_delta(rig, monkeypatch):
    monkeypatch.setattr(counting, "_SLICE_SECONDS", 0)
    own, waits = rig.produce(200_000).start(config(sketches={"s": "k", "other": "j"})), []
    own.store.interval = 10

    def give_way(seconds):
        waits.append(max(seconds, 0))
        own.clock.now += waits[-1]

    monkeypatch.setattr(loop, "PRECEDENCE", SimpleNamespace(give_way=give_way))
    own.run(5)
    assert (sum(waits), max(waits) <= 0.08) == (pytest.approx(0.5), True)
    assert own.source.consumed > 150_000
