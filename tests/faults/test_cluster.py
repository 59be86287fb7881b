"""Replicas and their state topics."""

import copy
import signal

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import OffsetSpec

from tests.faults.chaos import INJECT
from tests.support.configs import clustered, config_for, keyed, saved_state
from tests.support.states import counters
from tests.support.waiting import wait_for

KEEP = {"retention.ms": -1}


def start_offset(kafka, topic):
    (future,) = kafka.admin.list_offsets({TopicPartition(topic, 0): OffsetSpec.earliest()}).values()
    return future.result().offset


def wait_empty(kafka, group):
    wait_for(lambda: not kafka.admin.describe_consumer_groups([group])[group].result().members)


def wait_shares(replicas, shares):
    def shared():
        return sorted(each.value("instance_assigned_partitions") for each in replicas) == shares

    replicas[0].wait_for(shared, what=f"the shares {shares}")


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_replicas_that_start_together_agree_with_one_process(kafka, daemon, protocol):
    topic = kafka.create_topic(partitions=6)
    plain = config_for(kafka, topic, seed=None)
    config = clustered(plain, protocol)
    replicas = [daemon(config) for _ in range(3)]
    wait_shares(replicas, [2, 2, 2])
    kafka.produce(topic, keyed(range(9000)))
    for replica in replicas:
        replica.wait_records(topic, 9000)
        assert replica.value("instance_consumed_records_total") == 3000
        assert not replica.state_dir.exists()
    state = saved_state(replicas[0])
    single = daemon(plain | {"seed": state.seed})
    single.wait_records(topic, 9000)
    assert len({each.value("second_moment", window="all") for each in [single, *replicas]}) == 1
    assert counters(saved_state(single)) == counters(state)
    stranger = daemon(config | {"seed": state.seed ^ 1})
    assert (stranger.wait_exit(), "seed differs" in stranger.log()) == (2, True)


def test_state_is_chunked_trimmed_and_outlives_replicas_and_offsets(kafka, daemon):
    topic = kafka.create_topic(partitions=2)
    config = clustered(config_for(kafka, topic), snapshot_interval="300ms")
    log = config["cluster"]["state_topic"]
    kafka.create_topic(log, config=KEEP | {"max.message.bytes": 4000})
    first, sleeper = daemon(config), daemon(config)
    wait_shares([first, sleeper], [1, 1])
    sleeper.signal(signal.SIGSTOP)
    total = 0
    while not start_offset(kafka, f"{log}-snapshots") or total < 60_000:
        total += kafka.produce(topic, keyed(range(total, total + 10_000)))
        first.wait_records(topic, total)
    assert first.value("instance_checkpoint_bytes") > 4000
    wait_for(lambda: start_offset(kafka, log) > 0.5 * kafka.end_offsets(log)[0], what="trimming")
    sleeper.signal(signal.SIGCONT)
    sleeper.wait_records(topic, total)
    assert (first.stop(), sleeper.stop()) == (0, 0)

    # An operator rewinds one partition's offset and skips the other's ahead.
    total += kafka.produce(topic, keyed(range(total, total + 100)))
    wait_empty(kafka, log)
    group = Consumer(kafka.client_config() | {"group.id": log})
    wrong = [TopicPartition(topic, 0, 0), TopicPartition(topic, 1, total // 2)]
    group.commit(offsets=wrong, asynchronous=False)
    group.close()
    second = daemon(config)
    second.wait_records(topic, total)
    assert second.value("instance_consumed_records_total") == 100
    second.stop()

    wait_empty(kafka, log)
    kafka.admin.delete_consumer_groups([log])[log].result()
    total += kafka.produce(topic, keyed(range(total, total + 100)))
    second.start().wait_records(topic, total)
    assert second.value("instance_consumed_records_total") == 100


@pytest.mark.parametrize(
    ("partitions", "settings", "message"),
    [
        (1, {}, "retention.ms=604800000 must be -1"),
        (1, KEEP | {"cleanup.policy": "compact"}, "cleanup.policy=compact must be delete"),
        (2, KEEP, "has 2 partitions, and must have 1"),
    ],
)
def test_a_state_topic_that_could_lose_state_is_named(kafka, daemon, partitions, settings, message):
    config = clustered(config_for(kafka, "any"))
    kafka.create_topic(config["cluster"]["state_topic"], partitions, settings)
    replica = daemon(config)
    assert replica.wait_exit() == 1
    assert message in replica.log()


def test_a_state_topic_that_lost_its_start_is_refused(kafka, daemon):
    topic = kafka.create_topic()
    replica = daemon(clustered(config_for(kafka, topic), snapshot_interval="1h")).wait_ready()
    replica.stop()
    log = replica.config["cluster"]["state_topic"]
    for future in kafka.admin.delete_records([TopicPartition(log, 0, 1)]).values():
        future.result()
    assert replica.start().wait_exit() == 1
    assert "no snapshot" in replica.log()


def test_a_replica_whose_state_topic_is_deleted_says_so_and_exits(kafka, daemon):
    topic = kafka.create_topic()
    replica = daemon(clustered(config_for(kafka, topic))).wait_ready()
    kafka.delete_topic(replica.config["cluster"]["state_topic"])
    kafka.produce(topic, keyed(range(1)))
    assert replica.wait_exit() == 1
    assert "was deleted while this replica ran" in replica.log()


def test_a_transaction_that_never_returns_is_given_up(kafka, daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, keyed(range(10)))
    replica = daemon(clustered(config_for(kafka, topic)), env=INJECT | {"HANG_ONCE": "1"})
    replica.wait_records(topic, 10)
    assert replica.value("instance_publish_failures_total") == 1
    assert replica.value("second_moment", window="all") == 10


def test_a_transaction_left_open_in_the_state_topics_holds_no_replica_up(kafka, daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, keyed(range(10)))
    config = clustered(config_for(kafka, topic))
    options = {"transactional.id": topic, "transaction.timeout.ms": 600_000}
    blocker = Producer(kafka.client_config() | options)
    blocker.init_transactions(30)
    blocker.begin_transaction()
    for suffix in ("", "-snapshots"):
        name = kafka.create_topic(config["cluster"]["state_topic"] + suffix, config=KEEP)
        blocker.produce(name, b"held open")
    blocker.flush()
    daemon(config).wait_records(topic, 10)
    blocker.abort_transaction()


def test_a_rolling_change_never_merges_unlike_definitions(kafka, daemon):
    topic = kafka.create_topic(partitions=2)
    events = [b'{"k":"old","j":"new"}'] * 10
    old_config = clustered(config_for(kafka, topic), takeover_after="5s")
    old_config["topics"][0]["sketches"].append({"name": "changed", "key": "k"})
    new_config = copy.deepcopy(old_config)
    new_config["topics"][0]["sketches"][1]["key"] = "j"

    def top(replica, sketch):
        samples = replica.metrics().select("top_key_frequency", sketch=sketch, window="all")
        return {sample.labels["key"]: sample.value for sample in samples}

    old = daemon(old_config)
    kafka.produce(topic, events)
    old.wait_records(topic, 10)
    new = daemon(new_config)
    wait_shares([new, old], [0, 2])
    old.wait_for(lambda: old.value("instance_topic_status", status="superseded"))
    kafka.produce(topic, events)
    for replica in (old, new):
        replica.wait_records(topic, 20)
        assert (top(replica, "s"), top(replica, "changed")) == ({"old": 20}, {"new": 10})
    assert saved_state(new, "replaced").topics[topic].sketches["changed"].counted == 10

    # The roll-out is called off, and the replica that is left takes the topic back.
    new.stop()
    kafka.produce(topic, events)
    old.wait_records(topic, 30)
    assert (top(old, "s"), top(old, "changed")) == ({"old": 30}, {"old": 30})


def test_a_checkpoint_seeds_a_cluster_once(kafka, daemon):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, keyed(range(5000)))
    single = daemon(config_for(kafka, topic, seed=None))
    single.wait_records(topic, 5000)
    single.stop()
    kafka.produce(topic, keyed(range(100)))
    config = clustered(config_for(kafka, topic, seed=None), import_checkpoint=str(single.state_dir))
    replica = daemon(config)
    replica.wait_records(topic, 5100)
    assert replica.value("instance_consumed_records_total") == 100
    replica.stop()
    replica.start().wait_records(topic, 5100)
    assert replica.value("instance_consumed_records_total") == 0
    single.start().wait_records(topic, 5100)
    assert counters(saved_state(replica)) == counters(saved_state(single))
