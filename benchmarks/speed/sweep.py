"""The fetch settings under which a bare `consume()` loop is fastest."""

import json
import statistics

from benchmarks.results import Row, Table
from benchmarks.speed.contenders import Fetching, run_python_peer
from benchmarks.speed.measure import MB, Run, median
from benchmarks.speed.rig import Rig, say

# librdkafka's defaults, but for a back-off of a second that starves any fast consumer.
PLAIN: Fetching = {
    "batch": 1000,
    "fetch.queue.backoff.ms": 5,
    "fetch.max.bytes": 50 << 20,
    "max.partition.fetch.bytes": 1 << 20,
    "queued.min.messages": 100_000,
}
_CHANGES = (
    ("batch", (250, 100, 4000)),
    ("max.partition.fetch.bytes", (1 << 16, 1 << 18, 1 << 22)),
    ("fetch.max.bytes", (1 << 20, 1 << 22)),
    ("queued.min.messages", (10_000, 1_000_000)),
    ("fetch.queue.backoff.ms", (1, 20)),
)
_TRIAL_SECONDS = 1.5


def sweep(rig: Rig) -> Table:
    """Change one setting at a time, and keep each change that is faster.

    The machine drifts by more than the settings differ, so a change takes turns with the best so
    far. One lucky trial would otherwise leave the bare loop with slow settings.
    """
    topic, pairs = rig.main_topic(), rig.runs or 3

    def trial(fetching: Fetching) -> Run:
        return run_python_peer(rig, "bare", topic, fetching, _TRIAL_SECONDS)

    trial(PLAIN)  # Warms the broker.
    best, rows = PLAIN, list[Row]()
    for name, values in _CHANGES:
        for value in values:
            changed = best | {name: value}
            turns = [(trial(changed), trial(best)) for _ in range(pairs)]
            gain = statistics.median(new.rate / old.rate for new, old in turns)
            run = median([new for new, _ in turns])
            say(f"{changed}: {run.rate:,.0f} records/s, {gain:.2f} of the best so far")
            rows.append(
                {
                    **changed,
                    "Records/s": run.rate,
                    "Of the best so far": gain,
                    "CPU ns a record": run.cpu_per_record * 1e9,
                    "Peak MB": run.peak_bytes / MB,
                }
            )
            best = changed if gain > 1 else best
    (rig.directory / "fetching.json").write_text(json.dumps(best))
    note = f"{pairs} pairs of trials of {_TRIAL_SECONDS} s for each change. Chosen: {best}."
    return Table("Settings of the bare loop", note, rows)


def best_fetching(rig: Rig) -> Fetching:
    """The winner of the last sweep on this broker; it sweeps now if there was none."""
    file = rig.directory / "fetching.json"
    if not file.exists():
        sweep(rig)
    fetching: Fetching = json.loads(file.read_text())
    return fetching
