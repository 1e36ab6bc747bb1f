"""A cluster of three, in which one broker hangs and then another dies."""

from functools import partial

import pytest
from kafka import TopicPartition

from streamcp.cli import main
from streamcp.simulation import Simulation
from tests.support.alarms import alarms_on
from tests.support.broker_trio import NODES, Trio, await_full_strength, coordinator_of
from tests.support.faults import Load
from tests.support.harness import QUICK_FAILOVER, Harness, wait_until
from tests.support.undisturbed import undisturbed_output

# Waiting out a request to the hung broker would outlast the test's patience.
OPTIONS = QUICK_FAILOVER | {"request_timeout_ms": 200_000, "delivery_timeout_ms": 300_000}


@pytest.fixture(scope="module")
def trio():
    with Trio() as trio:
        yield trio


@pytest.fixture
def harness(trio, tmp_path):
    with Harness(trio.bootstrap, tmp_path, partitions=3, options=OPTIONS, replicas=3) as harness:
        yield harness


def test_check_finds_too_few_replicas(harness, capsys):
    harness.cluster.ensure(harness.alerts, 1)
    assert main(["check", "-c", str(harness.config_path)]) == 1
    problems = [line for line in capsys.readouterr().out.splitlines() if "Problem" in line]
    assert f"{harness.alerts} has 1 replica where 3 are wanted" in problems[0]
    assert f"{harness.alerts} has 1 replica and min.insync.replicas=2" in problems[1]
    assert len(problems) == 2

    harness.configure(kafka={"replication_factor": 4})
    assert main(["check", "-c", str(harness.config_path)]) == 1
    assert "with 4 replicas on 3 brokers" in capsys.readouterr().out


def test_leaders_and_coordinators_that_hang_or_die_lose_and_repeat_nothing(harness, trio, tmp_path):
    """Every broker leads a partition of the input. One scenario, as a broker is slow to start."""
    harness.configure(
        {"repartition_wait": 2}, inputs=[{"topic": harness.topic, "repartition": True}]
    )
    worker = harness.start().await_ready()
    ours = harness.cluster.describe_all([t for t in harness.cluster.topics() if harness.group in t])
    assert [topic.replicas for topic in ours.values()] == [3] * 8
    assert set(ours[harness.topic].leaders.values()) == set(NODES)

    def await_more_work():
        wanted = 22 * (load.sent + 10)
        wait_until(lambda: worker.metric("streamcp_readings_total") >= wanted, "work to go on")

    send = partial(harness.scatter, over=range(3))
    with Load(harness, Simulation(22), readings_per_second=200, per_message=20, send=send) as load:
        wait_until(lambda: load.sent > 200)
        with trio.brokers[coordinator_of(harness, "TRANSACTION")].frozen():
            await_more_work()
        await_full_strength(harness)
        doomed = coordinator_of(harness, "GROUP")
        with Harness(trio.bootstrap, tmp_path, partitions=2, replicas=3) as frail:
            put_state_on(frail, [doomed, doomed % 3 + 1])
            trio.brokers[doomed].stop(kill=True)
            await_more_work()
            load.stop()
            a_lost_state_partition_holds_up_no_other(frail)
    harness.catch_up()
    assert harness.output() == load.expected()


def put_state_on(harness, brokers):
    """As the first release left it: with one replica."""
    layout = {
        "assignments": {partition: [broker] for partition, broker in enumerate(brokers)},
        "configs": {"cleanup.policy": "compact", "min.insync.replicas": "1"},
    }
    harness.admin.create_topics({harness.state: layout}, wait_for_metadata=True)


def a_lost_state_partition_holds_up_no_other(harness):
    fleet = Simulation(11)
    harness.send([(b"k", b'{"value": 1}')] * 7, partition=0)
    harness.send(fleet.messages(0, 300, 50), partition=1)
    worker = harness.start()
    wait_until(lambda: harness.committed().get(TopicPartition(harness.topic, 1)) == 11 * 6)
    assert harness.output() == undisturbed_output(fleet, 300)
    (stuck,) = worker.samples("streamcp_restoring_since_timestamp_seconds")
    assert stuck.labels == {"topic": harness.topic, "partition": "0"}
    assert worker.metric("streamcp_input_lag_messages", partition="0") == 7
    assert f"{harness.state} has 1 replica where 3 are wanted" in worker.log
    with alarms_on(harness, worker) as alarms:
        alarms.await_firing("RestoreStuck", partition="0")
        assert [a["partition"] for a in alarms.await_firing("PartitionStalled")] == ["0"]
