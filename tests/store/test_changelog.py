"""How entries are decoded: large ones in the background, and a replica's own not at all."""

import random
import threading
from types import SimpleNamespace

import pytest

from momentd.config.model import Cluster
from momentd.state import codec
from momentd.state.changes import Delta
from momentd.state.fold import fold
from momentd.state.model import State
from momentd.store import changelog
from momentd.store.changelog import Changelog, Update
from momentd.store.chunks import Entry
from tests.state.workbench import Workbench


def opened(monkeypatch, waiting):
    reader = SimpleNamespace(position=3, resume=3, poll=lambda _: iter(waiting))
    admin = SimpleNamespace(offset=lambda *_: 0, topic_ids=lambda names: dict.fromkeys(names))
    monkeypatch.setattr(changelog, "Reader", lambda *_: reader)
    monkeypatch.setattr(changelog.snapshots, "newest", lambda *_: None)
    return Changelog(None, admin, Cluster())


def test_a_snapshot_resumes_before_an_entry_that_is_still_being_decoded(monkeypatch):
    small = b"".join(codec.encode(Update(genesis=State(7))))
    large = b"".join(codec.encode(Update(genesis=State(2**63))))
    waiting = [Entry(b"small", None, small, 1, 1), Entry(b"large", None, large, 0, 2)]
    release, decode = threading.Event(), codec.decode
    monkeypatch.setattr(changelog, "_SMALL_BYTES", len(small))
    monkeypatch.setattr(
        codec, "decode", lambda d, k: (d == small or release.wait()) and decode(d, k)
    )

    log = opened(monkeypatch, waiting)
    assert list(log.poll(0)) == [(b"small", 0)]
    assert (log.position, log.snapshot().resume) == (2, 0)
    release.set()
    assert list(log.poll(60)) == [(b"large", 0)]
    assert (log.position, log.snapshot().resume) == (3, 3)


@pytest.mark.parametrize(("damage", "rejected", "state"), [(b"", 0, State(7)), (b"!", 1, None)])
def test_an_expected_entry_is_checked_but_not_decoded(monkeypatch, damage, rejected, state):
    update = Update(genesis=State(7))
    log = opened(monkeypatch, [Entry(b"own", None, b"".join(codec.encode(update)) + damage, 0, 2)])
    monkeypatch.setattr(codec, "decode", None)
    log.expect(b"own", update)
    assert (list(log.poll(0)), log.state) == ([(b"own", rejected)], state)


@pytest.mark.parametrize("weight", [None, "w"])
def test_a_replica_folds_its_own_delta_to_the_bytes_that_others_get(each_engine, weight):
    """Even weights leave the choice of candidates to the order of rows."""
    sketch = {"name": "s", "key": "k", "spread": "v", "group_by": "g", "windows": []}
    bench = Workbench(sketch | ({"weight": weight} if weight else {}))
    own = other = bench.state
    rng = random.Random(1)
    for count in (1500, 1500, 9000, 30, 1500):
        keys = [f"{n}" + "x" * (n % 300) for n in rng.sample(range(50_000), count)]
        events = [{"k": k, "v": 1, "g": rng.choice("aaab"), "w": rng.choice([1, -1])} for k in keys]
        delta = bench.feed(events)
        own = fold(own, delta.as_stored())
        other = fold(other, codec.decode(b"".join(codec.encode(delta)), Delta))
        assert b"".join(codec.encode(own)) == b"".join(codec.encode(other))
        assert rows(own) == rows(other)


def rows(state):
    held = [sketch._contents for sketch in state.topics["t"].all_sketches()]
    tables = [table for each in held for table in (each.form.table, each.pairs.table)]
    return [(table.keys.tolist(), table.values.tolist(), list(table.texts)) for table in tables]
