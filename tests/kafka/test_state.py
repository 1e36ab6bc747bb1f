"""Snapshots across restarts, changed settings, and topics that change underneath."""

import json
import re
import signal

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

from streamcp.config.policy import Policy
from streamcp.detection.storage import packing
from streamcp.kafka.client.offsets import mark
from streamcp.pipeline import Pipeline, snapshot
from streamcp.simulation import Simulation
from tests.support.harness import Harness, wait_until
from tests.support.undisturbed import as_output, undisturbed_output

FLEET = Simulation(22)
STATIC = {"instance_id": "only"}


@pytest.fixture
def harness(broker, tmp_path):
    with Harness(broker.bootstrap, tmp_path, partitions=1) as harness:
        harness.configure(kafka=STATIC)
        harness.partition = TopicPartition(harness.topic, 0)
        yield harness


def work_through(harness, first, stop):
    """Start a worker, and return it once it has committed these readings."""
    worker = harness.start().await_ready()
    harness.send(FLEET.messages(first, stop, 10))
    harness.catch_up()
    return worker


def expected_with_change(at, stop, **policy):
    """What one pipeline gives if its policy changes after reading `at`."""
    pipeline = Pipeline(Policy())
    return together(
        pipeline.feed(FLEET.readings(0, at)),
        pipeline.reconfigure(Policy(**policy)),
        pipeline.feed(FLEET.readings(at, stop)),
    )


def together(*outputs):
    return as_output(message for o in outputs for message in (*o.events, *o.problems))


def assert_published_with_loss(harness, first, resumed, stop):
    """At reading `resumed`, the state from before `first` was lost. Its open problems are gone."""
    before = (whole := Pipeline(Policy())).feed(FLEET.readings(0, resumed))
    pipeline = Pipeline(Policy())
    pipeline.feed(FLEET.readings(first, resumed))
    lost = whole.open_problems().keys() - pipeline.open_problems().keys()

    def given_up():
        return [p for each in harness.problems().values() for p in each if p["outcome"] == "gone"]

    wait_until(lambda: sorted(problem["id"] for problem in given_up()) == sorted(lost))
    output = harness.output()
    for problem in given_up():
        output["problems"][problem["stream"]].remove(problem)
    assert output == together(before, pipeline.feed(FLEET.readings(resumed, stop)))


NEW_POLICY = {
    "defaults": {"window": 128, "severity": "critical"},
    "rules": [{"match": "boiler-*", "ignore": True}, {"match": "pump-*", "labels": {"team": "a"}}],
}


def test_a_crash_is_replayed_under_the_old_rules_before_new_ones_apply(harness):
    work_through(harness, 0, 300).kill()
    harness.configure(kafka=STATIC, **NEW_POLICY)
    work_through(harness, 300, 900)
    assert harness.output() == expected_with_change(300, 900, **NEW_POLICY)


def test_reloading_keeps_exactly_once_and_a_bad_file_keeps_the_old_rules(harness):
    worker = work_through(harness, 0, 200)
    harness.config_path.write_text("defaults: {windw: 64}")
    worker.signal(signal.SIGHUP)
    worker.await_log("keeping the old rules.*windw")
    wait_until(lambda: worker.metric("streamcp_config_last_reload_successful") == 0)
    for number, empty in enumerate(["", "# rules:\n"], 1):
        harness.config_path.write_text(empty)
        worker.signal(signal.SIGHUP)
        worker.await_log("keeping the old rules.* is empty", times=number)
    harness.send(FLEET.messages(200, 300, 10))
    harness.catch_up()

    harness.configure(kafka=STATIC | {"snapshot_interval": "1h"}, **NEW_POLICY)
    worker.signal(signal.SIGHUP)
    worker.await_log("the change to `kafka` takes effect on restart")
    wait_until(lambda: worker.metric("streamcp_config_last_reload_successful") == 1)
    harness.send(FLEET.messages(300, 500, 10))
    harness.catch_up()
    worker.kill()
    work_through(harness, 500, 900)
    assert harness.output() == expected_with_change(300, 900, **NEW_POLICY)


def test_a_crash_is_replayed_in_the_old_format(harness):
    worker = harness.start().await_ready()
    harness.send((b"tank", json.dumps({"value": 20}).encode()) for _ in range(99))
    harness.catch_up()
    worker.kill()
    harness.configure(kafka=STATIC, inputs=[{"topic": harness.topic, "format": "number"}])
    harness.send([(b"tank", b"25")] * 99)
    harness.start()
    harness.catch_up()
    assert [(e["status"], e["index"]) for e in harness.events()["tank"]] == [
        ("detected", 99),
        ("confirmed", 99),
    ]


def test_a_newer_snapshot_stops_the_worker_which_says_to_finish_the_rollout(harness, monkeypatch):
    work_through(harness, 0, 100).stop()
    sound = {record.key: record.value for record in harness.read(harness.state)}
    key, stream_key = snapshot.PARTITION_KEY, snapshot.key_of(FLEET.names[0])
    with monkeypatch.context() as patch:
        record = snapshot.unseal(key, sound[key], snapshot.PartitionRecord)
        patch.setattr(snapshot, "VERSION", snapshot.VERSION + 1)
        newer = [(key, snapshot.seal(key, record))]
    record.policy["of the future"] = True
    newer.append((key, snapshot.seal(key, record)))
    with monkeypatch.context() as patch:
        pipeline = Pipeline(Policy())
        pipeline.feed(FLEET.readings(0, 100))
        patch.setattr(packing, "FORMAT", packing.FORMAT + 1)
        newer.append((stream_key, dict(pipeline.snapshot({}))[stream_key]))

    for record in newer:
        harness.send([(key, sound[key]), record], harness.state)
        worker = harness.start()
        assert worker.wait() == 1
        assert "Finish the rollout" in worker.log.splitlines()[-1]
        assert not re.search("delete|damaged", worker.log)


def test_a_damaged_snapshot_stops_the_worker_until_it_is_reset(harness):
    work_through(harness, 0, 100).stop()
    sound = [r.value for r in harness.read(harness.state) if r.key == snapshot.PARTITION_KEY][-1]
    harness.send([(snapshot.PARTITION_KEY, sound[:-1])], harness.state)
    worker = harness.start()
    assert worker.wait() == 1
    assert re.search(f"damaged.*delete topic {harness.state}", worker.log.splitlines()[-1])

    harness.admin.delete_topics([harness.state])
    wait_until(lambda: not harness.cluster.describe(harness.state))
    assert "warm up afresh" in work_through(harness, 100, 500).log
    assert_published_with_loss(harness, 100, 100, 500)


def test_offsets_moved_back_stop_the_worker_and_lost_ones_do_not(harness):
    harness.configure()
    work_through(harness, 0, 300).stop()
    harness.admin.alter_group_offsets(
        harness.group, {harness.partition: OffsetAndMetadata(0, "", -1)}
    )
    worker = harness.start()
    assert worker.wait() == 1
    assert "has been moved back to 0" in worker.log

    harness.admin.delete_groups([harness.group])
    assert "going on from its snapshot's" in work_through(harness, 300, 600).log
    assert harness.output() == undisturbed_output(FLEET, 600)


def test_an_offset_beyond_the_end_does_not_mute_what_comes_next(harness):
    harness.configure()
    work_through(harness, 0, 100).stop()
    beyond = {harness.partition: OffsetAndMetadata(10**6, "", -1)}
    harness.admin.alter_group_offsets(harness.group, beyond)
    assert "before the group's offset" in work_through(harness, 100, 500).log
    assert harness.output() == undisturbed_output(FLEET, 500)


def test_the_committed_offset_has_aged_out(harness):
    work_through(harness, 0, 100).stop()
    harness.send([(b"lost", b"never read")] * 5)
    harness.admin.delete_records(harness.ends())
    worker = work_through(harness, 100, 500)
    assert "is no longer in Kafka" in worker.log
    assert worker.metric("streamcp_messages_lost_total") == 5
    assert harness.output() == undisturbed_output(FLEET, 500)


def test_the_snapshots_offset_has_aged_out(harness):
    worker = harness.start().await_ready()
    wait_until(harness.committed)
    harness.send(FLEET.messages(0, 50, 10))
    aged = harness.ends()
    harness.send(FLEET.messages(50, 100, 10))
    harness.catch_up()
    worker.kill()
    harness.admin.delete_records(aged)
    work_through(harness, 100, 300).kill()  # the replay that is left was followed by a snapshot
    assert "no longer in Kafka" not in work_through(harness, 300, 500).log
    assert_published_with_loss(harness, 50, 100, 500)


@pytest.mark.parametrize("worker_is", ["stopped", "running", "frozen"])
def test_an_input_topic_that_is_deleted_created_again_and_refilled_at_once(harness, worker_is):
    # Nothing but the records themselves can tell this worker of the change in time.
    patient = {"metadata_max_age_ms": 600_000, "session_timeout_ms": 60_000}
    harness.configure(kafka={"options": patient})
    work_through(harness, 0, 100).stop()
    worker = None if worker_is == "stopped" else harness.start().await_ready()
    if worker_is == "frozen":
        worker.signal(signal.SIGSTOP)
    old = mark(harness.ends()[harness.partition], harness.cluster.require(harness.topic).id)
    harness.admin.delete_topics([harness.topic])
    wait_until(lambda: not harness.cluster.describe(harness.topic))
    harness.cluster.ensure(harness.topic, 1)
    harness.send(FLEET.messages(100, 500, 10), producer=harness.producer())
    if worker:
        worker.signal(signal.SIGCONT)
    else:  # as if a last commit had come just too late
        harness.admin.alter_group_offsets(harness.group, {harness.partition: old})
        harness.start()
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, 500)


def test_a_short_retention_brings_snapshots_forward(harness):
    harness.admin.alter_configs([ConfigResource("topic", harness.topic, {"retention.ms": "4000"})])
    worker = work_through(harness, 0, 10)
    wait_until(lambda: worker.metric("streamcp_snapshots_total") >= 2)
    assert worker.metric("streamcp_snapshot_bytes_total") > 0


def test_evicted_streams_get_tombstones_and_stay_evicted(harness):
    harness.configure(kafka=STATIC, limits={"idle_timeout": "1m"})
    hour = 3_600_000
    harness.send([(b"gone", b'{"value": 1}')], timestamp_ms=hour)
    worker = harness.start()
    harness.catch_up()
    worker.stop()
    for second in range(0, 600, 5):
        harness.send([(b"stays", b'{"value": 1}')], timestamp_ms=hour + 1000 * second)
    worker = harness.start()
    harness.catch_up()
    worker.stop()
    latest = {record.key: record.value for record in harness.read(harness.state)}
    assert latest[snapshot.key_of("gone")] is None
    assert "with 1 streams restored" in harness.start().await_ready().log


def test_a_state_topic_that_is_not_compacted_is_refused(harness):
    harness.cluster.ensure(harness.state, 1)
    worker = harness.start()
    assert worker.wait() == 1
    assert "cleanup.policy=delete" in worker.log
