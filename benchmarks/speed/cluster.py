"""What `cluster:` costs: the rate beside one process, and the size of a delta."""

import itertools
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

from benchmarks.results import Row, Table
from benchmarks.speed.contenders import run_momentd, scrape, watch_momentd
from benchmarks.speed.measure import MB, BenchmarkError, Run, median, metric
from benchmarks.speed.rig import PARTITIONS, Rig, say, unique
from tests.support.daemon import Daemon
from tests.support.flows import Flows

_LIVE_RATES = (100, 1000, 10_000, 100_000)
_LIVE_SECONDS = 6
_STEPS_A_SECOND = 10


def cluster(rig: Rig) -> Table:
    topic = rig.main_topic()
    alone, replicated = [], []
    for _ in range(rig.runs or 1):
        alone.append(run_momentd(rig, topic))
        with _replica(rig, topic.name) as replica:
            replicated.append(watch_momentd(replica, topic))
            published = metric(scrape(replica), "instance_published_bytes_total")
    base = median(alone)
    rows = [
        _row("One process", base, base),
        _row("One replica", median(replicated), base)
        | {"Bytes published a record": published / topic.records},
    ]
    note = "The main topic. The replica reads, publishes a delta each second, and folds it."
    return Table("One process and a replica", note, rows)


def deltas(rig: Rig) -> Table:
    topic = rig.kafka.create_topic(partitions=PARTITIONS)
    flows = itertools.cycle(list(Flows(200_000)))
    rows: list[Row] = []
    with _replica(rig, topic) as replica:
        replica.wait_for(lambda: replica.value("instance_assigned_partitions"), what="partitions")
        for rate in _LIVE_RATES:
            size = _delta_bytes(rig, replica, topic, flows, rate)
            rows.append({"Records/s": rate, "Bytes a delta": round(size)})
            say(str(rows[-1]))
    rig.kafka.delete_topic(topic)
    note = (
        "Three sketches on live Zipf flows. The median of what one replica publishes each second."
    )
    return Table("Size of a delta", note, rows)


@contextmanager
def _replica(rig: Rig, topic: str) -> Iterator[Daemon]:
    state = unique("state")
    with rig.daemon({"name": topic}, {"cluster": {"state_topic": state}}) as daemon:
        yield daemon
    rig.delete_state(state)


def _delta_bytes(rig: Rig, replica: Daemon, topic: str, flows: Iterator[bytes], rate: int) -> float:
    """The median step of the published bytes, which are sampled several times for each delta."""
    producer = Producer(rig.kafka.client_config() | {"queue.buffering.max.messages": 0})
    start = time.monotonic()
    published = []
    for step in range(1, _LIVE_SECONDS * _STEPS_A_SECOND + 1):
        for flow in itertools.islice(flows, rate // _STEPS_A_SECOND):
            producer.produce(topic, flow)
        producer.poll(0)
        published.append(metric(scrape(replica), "instance_published_bytes_total"))
        time.sleep(max(0, start + step / _STEPS_A_SECOND - time.monotonic()))
    if (late := time.monotonic() - start - _LIVE_SECONDS) > 1:
        say(f"the producer fell {late:.1f} s behind {rate:,} records/s")
    producer.flush(60)
    # The first delta holds less than a second of this rate.
    steps = [after - before for before, after in itertools.pairwise(published) if after > before][
        1:
    ]
    if not steps:
        raise BenchmarkError(f"no deltas were published:\n{replica.log()}")
    return statistics.median(steps)


def _row(mode: str, run: Run, base: Run) -> Row:
    return {
        "Mode": mode,
        "Records/s": run.rate,
        "Of one process": run.rate / base.rate,
        "CPU ns a record": run.cpu_per_record * 1e9,
        "Peak MB": run.peak_bytes / MB,
    }
