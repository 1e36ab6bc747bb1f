"""Every format through the real broker and one `streamcp run`, and then `check` and `detect`."""

import json
from typing import get_args

import numpy as np
import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer

from streamcp import Detector
from streamcp.cli import main
from streamcp.formats.options import FormatName
from tests.support.harness import Harness
from tests.support.messages import (
    AVRO_SCHEMA,
    KEY,
    START,
    avro_writer,
    otlp_request,
    producers,
    rollout,
)
from tests.support.receivers import eventually
from tests.support.registry import FakeRegistry

FORMATS = get_args(FormatName)
TIMES = (START + np.arange(160)).tolist()
VALUES = (np.random.default_rng(0).normal(70, 0.5, 160) + 8 * (np.arange(160) >= 90)).round(2)
POISON = b"\xff not a reading"
LATENCY = 'latency{"service.name"="pump-7"}'
CART = 'http.server.request.duration{"http.route"="/api/cart"}'


def histogram(index):
    """Running totals, of ten observations an interval whose mean is the next of VALUES."""
    totals = {"sum": 10 * VALUES[: index + 1].sum(), "count": 10 * (index + 1)}
    point = {"time_unix_nano": TIMES[index] * 10**9, **totals}
    cumulative = {"aggregation_temporality": 2, "data_points": [point]}
    return otlp_request([{"name": "latency", "histogram": cumulative}]).SerializeToString()


@pytest.fixture(scope="module")
def outcome(broker, tmp_path_factory):
    """Each topic gets a step, and a tombstone and a poison message just before it."""
    with (
        FakeRegistry() as registry,
        Harness(broker.bootstrap, tmp_path_factory.mktemp("formats"), partitions=1) as harness,
    ):
        sources = producers(registry)
        topics = {name: f"{harness.topic}.{name}" for name in FORMATS}
        in_header = {"schema.id.serializer": header_schema_id_serializer}
        write_with_header = avro_writer(registry, AVRO_SCHEMA, **in_header)
        sender = harness.producer()
        for name, topic in topics.items():
            harness.cluster.ensure(topic, 1, {"retention.ms": "-1"})
            for index, (time, value) in enumerate(zip(TIMES, VALUES.tolist(), strict=True)):
                headers = []
                if index == 80:
                    sender.send(topic, None, KEY, timestamp_ms=time * 1000)
                    sender.send(topic, POISON, KEY, timestamp_ms=time * 1000)
                if name == "avro" and index % 2:
                    record = {"device": "pump-9", "at": time * 1000, "temp": value}
                    message = write_with_header(record, headers)
                else:
                    message = sources[name].write(time, value)
                # Only a bare number takes its time from the record.
                sent_at = time if name == "number" else time + 5
                sender.send(topic, message, KEY, headers=headers, timestamp_ms=sent_at * 1000)
        harness.cluster.ensure(unkeyed := f"{harness.topic}.unkeyed", 2, {"retention.ms": "-1"})
        for index, time in enumerate(TIMES):
            sender.send(unkeyed, histogram(index), partition=index % 2, timestamp_ms=time * 1000)
        harness.cluster.ensure(replicas := f"{harness.topic}.replicas", 2, {"retention.ms": "-1"})
        for time, pod, message in rollout(160, 90):
            sender.send(replicas, message, partition=int(pod[-1]) % 2, timestamp_ms=time * 1000)
        sender.flush()

        inputs = [{"topic": topics[n], "format": n, **sources[n].options} for n in FORMATS]
        inputs.append({"topic": unkeyed, "format": "otlp", "repartition": True})
        inputs.append(inputs[-1] | {"topic": replicas, "name_by": "http.route"})
        harness.configure(inputs=inputs)
        harness.start()
        harness.catch_up(*topics.values())
        eventually(lambda: all(len(harness.events().get(s, [])) == 2 for s in (LATENCY, CART)))
        yield sources, topics, harness.events(), harness.read(harness.dead_letters), harness


@pytest.mark.parametrize("name", FORMATS)
def test_a_step_gives_the_detectors_events_and_poison_a_dead_letter(outcome, name):
    sources, topics, events, dead_letters, _ = outcome
    stream = sources[name].stream
    expected = Detector(stream=stream).update(VALUES, TIMES)
    assert [(event.status, event.index) for event in expected] == [
        ("detected", 90),
        ("confirmed", 90),
    ]
    fields = ("status", "index", "time", "before", "after")
    assert [[event[field] for field in fields] for event in events[stream]] == [
        [getattr(event, field) for field in fields] for event in expected
    ]
    own = [one for one in dead_letters if ("topic", topics[name].encode()) in one.headers]
    assert [(one.value, dict(one.headers)["offset"]) for one in own] == [(POISON, b"81")]


def test_no_other_stream_alerts(outcome):
    sources, _, events, *_ = outcome
    assert events.keys() == {source.stream for source in sources.values()} | {LATENCY, CART}


def command(capsys, *arguments):
    status = main(list(map(str, arguments)))
    return status, *capsys.readouterr()


@pytest.mark.parametrize("name", ["native", "otlp", "protobuf"])
def test_detect_replays_a_topic_to_the_workers_events(outcome, name, capsys, tmp_path):
    sources, topics, events, _, harness = outcome
    flags = ["--topic", topics[name], "-c", harness.config_path, "--report", tmp_path / "out.html"]
    status, out, err = command(capsys, "detect", *flags, "--json")
    assert status == 0, err
    assert list(map(json.loads, out.splitlines())) == events[sources[name].stream]
    assert "as 1 stream" in err
    assert "pump" in (tmp_path / "out.html").read_text()


def test_detect_guesses_the_format_and_starts_where_it_is_told(outcome, capsys):
    _, topics, _, _, harness = outcome
    flags = ["detect", "--bootstrap-servers", harness.cluster.address, "--topic"]
    status, out, err = command(capsys, *flags, topics["otlp"], "--since", "2025-12-17T19:33:55Z")
    assert "1 change in 130 readings" in out
    assert "The format is otlp" in err
    for arguments, cause in [
        ([topics["otlp"], "--since", "1h"], "longer --since"),
        ([topics["protobuf"]], "looks like Protobuf"),
    ]:
        status, _, err = command(capsys, *flags, *arguments)
        assert (status, cause in err) == (1, True)


@pytest.mark.parametrize("name", ["otlp", "protobuf"])
def test_check_recognises_the_format(outcome, name, capsys):
    _, topics, _, _, harness = outcome
    flags = ["--bootstrap-servers", harness.cluster.address, "--input-topic", topics[name]]
    assert f"    format: {name}\n" in command(capsys, "check", *flags)[1]


def test_a_cumulative_histogram_without_a_key_gives_its_means(outcome, capsys):
    _, _, events, _, harness = outcome
    *_, closing = events[LATENCY]
    assert (closing["status"], closing["index"]) == ("confirmed", 90)
    assert (closing["before"], closing["after"]) == pytest.approx((70, 78), abs=0.4)
    flags = ["--topic", f"{harness.topic}.unkeyed", "-c", harness.config_path, "--json"]
    replayed = command(capsys, "detect", *flags)[1]
    assert list(map(json.loads, replayed.splitlines())) == events[LATENCY]


def test_latency_that_doubles_at_a_rollout_is_one_change_across_partitions(outcome):
    *_, closing = outcome[2][CART]
    assert (closing["before"], closing["after"]) == pytest.approx((0.1, 0.2), abs=0.005)
