"""Random faults under load; then the state must equal that of an undisturbed run.

python -m tests.faults.chaos --faults 510 --seed 1

Each mode runs once on one broker and once on three. Three runs go on side by side, and each
writes its faults to a faults.log as they happen.
"""

import argparse
import itertools
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from confluent_kafka.admin import NewPartitions

from momentd.common.logs import timestamp
from momentd.store.checkpoint import CURRENT, PREVIOUS
from tests.faults.feeder import SKETCHES, Feeder, committed
from tests.support.configs import clustered, config_for, saved_state
from tests.support.daemon import Daemon
from tests.support.kafka import Kafka
from tests.support.kafka_cluster import GROUPS, TRANSACTIONS, KafkaCluster
from tests.support.states import counters
from tests.support.waiting import wait_for

INJECT = {"PYTHONPATH": str(Path(__file__).with_name("inject"))}
MODES = ("one process", "classic", "consumer")
CHECKPOINT_STEPS = [f"checkpoint.{s}" for s in ("half_written", "written", "rotated", "renamed")]
PUBLISH_STEPS = [f"publish.{s}" for s in ("begun", "chunk_sent", "all_sent", "committed")]
SNAPSHOT_STEPS = ["snapshot.chunk_sent", "snapshot.committed"]
CLUSTER_FAULTS = [
    *(
        f"{how}_{who}"
        for how in ("kill", "freeze")
        for who in ("leader", "coordinator", "controller")
    ),
    *("kill_two", "rolling_restart", "reassign", "reassign"),
]
_PATIENCE = 180


def faults_of(mode, brokers=1):
    if brokers == 3:
        return [*CLUSTER_FAULTS, "kill", "leave_and_join"]
    common = ["kill", "leave_and_join", "kill_broker", "add_partition"]
    if mode == "one process":
        return [*common, "tear_checkpoint", *CHECKPOINT_STEPS]
    return [*common, "freeze", "kill_all", *PUBLISH_STEPS, *SNAPSHOT_STEPS]


class Scenario:
    """`mode` is `one process`, or the group protocol of the replicas."""

    def __init__(self, kafka, directory, mode, seed):
        self.kafka, self.directory, self.rng = kafka, directory, random.Random(seed)
        self.topic = kafka.create_topic(partitions=6)
        self.feeder = Feeder(kafka, self.topic, 6, seed)
        self.plain = config_for(kafka, {"name": self.topic, "sketches": SKETCHES})
        self.plain["defaults"] = {"windows": ["2h"]}
        config = self.plain if mode == "one process" else clustered(self.plain, mode)
        if isinstance(kafka, Kafka):
            # On one broker most faults are restarts, which are quicker with a short backoff.
            config["kafka"] |= {"reconnect.backoff.ms": 100, "reconnect.backoff.max.ms": 1000}
        if "cluster" in config:
            config["cluster"] |= {"publish_interval": "500ms", "snapshot_interval": "3s"}
        else:
            config["checkpoint"] = {"interval": "500ms"}
        config["kafka"]["fetch.wait.max.ms"] = 500  # Fewer requests leave more CPU for the faults.
        count = 1 if mode == "one process" else 3 if isinstance(kafka, Kafka) else 2
        self.daemons = [Daemon(directory / f"daemon-{n}", config, INJECT) for n in range(count)]

    def run(self, faults):
        """Inflict the faults in turn. Returns the number of records."""
        with ExitStack() as running:
            for daemon in self.daemons:
                running.enter_context(daemon)
            with self.feeder:
                self._wait_for_progress()
                for fault in faults:
                    time.sleep(self.rng.random() / 2)  # The moment is part of the fault.
                    victim = self.rng.choice(self.daemons)
                    with (self.directory / "faults.log").open("a") as log:
                        print(timestamp(time.time()), fault, victim.directory.name, file=log)
                    if "." in fault:
                        self._crash_at(fault, victim)
                    elif fault.endswith(("_leader", "_coordinator", "_controller")):
                        self._fail_node(*fault.split("_"))
                    else:
                        getattr(self, fault)(victim)
                    # Some faults strike while the last is still being recovered from.
                    if self.rng.random() < 0.7:
                        self._wait_for_progress()
            return self._verify()

    def kill(self, victim):
        assert victim.running, victim.log()
        victim.kill()
        victim.start()

    def kill_all(self, _):
        for daemon in self.daemons:
            self.kill(daemon)

    def leave_and_join(self, victim):
        victim.wait_ready(_PATIENCE)
        assert victim.stop() == 0, victim.log()
        self._wait_for_progress(without=victim)
        victim.start()

    def freeze(self, victim):
        """Stopped until the others have taken over, and so past its session."""
        victim.wait_for(lambda: victim.value("instance_assigned_partitions"), _PATIENCE, "a share")
        victim.signal(signal.SIGSTOP)
        others = [daemon for daemon in self.daemons if daemon is not victim]
        others[0].wait_for(
            lambda: (
                sum(d.value("instance_assigned_partitions") for d in others)
                == self.feeder.partitions
            ),
            _PATIENCE,
            "a takeover",
        )
        self._wait_for_progress(without=victim)
        victim.signal(signal.SIGCONT)

    def kill_broker(self, _):
        self.kafka.kill()
        self.kafka.start()

    def kill_two(self, _):
        self.kafka.kill(*self.rng.sample(sorted(self.kafka.nodes), 2))
        time.sleep(self.rng.random() * 5)  # The length of the outage is part of the fault.
        self.kafka.heal()

    def rolling_restart(self, _):
        self.kafka.rolling_restart()

    def reassign(self, _):
        """A partition loses one of its copies, and then gets it back and a new leader."""
        topic, partition = self.rng.choice(self._partitions())
        for copies in (2, 3):
            self.kafka.reassign(topic, partition, self.rng.sample(sorted(self.kafka.nodes), copies))

    def _partitions(self):
        """A partition of the source, and those of the state topics."""
        log = self.daemons[0].config.get("cluster", {}).get("state_topic")
        state = [(log, 0), (f"{log}-snapshots", 0)] if log else []
        return [(self.topic, self.rng.randrange(self.feeder.partitions)), *state]

    def _fail_node(self, how, role):
        cluster, rng = self.kafka, self.rng
        if role == "controller":
            node = cluster.controller()
        elif role == "coordinator":
            node = cluster.leader(rng.choice(sorted({GROUPS, TRANSACTIONS} & cluster.topics())))
        else:
            node = cluster.leader(*rng.choice(self._partitions()))
        getattr(cluster, how)(node)
        # Mostly the daemons must go on without the node. Otherwise it is back before they can.
        if rng.random() < 0.7:
            self._wait_for_progress()
        else:
            time.sleep(rng.random() * 5)
        cluster.heal()

    def add_partition(self, _):
        count = self.feeder.partitions + 1
        self.kafka.admin.create_partitions([NewPartitions(self.topic, count)])[self.topic].result()
        wait_for(lambda: len(self.kafka.end_offsets(self.topic)) == count)
        self.feeder.partitions = count

    def tear_checkpoint(self, victim):
        victim.kill()
        current = victim.state_dir / CURRENT
        if current.exists() and (victim.state_dir / PREVIOUS).exists():
            current.write_bytes(current.read_bytes()[: self.rng.randrange(200)])
        victim.start()

    def _crash_at(self, step, victim):
        """Only one replica writes snapshots, so for those steps all are armed."""
        armed = self.daemons if step in SNAPSHOT_STEPS else [victim]
        for daemon in armed:
            (daemon.directory / "crash-at").write_text(f"{step} {self.rng.randint(1, 3)}")
        wait_for(lambda: any(not daemon.running for daemon in armed), _PATIENCE, step)
        for daemon in armed:
            (daemon.directory / "crash-at").unlink()
        time.sleep(0.1)  # Another may have been on the point of crashing too.
        for daemon in armed:
            if not daemon.running:
                assert daemon.wait_exit() == -signal.SIGKILL, daemon.log()
                daemon.start()

    def _wait_for_progress(self, without=None):
        """Until each daemon has counted records that came after this call."""
        since, committed_before = time.time(), self.feeder.committed

        def caught_up(report):
            return any(
                report.time - topic.delay_seconds > since and topic.records > committed_before
                for topic in report.topics
            ) or time.sleep(0.3)  # Reports are large, and asking often would slow the run.

        for daemon in self.daemons:
            if daemon is not without:
                daemon.wait_for(lambda d=daemon: caught_up(d.report()), _PATIENCE, "progress")

    def _verify(self):
        records, keys = committed(self.kafka, self.topic)
        with Daemon(self.directory / "undisturbed", self.plain) as undisturbed:
            everyone = [undisturbed, *self.daemons]
            for daemon in everyone:
                daemon.wait_records(self.topic, records, _PATIENCE)
                daemon.wait_for(lambda d=daemon: d.value("lag_records") == 0, _PATIENCE, "no lag")
                assert daemon.value("total_weight", sketch="s", window="all") == keys.total()
                assert daemon.value("lost_records_total") == 0
                assert not any(s.value for s in daemon.metrics().select("log_resets_total"))
            assert len({str(_figures(daemon)) for daemon in everyone}) == 1
            assert counters(saved_state(self.daemons[0])) == counters(saved_state(undisturbed))
        return records


def _figures(daemon):
    metrics = daemon.metrics()
    names = ("distinct_keys", "total_weight", "second_moment")
    return [metrics.select(name, window="all") for name in names]


def run(directory, mode, brokers, count, seed):
    """One run, in which every kind of fault comes about as often. Returns whether it passed."""
    title, began = f"{mode}, {brokers} broker{'s' * (brokers > 1)}", time.monotonic()
    faults = list(itertools.islice(itertools.cycle(faults_of(mode, brokers)), count))
    random.Random(f"{seed} {title}").shuffle(faults)
    try:
        with (Kafka if brokers == 1 else KafkaCluster)(directory / "kafka") as kafka:
            records = Scenario(kafka, directory, mode, seed).run(faults)
    except Exception:  # noqa: BLE001 - the other runs go on
        print(f"{title}: FAILED; see {directory}\n{traceback.format_exc()[-4000:]}", flush=True)
        return False
    took = time.monotonic() - began
    print(f"{title}: equal after {len(faults)} faults, {records:,} records, {took:.0f} s")
    print(f"  {dict(sorted(Counter(faults).items()))}", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=510, help="In all six runs together.")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--mode", choices=MODES, action="append")
    parser.add_argument("--brokers", type=int, choices=(1, 3), action="append")
    parser.add_argument("--jobs", type=int, default=3, help="How many runs go on at once.")
    options = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="momentd-chaos-"))
    print(f"Logs are in {root}", flush=True)
    shares = {3: 2 / 5, 1: 3 / 5}
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = [
            pool.submit(
                run,
                root / f"{mode.replace(' ', '-')}-{brokers}",
                mode,
                brokers,
                round(options.faults * shares[brokers] / len(MODES)),
                options.seed,
            )
            for brokers in options.brokers or shares
            for mode in options.mode or MODES
        ]
    sys.exit(not all(each.result() for each in runs))


if __name__ == "__main__":
    main()
