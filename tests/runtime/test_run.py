"""One process on a real broker."""

import json
import subprocess
import sys
import time

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import NewPartitions

from momentd.store import checkpoint
from tests.support.child import Child
from tests.support.configs import config_for, keyed
from tests.support.daemon import Metrics, get
from tests.support.flows import SKETCHES, Flows
from tests.support.ports import free_port
from tests.support.require import require
from tests.support.waiting import wait_for


def test_estimates_hold_the_true_values(kafka, daemon, each_engine):
    flows, topic = Flows(60_000), kafka.create_topic(partitions=12)
    kafka.produce(topic, flows)
    running = daemon(config_for(kafka, {"name": topic, "sketches": SKETCHES}))
    running.wait_records(topic, len(flows))
    metrics = running.metrics()
    for sketch in SKETCHES:
        exact = flows.exact(sketch["key"], sketch.get("weight"))
        labels = {"sketch": sketch["name"], "window": "all"}
        assert metrics.value("total_weight", **labels) == exact.f1
        for name, true in (("distinct_keys_bound", exact.f0), ("second_moment_bound", exact.f2)):
            lower, upper = (metrics.value(name, bound=b, **labels) for b in ("lower", "upper"))
            assert lower < true < upper < 1.12 * lower
    top = metrics.select("top_key_frequency", sketch="sources", window="all")
    assert {s.labels["key"] for s in top} == set(
        dict(flows.frequencies("src_addr").most_common(10))
    )
    assert metrics.value("build_info", engine=each_engine) == 1


def test_hostile_records_cost_no_neighbour_and_leave_the_scrape_valid(kafka, daemon):
    require("promtool")
    topic = kafka.create_topic()
    keys = [
        b'q"uote',
        b"new\nline",
        b"\xff\xfe",
        b"\\xff\\xfe",
        b"\x1b[2J",
        b"x" * 9000,
        b"x" * 9001,
    ]
    values = [b'{"k":1}', b"{oops\x1b", None, b'{"j":1}', b"", b'{"k":""}', b'{"k":"1"}']
    kafka.produce(topic, values, keys)
    sketches = [{"name": "s", "key": "k"}, {"name": "key", "key": "$key", "group_by": "$key"}]
    running = daemon(
        config_for(kafka, {"name": topic, "sketches": sketches}, log={"format": "json"})
    )
    running.wait_records(topic, 7)
    text = running.get("/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=text.encode(), check=True)
    metrics = Metrics.parse(text)
    assert len({(s.name, *sorted(s.labels.items())) for s in metrics}) == len(metrics)
    skipped = {
        s.labels["reason"]: s.value for s in metrics.select("skipped_events_total", sketch="s")
    }
    assert {r: n for r, n in skipped.items() if n} == {
        "malformed": 2,
        "tombstone": 1,
        "missing_key": 2,
    }
    assert metrics.value("top_key_frequency", sketch="s", window="all", key="1") == 2
    tops = metrics.select("top_key_frequency", sketch="key", window="all")
    assert len({s.labels["key"] for s in tops}) == 7
    messages = [json.loads(line)["message"] for line in running.log().splitlines()]
    assert sum("(malformed)" in message for message in messages) == 1
    assert any("partition 0 offset 1 (malformed)" in message for message in messages)
    assert "\x1b" not in text + "".join(messages)


def test_a_wrong_field_name_is_explained(kafka, daemon, momentd):
    topic = kafka.create_topic()
    kafka.produce(topic, [b'{"src_addr":"a","port":1}'] * 20)
    sketches = [{"name": "wrong", "key": "src_adr"}, {"name": "right", "key": "port"}]
    running = daemon(config_for(kafka, {"name": topic, "sketches": sketches}))
    running.wait_log("fields present: src_addr, port")
    result = momentd("check", "--config", running.config_file, "--connect")
    assert result.exit_code == 1
    assert "20 of 20 events skipped as missing_key" in result.output
    assert "right: 20 events with 1 keys" in result.output


def test_a_restart_resumes_from_the_checkpoint_and_commits_for_lag_tools(kafka, daemon):
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, keyed(range(100)))
    config = config_for(kafka, topic, checkpoint={"interval": "1h"}, seed=None)
    running = daemon(config)
    running.wait_records(topic, 100)
    assert running.stop() == 0
    group = Consumer(kafka.client_config() | {"group.id": "momentd"})
    assert [p.offset for p in group.committed([TopicPartition(topic, p) for p in (0, 1)])] == [
        50,
        50,
    ]
    group.commit(offsets=[TopicPartition(topic, 0, 0)], asynchronous=False)
    group.close()
    kafka.produce(topic, keyed(range(50, 150)))
    running.start().wait_records(topic, 200)
    assert running.value("distinct_keys", window="all") == 150
    assert running.value("second_moment", window="all") == 300
    assert running.value("instance_consumed_records_total") == 100


def test_topics_and_partitions_are_picked_up_and_latest_skips_only_the_past(kafka, daemon):
    kafka.produce(kafka.create_topic("grow.old"), keyed(range(5)))
    config = config_for(kafka, {"pattern": r"grow\.\w+", "start": "latest"})
    config["topics"].append({"name": "awaited"})
    running = daemon(config).wait_ready()
    assert running.value("instance_topic_status", topic="awaited", status="waiting") == 1
    assert "waiting for the topic awaited" in running.log()
    assert "awaited" not in kafka.topics()

    kafka.produce(kafka.create_topic("grow.new"), keyed(range(3)))
    kafka.produce(kafka.create_topic("grow.new.not"), keyed(range(3)))
    kafka.produce(kafka.create_topic("awaited"), [b"x"] * 2, keys=["a", "b"])
    kafka.admin.create_partitions([NewPartitions("grow.old", 2)])["grow.old"].result()
    wait_for(lambda: len(kafka.end_offsets("grow.old")) == 2)
    kafka.produce("grow.old", keyed(range(4)))
    for topic, count in {"grow.old": 4, "grow.new": 3, "awaited": 2}.items():
        running.wait_records(topic, count)
    assert running.value("distinct_keys", topic="awaited", sketch="key", window="all") == 2
    assert running.value("records_total", topic="grow.new.not") is None


def test_a_missing_broker_is_waited_for_visibly(daemon):
    address = f"127.0.0.1:{free_port()}"
    running = daemon({"kafka": {"bootstrap.servers": address}, "topics": [{"name": "t"}]})
    running.wait_log(f"waiting for Kafka at {address}")
    assert (running.get("/healthz")[0], running.get("/readyz")[0]) == (200, 503)
    assert running.value("instance_broker_up") == 0
    assert running.stop(timeout=20) == 0


def test_windows_fill_from_a_backlog_survive_a_restart_and_drain(kafka, daemon):
    topic, now = kafka.create_topic(), int(time.time() * 1000)
    kafka.produce(topic, keyed(range(2)), timestamps=[now - 7_200_000, now - 600_000])
    running = daemon(config_for(kafka, topic, grace="1s", defaults={"windows": ["4s", "1h"]}))
    running.wait_records(topic, 2)  # A start can take longer than the short window.
    kafka.produce(topic, keyed([2]))
    running.wait_for(lambda: running.value("total_weight", window="4s") == 1)
    running.wait_for(lambda: running.value("window_coverage_ratio", window="1h") == 1)
    assert running.value("events_outside_windows_total", window="1h", reason="too_old") == 1
    running.stop()
    running.start().wait_ready()
    assert running.value("top_key_frequency", window="1h", key="1") == 1
    running.wait_for(lambda: running.value("total_weight", window="4s") == 0)
    assert running.value("effective_keys", window="4s") is None


def test_a_changed_config_resets_only_what_changed(kafka, daemon):
    topic, dropped = kafka.create_topic(), kafka.create_topic()
    kafka.produce(topic, [b'{"k":1,"j":2}'] * 3)
    kafka.produce(dropped, [b"x"])
    config = config_for(kafka, topic)
    config["topics"][0]["sketches"].append({"name": "changed", "key": "k"})
    config["topics"].append({"name": dropped})
    running = daemon(config)
    running.wait_records(topic, 3)
    running.wait_records(dropped, 1)
    running.stop()
    config["topics"].pop()
    config["topics"][0]["sketches"][1]["key"] = "j"
    kafka.produce(topic, [b'{"k":1,"j":2}'])
    running.start().wait_records(topic, 4)
    metrics = running.metrics()
    assert {s.labels["sketch"]: s.value for s in metrics.select("total_weight", window="all")} == {
        "s": 4,
        "changed": 1,
    }
    since = {s.labels["sketch"]: s.value for s in metrics.select("sketch_start_timestamp_seconds")}
    assert since["changed"] > since["s"]
    running.stop()
    (aside,) = running.state_dir.glob("replaced-*")
    kept = checkpoint.read(aside).state.topics
    assert (kept[topic].sketches["changed"].counted, kept[dropped].records) == (3, 1)


def test_a_topic_past_the_memory_limit_is_refused_visibly(kafka, daemon):
    for name in ("limit.a", "limit.b"):
        kafka.produce(kafka.create_topic(name), keyed(range(2)))
    running = daemon(config_for(kafka, {"pattern": r"limit\..*"}, memory_limit="30MiB"))
    running.wait_records("limit.a", 2)
    assert running.value("instance_topic_status", topic="limit.b", status="refused") == 1
    assert running.value("instance_reserved_bytes") < running.value("instance_memory_limit_bytes")
    assert "limit.b is refused" in running.log()


def test_a_second_process_on_the_same_directory_is_refused(kafka, daemon):
    config = config_for(kafka, kafka.create_topic())
    first = daemon(config).wait_ready()
    second = daemon(config | {"checkpoint": {"dir": str(first.state_dir)}})
    assert second.wait_exit() == 1
    assert "another momentd has it locked" in second.log()


def test_flags_stand_in_for_a_config(kafka, tmp_path):
    topic, listen = kafka.create_topic(), f"127.0.0.1:{free_port()}"
    kafka.produce(topic, [b"a=1 b=2", b"a=1 b=3"])
    flags = ["--bootstrap", kafka.bootstrap, "--topic", topic, "--format", "logfmt"]
    flags += ["--key", "a", "--key", "a,b", "--listen", listen]
    child = Child([sys.executable, "-m", "momentd", "run", *flags], tmp_path / "log", tmp_path)

    def distinct():
        samples = Metrics.parse(get(f"http://{listen}/metrics")[1]).select(
            "distinct_keys", window="all"
        )
        return {sample.labels["sketch"]: sample.value for sample in samples}

    try:
        wait_for(lambda: "counting from" in (tmp_path / "log").read_text())
        wait_for(lambda: distinct() == {"a": 1, "a,b": 2})
    finally:
        assert child.stop() == 0
