"""Outages, elections and freezes on a cluster of three brokers."""

import os
import time
from contextlib import closing, suppress
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from tests.faults.chaos import Scenario
from tests.faults.recovery import PARTITIONS, seconds_to_read, traffic
from tests.faults.test_cluster import start_offset
from tests.support.configs import clustered, config_for, keyed
from tests.support.kafka_cluster import GROUPS
from tests.support.waiting import wait_for


def usage(daemon):
    """Its seconds of CPU and, with `debug: broker`, its attempts to connect."""
    fields = Path(f"/proc/{daemon.pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, daemon.log().count("Connecting to")


def assert_quiet(daemons, seconds):
    before = list(map(usage, daemons))
    time.sleep(seconds)  # The span over which the rates are taken.
    for daemon, (cpu, attempts) in zip(daemons, before, strict=True):
        assert (usage(daemon)[1] - attempts) / seconds < 12
        assert (usage(daemon)[0] - cpu) / seconds < 0.1


def test_an_outage_is_shown_and_waited_out_quietly_and_a_move_is_no_outage(cluster, daemon):
    topic = cluster.create_topic(partitions=PARTITIONS)
    cluster.produce(topic, keyed(range(60)))
    config = config_for(cluster, topic, log={"level": "debug"})
    config["kafka"]["debug"] = "broker"
    daemons = [daemon(config), daemon(clustered(config))]
    for each in daemons:
        each.wait_records(topic, 60)

    cluster.reassign(topic, 0, [2, 3, 1])
    cluster.stop(2)
    seconds_to_read(cluster, topic, daemons)
    for each in daemons:
        assert each.value("instance_broker_up") == 1
        assert each.log().count("connected to Kafka") == 1

    # With no quorum left, the last broker goes on naming the dead one as a leader.
    cluster.reassign(topic, 0, [3, 1])
    cluster.kill(3)
    assert_quiet(daemons, 8)
    for each in daemons:
        each.wait_for(lambda each=each: each.value("instance_broker_up") == 0, 30)
        assert each.value("delay_seconds") > 5
        each.wait_log(f"{topic} partition 0 cannot be reached")
    cluster.kill(1)
    assert_quiet(daemons, 5)
    assert_quiet(daemons, 4)  # The cost must not grow as the outage goes on.

    cluster.heal()
    seconds_to_read(cluster, topic, daemons)
    for each in daemons:
        each.wait_for(lambda each=each: each.value("instance_broker_up") == 1)


def test_a_frozen_leader_is_left_behind(cluster, daemon):
    topic = cluster.create_topic(partitions=PARTITIONS)
    config = config_for(cluster, topic)
    daemons = [daemon(config), daemon(config | {"cluster": {"state_topic": f"state-{topic}"}})]
    with traffic(cluster, topic):
        seconds_to_read(cluster, topic, daemons)
        cluster.freeze(cluster.leader(f"state-{topic}"))
        cluster.wait_leaders()
        # A request to the frozen broker would otherwise wait for a minute.
        assert max(seconds_to_read(cluster, topic, daemons)) < 35


def kafka_clients(daemon):
    names = []
    for thread in Path(f"/proc/{daemon.pid}/task").iterdir():
        with suppress(OSError):
            names.append((thread / "comm").read_text())
    return names.count("rdk:main\n")


def test_a_lost_group_coordinator_stops_no_reading_and_leaves_no_client_behind(cluster, daemon):
    topic = cluster.create_topic(partitions=PARTITIONS)
    config = clustered(config_for(cluster, topic), snapshot_interval="1h")
    replica = daemon(config)
    with traffic(cluster, topic):
        seconds_to_read(cluster, topic, [replica])
        cluster.reassign(GROUPS, 0, [3])
        before = kafka_clients(replica)
        cluster.stop(3)
        replica.wait_log("the session has ended; reading on", 60)
        seconds_to_read(cluster, topic, [replica])
        assert "now has 0 partitions" not in replica.log()
        cluster.heal().reassign(GROUPS, 0, [1, 2, 3])
    seconds_to_read(cluster, topic, [replica])
    wait_for(lambda: kafka_clients(replica) <= before, 20, "old clients to end")

    group = config["kafka"].get("group.id", config["cluster"]["state_topic"])
    with closing(Consumer(cluster.client_config() | {"group.id": group})) as tool:
        places = [TopicPartition(topic, partition) for partition in range(PARTITIONS)]
        ends = wait_for(lambda: cluster.end_offsets(topic))
        wait_for(lambda: [p.offset for p in tool.committed(places, 10)] == ends, 20, "the commits")


def test_a_leaderless_partition_is_named_and_holds_up_no_other(cluster, daemon):
    topic = "leaderless"
    alone = NewTopic(topic, 2, replica_assignment=[[1], [2]], config={"min.insync.replicas": "1"})
    cluster.admin.create_topics([alone])[topic].result()
    wait_for(lambda: cluster.end_offsets(topic))

    def delete_before(partition, offset):
        place = TopicPartition(topic, partition, offset)
        cluster.admin.delete_records([place])[place].result()

    cluster.produce(topic, keyed(range(20)))
    delete_before(1, 4)
    cluster.stop(2)
    running = daemon(config_for(cluster, topic))
    running.wait_records(topic, 10, 30)
    running.wait_log(f"{topic} partition 1 cannot be reached: it has no leader")
    assert running.value("instance_broker_up") == 0
    assert running.value("delay_seconds") > 0
    assert running.value("window_coverage_ratio", window="5m") == 0

    running.stop()
    cluster.produce(topic, keyed(range(10)), partition=0)
    delete_before(0, 15)
    running.start().wait_records(topic, 15, 30)
    cluster.heal()
    running.wait_records(topic, 21)
    running.wait_for(lambda: running.value("delay_seconds") == 0)
    assert running.value("lost_records_total") == 5


def test_state_topics_get_three_copies_with_a_broker_down_and_are_trimmed_after_a_move(
    cluster, daemon
):
    topic = cluster.create_topic(partitions=PARTITIONS)
    cluster.stop(3)
    config = clustered(config_for(cluster, topic), snapshot_interval="300ms")
    replica = daemon(config).wait_ready()
    log = config["cluster"]["state_topic"]
    for name in (log, f"{log}-snapshots", f"{log}-replaced"):
        resource = ConfigResource(ResourceType.TOPIC, name)
        settings = cluster.admin.describe_configs([resource])[resource].result()
        assert len(cluster.partitions(name)[0].replicas) == 3
        assert settings["min.insync.replicas"].value == "2"

    cluster.heal()
    with traffic(cluster, topic):
        wait_for(lambda: start_offset(cluster, log), what="trimming")
        for name in (log, f"{log}-snapshots"):
            cluster.reassign(name, 0, [3, 1, 2])
        (moved_at,) = wait_for(lambda: cluster.end_offsets(log))
        wait_for(lambda: start_offset(cluster, log) > moved_at, 30, "trimming after the move")
    assert "NOT_LEADER" not in replica.log()


def test_faults_of_the_cluster_leave_the_state_of_an_undisturbed_run(cluster, tmp_path):
    faults = ["kill_controller", "reassign", "freeze_coordinator", "kill_leader", "kill"]
    assert Scenario(cluster, tmp_path, "classic", seed=1).run(faults) > 2000
