"""The shipped configurations, on messages as their producers write them."""

import json
import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from streamcp import Detector
from streamcp.config import Config, load_config
from streamcp.formats import decoder_for
from streamcp.pipeline import Pipeline
from streamcp.readings import SECOND, Records
from tests.support.messages import rollout

EXAMPLES = Path(__file__).parents[2] / "config"
START, LENGTH, STEP_AT = 1_766_000_000, 300, 200


def level(before, after, noise):
    levels = np.where(np.arange(LENGTH) < STEP_AT, before, after)
    return (levels + np.random.default_rng(0).normal(0, noise, LENGTH)).round(3).tolist()


def counter(before, after, noise):
    return np.cumsum(level(before, after, noise)).tolist()


def rfc3339(second):
    return datetime.fromtimestamp(START + second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def alerts(example, messages):
    """The confirmed changes of level, as stream -> (severity, labels)."""
    config = load_config(EXAMPLES / example)
    values = [text if isinstance(text, bytes) else text.encode() for text in messages]
    times = np.full(len(values), START * SECOND)
    records = Records([None] * len(values), values, np.arange(len(values)), times)
    readings, rejects = decoder_for(config.inputs[0], config.limits).decode(records)
    pipeline = Pipeline(config.policy)
    output = pipeline.feed(readings, times)
    assert rejects == output.rejects == []
    confirmed = [
        event for event in output.events + pipeline.flush().events if event.status == "confirmed"
    ]
    confirmed = [event for event in confirmed if event.kind in ("step", "drift")]
    assert all(abs(event.index - STEP_AT) <= 1 for event in confirmed)
    return {event.stream: (event.severity, event.labels) for event in confirmed}


def severities(found):
    return {stream: severity for stream, (severity, _) in found.items()}


def test_the_starting_point_shows_the_defaults():
    expected = Config(defaults={"watch": "all"})
    found = load_config(EXAMPLES / "streamcp.yaml")
    assert found.model_dump(exclude={"delivery"}) == expected.model_dump(exclude={"delivery"})


def test_its_commented_keys_work_too(load):
    text = (EXAMPLES / "streamcp.yaml").read_text(encoding="utf-8")
    config = load(re.sub(r"(?m)^  # ", "  ", text))
    assert (len(config.inputs), len(config.rules), len(config.delivery.receivers)) == (3, 2, 2)


def test_machine_sensors():
    fields = {
        "bearing_temp_drive": level(60, 80, 0.3),
        "bearing_temp_fan": level(60, 40, 0.3),
        "vibration_rms": level(2, 3, 0.05),
        "speed_setpoint": level(1000, 1500, 0),
        "pressure": level(4, 5, 0.02),
        "cycles_total": counter(50, 20, 1),
    }
    lines = [
        "pump,machine=pump-7,host=gw "
        + ",".join(f"{field}={values[i]}" for field, values in fields.items())
        + f" {START + i}000000000\n"
        for i in range(LENGTH)
    ]
    found = alerts("machine-sensors.yaml", lines)
    name = 'pump/{}{{host="gw",machine="pump-7"}}'.format
    assert severities(found) == {
        name("bearing_temp_drive"): "critical",
        name("vibration_rms"): "warning",
        name("pressure"): "info",
        name("cycles_total"): "warning",
    }
    assert found[name("cycles_total")][1]["team"] == "production"


def test_patient_vitals():
    def coded(codes):
        codings = [{"system": "http://loinc.org", "code": code} for code in codes.split()]
        return {"code": {"coding": codings}}

    def measured(code, unit, value):
        quantity = {"value": value, "system": "http://unitsofmeasure.org", "code": unit}
        return {**coded(code), "valueQuantity": quantity}

    vitals = {
        ("76282-3 8867-4", "/min"): level(70, 115, 2),
        ("59408-5", "%"): level(90, 98, 0.5),
        ("9279-1", "/min"): level(14, 16, 0.3),
        ("8310-5", "[degF]"): level(98.6, 100.6, 0.05),
        ("29463-7", "kg"): level(70, 90, 0.1),
    }
    systolic, messages = level(120, 100, 2), []
    for i in range(LENGTH):
        pressures = [measured("8480-6", "mm[Hg]", systolic[i]), measured("8462-4", "mm[Hg]", 80)]
        bodies = [measured(*key, values[i]) for key, values in vitals.items()]
        head = {
            "resourceType": "Observation",
            "status": "final",
            "subject": {"reference": "Patient/123"},
            "effectiveDateTime": rfc3339(60 * i),
        }
        for body in [*bodies, {**coded("85354-9"), "component": pressures}]:
            messages.append(json.dumps(head | body))
    found = alerts("patient-vitals.yaml", messages)
    assert {labels["vital"]: severity for severity, labels in found.values()} == {
        "heart_rate": "critical",
        "temperature": "warning",
        "blood_pressure": "warning",
    }
    assert 'Patient/123/8867-4{unit="/min"}' in found


def test_server_metrics():
    metrics = [
        ("node_cpu_seconds_total", {"mode": "user"}, counter(3, 13, 0.3)),
        ("node_cpu_seconds_total", {"mode": "idle"}, counter(2, 12, 0.3)),
        ("node_memory_MemAvailable_bytes", {}, level(8e9, 3e9, 1e7)),
        ("node_network_receive_bytes_total", {"device": "eth0"}, counter(1e7, 9e7, 1e5)),
        ("node_load1", {}, level(1, 20, 0.2)),
        ("node_load1", {"env": "staging"}, level(1, 20, 0.2)),
        ("go_goroutines", {}, level(10, 90, 0)),
    ]
    samples = [
        {
            "timestamp": rfc3339(15 * i),
            "value": str(values[i]),
            "name": name,
            "labels": {"__name__": name, "job": "node", **labels},
        }
        for i in range(LENGTH)
        for name, labels, values in metrics
    ]
    assert severities(alerts("server-metrics.yaml", map(json.dumps, samples))) == {
        'node_cpu_seconds_total{job="node",mode="user"}': "warning",
        'node_memory_MemAvailable_bytes{job="node"}': "warning",
        'node_network_receive_bytes_total{device="eth0",job="node"}': "info",
        'node_load1{job="node"}': "critical",
    }


def test_opentelemetry():
    messages = [message for *_, message in rollout(LENGTH, STEP_AT)]
    name = 'http.server.request.duration{"http.route"="/api/cart","service.name"="shop"}'
    assert severities(alerts("opentelemetry.yaml", messages)) == {name: "warning"}


def test_low_oxygen_is_critical_from_the_start_and_a_probe_that_is_off_is_a_silence():
    settings = (
        load_config(EXAMPLES / "patient-vitals.yaml").decide("s", {"code": "59408-5"}).settings
    )
    low, probe_off = (
        Detector(**settings.model_dump()).update(readings)
        for readings in (level(80, 80, 0.5), level(97, 97, 0.5)[:200] + [0] * 100)
    )
    assert low[0].severity == "critical"
    assert {(event.kind, event.severity) for event in probe_off} == {("silence", "warning")}


def pages(example, name, labels, values, seconds=60):
    decision = load_config(EXAMPLES / example).decide(name, labels)
    assert not decision.ignore
    detector = Detector(emit="problems", **decision.settings.model_dump())
    found = detector.update(values, START + seconds * np.arange(len(values)))
    return [(p.kind, p.severity) for p in found if p.status != "closed"]


@pytest.mark.parametrize(
    ("name", "values", "seconds"),
    [
        ('up{job="node"}', [1] * 200 + [0] * 20, 15),
        ('node_filesystem_avail_bytes{job="node"}', [0] * 20, 15),
        ('node_memory_MemAvailable_bytes{job="node"}', np.linspace(8e9, 4e7, 14_400), 60),
    ],
)
def test_a_server_that_is_down_full_or_slowly_out_of_memory_is_critical(name, values, seconds):
    found = pages("server-metrics.yaml", name, {"fstype": "ext4"}, values, seconds)
    assert found[-1] == ("level", "critical")


def test_a_patients_own_bound_keeps_the_rest_of_the_rule_and_a_probe_has_a_deadline():
    labels = {"subject": "Patient/example", "code": "59408-5"}
    values = level(86, 86, 0.3) + [0] * 14
    assert pages("patient-vitals.yaml", "s", labels, values) == [("silence", "warning")]


@pytest.mark.parametrize(
    ("code", "unit", "scale"), [("105272-9", "mmol/L", 1), ("99504-3", "mg/dL", 18)]
)
def test_glucose_pages_for_a_low_and_not_for_a_meal(code, unit, scale):
    values = scale * np.interp(np.arange(300), [200, 210, 240, 280, 299], [6, 11, 6, 6, 2.5])
    values += level(0, 0, 0.03 * scale)
    found = pages("patient-vitals.yaml", "s", {"code": code, "unit": unit}, values, 300)
    assert found == [("level", "warning"), ("level", "critical")]


@pytest.mark.parametrize("metric", ["http.server.duration", "rpc.server.call.duration"])
def test_latency_is_watched_in_the_older_and_the_newer_conventions(metric):
    assert pages("opentelemetry.yaml", "s", {"metric": metric}, level(30, 90, 1))


def test_servers_through_telegraf():
    (output,) = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["outputs"]["kafka"]
    (source,) = load_config(EXAMPLES / "telegraf-servers.yaml").inputs
    assert (output["topic"], output["data_format"]) == (source.topic, source.format)
    fields = {
        "cpu,cpu=cpu-total,host=a usage_active": level(10, 70, 1),
        "mem,host=a available_percent": level(60, 30, 0.1),
        "disk,host=a,path=/ used_percent": level(40, 70, 0.01),
        "net,host=a,interface=eth0 bytes_recv": counter(1e7, 9e7, 1e5),
        "system,host=a uptime": counter(10, 10, 0),
    }
    lines = [
        f"{field}={values[i]} {START + 10 * i}000000000"
        for i in range(LENGTH)
        for field, values in fields.items()
    ]
    found = alerts("telegraf-servers.yaml", lines)
    assert sorted(name.partition("/")[0] for name in found) == ["cpu", "disk", "mem", "net"]
