"""A large entry is decoded in the background, and counts as unread until it has been folded."""

import threading
from types import SimpleNamespace

from momentd.config.model import Cluster
from momentd.state import codec
from momentd.state.model import State
from momentd.store import changelog
from momentd.store.changelog import Changelog, Update
from momentd.store.chunks import Entry


def test_a_snapshot_resumes_before_an_entry_that_is_still_being_decoded(monkeypatch):
    small = b"".join(codec.encode(Update(genesis=State(7))))
    large = b"".join(codec.encode(Update(genesis=State(2**63))))
    waiting = [Entry(b"small", None, small, 1, 1), Entry(b"large", None, large, 0, 2)]
    reader = SimpleNamespace(position=3, resume=3, poll=lambda _: iter(waiting))
    admin = SimpleNamespace(offset=lambda *_: 0, topic_ids=lambda names: dict.fromkeys(names))
    release, decode = threading.Event(), codec.decode
    monkeypatch.setattr(changelog, "_SMALL_BYTES", len(small))
    monkeypatch.setattr(changelog, "Reader", lambda *_: reader)
    monkeypatch.setattr(changelog.snapshots, "newest", lambda *_: None)
    monkeypatch.setattr(
        codec, "decode", lambda d, k: (d == small or release.wait()) and decode(d, k)
    )

    log = Changelog(None, admin, Cluster())
    assert list(log.poll(0)) == [(b"small", 0)]
    assert (log.position, log.snapshot().resume) == (2, 0)
    release.set()
    assert list(log.poll(60)) == [(b"large", 0)]
    assert (log.position, log.snapshot().resume) == (3, 3)
