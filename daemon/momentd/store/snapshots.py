"""Snapshots of the folded state topic: where a replica starts, and what lets old entries go.

A snapshot's record key holds its `applied` and `resume` offsets (two u64, little-endian), so the
newest can be picked without decoding any.
"""

import logging
import struct
from contextlib import closing
from typing import NamedTuple

import msgspec
from confluent_kafka import KafkaException

from momentd.common.errors import RunError
from momentd.common.precedence import PRECEDENCE
from momentd.config.model import Cluster
from momentd.kafka.admin import Admin
from momentd.kafka.clients import Clients, describe
from momentd.state import codec
from momentd.state.model import State
from momentd.store.chunks import Entry
from momentd.store.entries import Reader, Trimmed
from momentd.store.state_topics import delete_before
from momentd.store.writer import Writer

log = logging.getLogger(__name__)

KEY = struct.Struct("<QQ")
_KEPT = 2


class Snapshot(msgspec.Struct, frozen=True):
    """The fold of every entry that ends before `applied` in the state topic with id `log_id`.

    No later entry begins before `resume`. `time` is in epoch milliseconds.
    """

    time: int
    state: State
    log_id: str | None
    applied: int
    resume: int


class _Stored(NamedTuple):
    applied: int
    resume: int
    entry: Entry


def newest(clients: Clients, cluster: Cluster) -> Snapshot | None:
    kept, _ = _read(clients, cluster)
    return codec.decode(kept[0].entry.data, Snapshot) if kept else None


def save(
    clients: Clients, admin: Admin, writer: Writer, cluster: Cluster, snapshot: Snapshot
) -> int:
    """Store a snapshot, and delete what the newest two cover. Returns its size."""
    topic, before = cluster.snapshot_topic, writer.written
    # 1. Write it. Readers pass over one that is not whole.
    key = KEY.pack(snapshot.applied, snapshot.resume)
    pieces = PRECEDENCE.behind(codec.encode(snapshot))
    writer.commit(f"the topic {topic}", lambda producer: writer.send(producer, topic, pieces, key))
    try:
        _trim(clients, admin, cluster)
    except (KafkaException, Trimmed, RunError) as error:
        # Not a failed snapshot: writing another at once would only make the topic grow faster.
        cause = describe(error) if isinstance(error, KafkaException) else error
        log.warning("cannot trim the state topics until the next snapshot: %s", cause)
    return writer.written - before


def _trim(clients: Clients, admin: Admin, cluster: Cluster) -> None:
    # 2. Read back what is really there: a replica that has lost its turn may be writing too.
    kept, unfinished = _read(clients, cluster)
    # 3. Delete only what the older of the two covers, so that either can be started from.
    if len(kept) == _KEPT:
        delete_before(admin, cluster.state_topic, min(stored.resume for stored in kept))
        first = min(unfinished, *(stored.entry.first for stored in kept))
        delete_before(admin, cluster.snapshot_topic, first)


def _read(clients: Clients, cluster: Cluster) -> tuple[list[_Stored], int]:
    """The newest whole snapshots, newest first, and the offset from which any other can begin."""
    kept: list[_Stored] = []
    with closing(Reader(clients, cluster.snapshot_topic)) as reader:
        for entry in reader.to_end():
            try:
                codec.verify(entry.data)
                applied, resume = KEY.unpack(entry.key or b"")
            except codec.TooNew as error:
                raise RunError(f"cannot read {cluster.snapshot_topic}: {error}") from None
            except (codec.Damaged, struct.error) as error:
                log.error("passing over a snapshot at offset %d: %s", entry.first, error)
                continue
            kept.append(_Stored(applied, resume, entry))
            kept = sorted(kept, key=lambda s: (s.applied, s.entry.last), reverse=True)[:_KEPT]
        return kept, reader.resume
