import numpy as np
import pytest
from google.protobuf import json_format
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation
from opentelemetry.sdk.resources import Resource

from streamcp.config.policy import Policy
from streamcp.formats import writers
from streamcp.formats.guess import guess_format
from streamcp.formats.totals import Totals
from streamcp.kafka.repartition import blocks
from streamcp.pipeline import Pipeline
from tests.support.messages import START, Format, otlp_request, records_of, rollout, rows_of

otlp = Format("otlp")
DELTA = dict.fromkeys((Counter, Histogram), AggregationTemporality.DELTA)


def as_protobuf(request):
    return request.SerializeToString()


def as_json(request):
    return json_format.MessageToJson(request, indent=None, use_integers_for_enums=True).encode()


def series(messages):
    readings, rejects = otlp.decoder.decode(records_of(messages))
    assert rejects == []
    found = {}
    for name, time, value in rows_of(Totals().resolve(readings)):
        found.setdefault(name.partition("{")[0], []).append((time, value))
    return found


def counted(*totals, **fields):
    """A message every ten seconds."""
    points = (
        {"time_unix_nano": (START + 10 * i) * 10**9, "as_int": n} for i, n in enumerate(totals)
    )
    shape = {"aggregation_temporality": 2, "is_monotonic": True}
    metrics = ({"name": "n", "sum": shape | {"data_points": [point | fields]}} for point in points)
    return [as_protobuf(otlp_request([metric])) for metric in metrics]


@pytest.mark.parametrize("encode", [as_protobuf, as_json])
@pytest.mark.parametrize("temporality", [None, DELTA], ids=["cumulative", "delta"])
@pytest.mark.parametrize("buckets", [None, {Histogram: ExponentialBucketHistogramAggregation()}])
def test_what_the_sdk_exports(encode, temporality, buckets):
    reader = InMemoryMetricReader(temporality, buckets)
    resource = Resource({"service.name": "shop", "telemetry.sdk.language": "python"})
    meter = MeterProvider([reader], resource, shutdown_on_exit=False).get_meter("m")
    requests, queue = meter.create_counter("requests"), meter.create_up_down_counter("queue")
    duration, temp = meter.create_histogram("duration", "ms"), meter.create_gauge("temp")
    messages = []
    for step in (1, 2, 3):
        requests.add(50, {"route": "/a", "ok": True})
        queue.add(2)
        duration.record(10 * step)
        duration.record(30 * step)
        temp.set(70 + step)
        messages.append(encode(encode_metrics(reader.get_metrics_data())))

    found = series(messages)
    values = {name: [value for _, value in readings] for name, readings in found.items()}
    assert values["duration"] == [20 if temporality else None, 40, 60]
    assert (values["queue"], values["temp"]) == ([2, 4, 6], [71, 72, 73])
    times = [time for time, _ in found["requests"]]
    assert values["requests"][1:] == pytest.approx(50 / np.diff(times), rel=0.05)
    readings = otlp.readings(messages[0])
    assert readings.names[0] == 'requests{ok="true",route="/a","service.name"="shop"}'
    assert readings.labels[0].items() >= {"metric": "requests", "unit": "1/s"}.items()
    assert guess_format(messages).format == "otlp"


def test_a_restart_and_a_repeat_are_missing_readings():
    messages = counted(100, 150, 5, 25)
    rates = [value for _, value in series([*messages, messages[-1]])["n"]]
    assert rates == [None, 5, None, 2, None]


def test_a_point_without_a_value_is_missing():
    assert series(counted(1, 2, flags=1)) == {"n": [(0, None), (10, None)]}


def test_sources_and_scopes_are_not_merged():
    gauge = {"name": "g", "gauge": {"data_points": [{"as_int": 1}]}}
    request = otlp_request([gauge], {"host.name": "a"})
    request.MergeFrom(otlp_request([gauge], {"host.name": "b"}))
    request.resource_metrics[1].scope_metrics.add(scope={"name": "other"}, metrics=[gauge])
    assert len(otlp.readings(as_protobuf(request)).names) == 3


def test_other_signals_are_refused():
    assert "no `resourceMetrics`" in otlp.refusal({"resourceSpans": []})
    assert otlp.refusal(b"\n\5abc").startswith("malformed: not OTLP")


def test_a_pipeline_keeps_the_last_totals_across_a_snapshot():
    increments = np.random.default_rng(0).poisson(np.repeat([1000, 2000], 100))
    messages = counted(*increments.cumsum().tolist())

    def feed(pipeline, some):
        return pipeline.feed(otlp.decoder.decode(records_of(some)).readings).events

    expected = feed(Pipeline(Policy()), messages)
    assert (expected[0].index, round(expected[-1].after, -1)) == (100, 200)
    first = Pipeline(Policy())
    events = feed(first, messages[:70])
    restored, _ = Pipeline.restore(dict(first.snapshot({})))
    assert events + feed(restored, messages[70:]) == expected


by_route = Format("otlp", name_by=["service.name", "http.*"])


def combined(messages):
    readings, rejects = by_route.decoder.decode(records_of(messages))
    assert rejects == []
    found = {}
    for name, _, value in rows_of(Totals().resolve(readings)):
        found.setdefault(name.replace(',"service.name"="shop"', ""), []).append(value)
    return found


@pytest.mark.parametrize("temporality", [2, 1], ids=["cumulative", "delta"])
def test_replicas_are_one_stream_through_a_rollout(temporality):
    found = combined([message for *_, message in rollout(60, 30, temporality)])
    cart = found['http.server.request.duration{"http.route"="/api/cart"}']
    assert len(found) == 4
    assert len(cart) == pytest.approx(60, abs=1)
    assert cart[1:29] + cart[31:] == pytest.approx([0.1] * 28 + [0.2] * (len(cart) - 31), abs=0.01)
    rates = found['requests{"http.route"="/api/pay"}'][2:]
    assert sum(abs(rate - 100) > 5 for rate in rates) <= 1
    assert found['requests{"http.route"="/api/pay"}'][1] in (None, pytest.approx(100, abs=5))


def exports(kind, *points, **shape):
    """Each point is a pod, its start, the time and its own fields."""
    messages = []
    for pod, start, time, fields in points:
        times = {
            "start_time_unix_nano": (START + start) * 10**9,
            "time_unix_nano": (START + time) * 10**9,
        }
        metric = {"name": "m", kind: shape | {"data_points": [times | fields]}}
        messages.append(as_protobuf(otlp_request([metric], {"k8s.pod.name": pod})))
    return combined(messages)["m"]


def test_each_kind_is_combined_in_its_own_way():
    levels = [
        (pod, -99, time, {"as_int": n}) for time in (0, 10) for pod, n in [("a", 2), ("b", 6)]
    ]
    assert exports("gauge", *levels) == [None, 4]
    assert exports("sum", *levels, aggregation_temporality=2) == [None, 8]
    means = [("a", -10, 0, {"count": 1, "sum": 10}), ("b", -10, 0, {"count": 8, "sum": 0})]
    means.append(("a", 0, 10, {"count": 1, "sum": 10}))
    assert exports("histogram", *means, aggregation_temporality=1) == [None, 2]


def test_a_restart_under_one_name_and_a_repeat_add_nothing():
    totals = [(-99, 0, 1000), (-99, 10, 1050), (-99, 10, 1050), (-99, 20, 1100)]
    totals += [(30, 40, 2000), (30, 50, 2070), (30, 60, 2140)]
    points = [("a", start, time, {"as_int": n}) for start, time, n in totals]
    rates = exports("sum", *points, aggregation_temporality=2, is_monotonic=True)
    assert rates == [None, 5, 5, 5, 7]


def test_writers_that_never_return_are_forgotten(monkeypatch):
    monkeypatch.setattr(writers, "_MOST_WRITERS", 10)
    state = writers.Writers(0, 0)
    readings = [state.take(n, 1, 0, n + 1, 3.0, np.nan) for n in range(100)]
    assert len(state.each) < 10
    assert set(readings) == {None, 3}


def test_writers_outlast_a_snapshot_and_a_repartition_topic():
    messages = [message for *_, message in rollout(200, 150)]

    def feed(pipeline, some):
        records = records_of(some)
        rows, _ = blocks.to_rows(by_route.decoder.decode(records).readings, records, 0, Policy())
        unpacked = [blocks.unpack(block) for _, block in blocks.pack(rows, 1, 20_000)]
        return pipeline.feed(blocks.to_readings(np.concatenate(unpacked))).events

    expected = (
        Pipeline(Policy()).feed(by_route.decoder.decode(records_of(messages)).readings).events
    )
    assert {(e.labels["http.route"], round(e.after, 1)) for e in expected} == {("/api/cart", 0.2)}
    first = Pipeline(Policy())
    events = feed(first, messages[:440])
    snapshot = first.snapshot({})
    feed(first, messages[440:])  # while the snapshot is being written
    restored, _ = Pipeline.restore(dict(snapshot))
    assert events + feed(restored, messages[440:]) == expected


def test_the_usual_attributes_of_a_pod_are_within_the_default_limits():
    resource = {f"k8s.attribute.{n}": "0123456789abcdef" * 2 for n in range(70)}
    gauge = {"name": "g", "gauge": {"data_points": [{"as_int": 1}]}}
    readings = otlp.readings(as_protobuf(otlp_request([gauge], resource)))
    assert len(Pipeline(Policy()).feed(readings).admitted) == 1
