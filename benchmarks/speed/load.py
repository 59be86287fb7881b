"""Scrapes, staleness and pauses while 100 dense sketches read as fast as they can."""

import itertools
import os
import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.results import Row, Table
from benchmarks.speed.contenders import scrape
from benchmarks.speed.measure import MB, BenchmarkError, metric, peak_bytes
from benchmarks.speed.rig import PARTITIONS, PRODUCER, Rig, say, unique
from tests.support.daemon import Daemon
from tests.support.flows import Flows

_SKETCHES = 100
_SECONDS = 65  # Two checkpoints and two pane changes.
_BACKLOG = 24_000_000
_SCRAPE_EVERY = 0.25
_PANES_MS = (300_000, 25_000)  # Of the default windows, each of which keeps 24.
_RECORDS_A_PANE = 8000  # Enough for more distinct addresses than the exact form holds.


class Scrape(NamedTuple):
    time: float
    seconds: float
    consumed: float
    folded: float
    pause: float
    size: int


def load(rig: Rig) -> Table:
    state = unique("state")
    alone, replica = _figures(rig, {}), _figures(rig, {"cluster": {"state_topic": state}})
    rig.delete_state(state)
    rows: list[Row] = [
        {"Figure": name, "One process": alone[name], "One replica": replica[name]} for name in alone
    ]
    note = (
        f"{_SKETCHES} sketches on one topic with a backlog, after two hours of history have made "
        f"their panes dense. A scrape every {_SCRAPE_EVERY} s for {rig.seconds(_SECONDS):.0f} s."
    )
    return Table("Under full load", note, rows)


def _figures(rig: Rig, settings: dict[str, Any]) -> dict[str, float]:
    topic = rig.kafka.create_topic(partitions=PARTITIONS)
    flows = list(Flows(100_000))
    history = _write_history(rig, topic, flows)
    with rig.daemon({"name": topic, "sketches": dense_sketches()}, settings) as daemon:
        daemon.wait_for(lambda: _scrape(daemon).folded >= history, 600, "the history to be read")
        # The restart keeps the history's pauses out of a gauge that looks back a minute.
        daemon.stop(timeout=300)
        say("the panes are dense; writing the backlog")
        values = itertools.islice(itertools.cycle(flows), rig.scaled(_BACKLOG))
        backlog = rig.kafka.produce(topic, values, config=PRODUCER)
        os.sync()  # Or the kernel would write the backlog to disk during the scrapes.
        started = time.monotonic()
        daemon.start().wait_ready(300)
        restart = time.monotonic() - started
        scrapes = _scrapes(daemon, backlog, rig.seconds(_SECONDS))
        state, peak = metric(scrape(daemon), "instance_state_bytes"), peak_bytes(daemon.pid)
    rig.kafka.delete_topic(topic)
    first, last = scrapes[0], scrapes[-1]
    milliseconds = [each.seconds * 1000 for each in scrapes]
    return {
        "Records/s": (last.consumed - first.consumed) / (last.time - first.time),
        "Seconds of backlog": last.time - first.time,
        "Scrape, median ms": float(np.median(milliseconds)),
        "Scrape, 99th percentile ms": float(np.quantile(milliseconds, 0.99)),
        "Scrape, KB": last.size / 1000,
        "Stalest `all`, s": _stalest(scrapes, history),
        "Longest pause in consuming, ms": max(each.pause for each in scrapes) * 1000,
        "Restart to ready, s": restart,
        "State MB": state / MB,
        "Peak MB": peak / MB,
    }


def _write_history(rig: Rig, topic: str, flows: list[bytes]) -> int:
    """Records for every past pane of the default windows, as a daemon that has run long holds."""
    now = time.time_ns() // 10**6
    times = sorted(now - age * length for length in _PANES_MS for age in range(1, 24))
    stamps = [each for each in times for _ in range(_RECORDS_A_PANE)]
    return rig.kafka.produce(topic, itertools.cycle(flows), partition=0, timestamps=stamps)


def dense_sketches() -> list[dict[str, Any]]:
    """A hundred sketches that all differ, each with a field of many values in its key."""
    many = ("src_addr", "dst_addr", "src_port")
    sketches = [
        {"name": f"{'-'.join(key)}-by-{weight or 'count'}", "key": list(key)}
        | ({"weight": weight} if weight else {})
        for parts in (1, 2, 3)
        for key in itertools.combinations((*many, "dst_port", "proto", "bytes"), parts)
        for weight in (None, "bytes", "packets")
        if key[0] in many
    ]
    return sketches[:_SKETCHES]


def _scrapes(daemon: Daemon, total: int, seconds: float) -> list[Scrape]:
    scrapes = [_scrape(daemon)]
    while scrapes[-1].time - scrapes[0].time < seconds and scrapes[-1].consumed < total:
        time.sleep(_SCRAPE_EVERY)
        scrapes.append(_scrape(daemon))
    if len(scrapes) < 3:
        raise BenchmarkError("the backlog was gone before the scrapes began; raise --scale")
    return scrapes


def _scrape(daemon: Daemon) -> Scrape:
    start = time.monotonic()
    page = scrape(daemon)
    end = time.monotonic()
    names = ("instance_consumed_records_total", "records_total", "instance_longest_pause_seconds")
    consumed, folded, pause = (metric(page, name) for name in names)
    return Scrape(end, end - start, consumed, folded, pause, len(page))


def _stalest(scrapes: list[Scrape], history: int) -> float:
    """The longest time between reading a record and a scrape whose estimates still lacked it."""
    times, consumed = [each.time for each in scrapes], [history + each.consumed for each in scrapes]
    return max(each.time - float(np.interp(each.folded, consumed, times)) for each in scrapes)
