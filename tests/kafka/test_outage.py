"""A broker that moves, throttles or stops answering. These tests have one of their own."""

import re
from contextlib import closing

import pytest
from kafka import ConsumerGroupMetadata, KafkaProducer
from kafka.errors import KafkaTimeoutError

from streamcp.config.kafka import KafkaConfig
from streamcp.kafka.client.transactions import ProducerRecord, Transactions
from streamcp.simulation import Simulation
from tests.support.alarms import alarms_on
from tests.support.broker_controller import Controller
from tests.support.broker_relay import Relay
from tests.support.faults import Load
from tests.support.harness import Harness, wait_until
from tests.support.undisturbed import undisturbed_output


@pytest.fixture(scope="module")
def controller():
    with Controller() as controller:
        yield controller


@pytest.fixture(scope="module")
def own_broker(controller):
    with controller.broker({"quota.window.num": 2}) as broker:
        yield broker


@pytest.fixture
def harness(own_broker, tmp_path):
    with (
        Relay(lambda: own_broker.bootstrap) as relay,
        Harness(relay.bootstrap, tmp_path) as harness,
    ):
        yield harness


def test_a_broker_that_is_killed_under_load_and_comes_back_on_another_address(
    harness, own_broker, controller
):
    workers = [harness.start(), harness.start()]
    with (
        alarms_on(harness, *workers) as alarms,
        Load(harness, Simulation(44), readings_per_second=200) as load,
    ):
        wait_until(lambda: all(worker.metric("streamcp_events_total") for worker in workers))
        with controller.fencing():
            own_broker.stop(kill=True)
        for worker in workers:
            wait_until(lambda w=worker: w.get("/readyz")[0] == 503, "the outage to show")
            assert worker.get("/healthz")[0] == 200
        alarms.await_dead_switch()
        own_broker.move()
        own_broker.start()
        resumed_at = load.sent
        wait_until(lambda: load.sent > resumed_at + 200)
        alarms.await_all_clear()
    harness.catch_up()
    assert harness.output() == load.expected()
    for worker in workers:
        worker.await_ready().stop()


def test_a_snapshot_that_a_quota_holds_past_its_timeout_is_committed_all_the_same(harness):
    fleet, options = Simulation(176), {"transaction_timeout_ms": 1000, "client_id": harness.group}
    harness.cluster.ensure(harness.dead_letters, 1, {"max.message.bytes": "30000"})  # small batches
    harness.configure(kafka={"options": options})
    harness.send(fleet.messages(0, 300, 100), partition=0)
    worker = harness.start()
    harness.catch_up()
    harness.limit_writes(150_000)
    worker.stop()
    assert re.search("a quota throttled it for .* writing the transaction again", worker.log)
    assert "raise producer_byte_rate" in worker.log
    assert "dropping all state" not in worker.log
    assert len({record.key for record in harness.read(harness.state)}) == 176 + 1
    assert harness.output() == undisturbed_output(fleet, 300)


def test_sigterm_during_an_outage_still_ends_the_worker(harness, own_broker):
    waits = ("transaction_timeout_ms", "request_timeout_ms", "bootstrap_timeout_ms")
    harness.configure(kafka={"options": dict.fromkeys(waits, 1500)})
    worker = harness.start().await_ready()
    harness.send(Simulation(11).messages(0, 10))
    harness.catch_up()
    harness.await_audit()
    with own_broker.frozen():
        worker.stop()
    assert "the last commit failed" in worker.log


def test_a_commit_that_gets_no_answer_times_out(harness, own_broker):
    config = KafkaConfig(
        **dict(harness.kafka)
        | {"options": {"transaction_timeout_ms": 1000, "bootstrap_timeout_ms": 1000}}
    )
    beats = []
    with closing(Transactions(config, 1000, lambda: beats.append(1))) as transactions:
        transactions.open()
        generation = ConsumerGroupMetadata(harness.group, 1, "member")
        with own_broker.frozen(), pytest.raises(KafkaTimeoutError):
            transactions.commit([ProducerRecord(harness.topic, b"x", None)], {}, generation)
    assert beats


def time_out_a_record(producer, broker, topic):
    """Returns its receipt, once the broker is answering again."""
    producer.flush()
    producer._accumulator.config["delivery_timeout_ms"] = 300
    with broker.frozen():
        receipt = KafkaProducer.send(producer, topic, b"lost", b"key")
        wait_until(receipt.failed)
    return receipt


def test_the_client_commits_a_transaction_whose_record_has_timed_out(harness, own_broker):
    producer = harness.producer(transactional_id=harness.group)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(harness.topic, b"sent", b"key")
    time_out_a_record(producer, own_broker, harness.topic)
    producer.commit_transaction()
    assert b"sent" in [record.value for record in harness.read(harness.topic)]


def test_our_commit_fails_when_a_record_has_timed_out(harness, own_broker):
    with closing(Transactions(harness.kafka, 1000, print)) as transactions:
        transactions.open()
        producer = transactions._producer

        def send_and_then_fail(*message):
            KafkaProducer.send(producer, *message)
            return time_out_a_record(producer, own_broker, harness.topic)

        producer.send = send_and_then_fail
        generation = ConsumerGroupMetadata(harness.group, 1, "member")
        with pytest.raises(KafkaTimeoutError, match="Expiring"):
            transactions.commit([ProducerRecord(harness.topic, b"sent", b"key")], {}, generation)
        transactions.open()
    assert harness.read(harness.topic) == []
