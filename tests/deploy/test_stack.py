"""Kafka, `streamcp run`, Prometheus and Alertmanager together, from the files in deploy/."""

import json
import re
import signal
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import pytest
import standardwebhooks
import yaml

from streamcp.config import load_config
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from tests.support.broker import free_port
from tests.support.receivers import (
    DEPLOY,
    JOB,
    SECRET,
    Hook,
    alertmanager,
    eventually,
    fetch,
    program,
    prometheus,
    running,
)

STREAM = 'pump/temp{site="a\\b"}'
VARIABLES = {
    "$job": JOB,
    "${stream:raw}": STREAM,
    "$__rate_interval": "5m",
    "$__range": "1h",
}


def test_a_step_gives_one_alert_one_webhook_and_a_full_dashboard(broker, tmp_path):
    hook_port, port = free_port(), free_port()
    worker = f"127.0.0.1:{port}"
    with ExitStack() as stack:
        manager = stack.enter_context(alertmanager(tmp_path))
        server = stack.enter_context(prometheus(tmp_path, worker))
        path = write_config(tmp_path, broker, manager.url, f"http://127.0.0.1:{hook_port}")
        config = load_config(path, {})
        topic = config.inputs[0].topic
        with Cluster(config.kafka) as cluster:
            cluster.ensure(topic, partitions=2)
        command = [sys.executable, "-m", "streamcp", "run", "-c", path, f"--port={port}"]
        process = stack.enter_context(running(command, tmp_path / "worker.log"))
        eventually(lambda: process.poll() or fetch(f"http://{worker}/readyz"), timeout=240)
        assert process.poll() is None
        eventually(lambda: query(server, "streamcp_delivery_errors_total"))

        send_step(config.kafka, topic)
        eventually(lambda: manager.pager.calls)
        # All this time nothing has listened on the webhook's port.
        eventually(lambda: query(server, 'streamcp_delivery_errors_total{receiver="hook"} > 1'))
        hook = stack.enter_context(Hook(port=hook_port))
        eventually(lambda: hook.calls)

        for expression in dashboard_queries():
            eventually(partial(query, server, expression), timeout=10)
        assert_on_call_shows_the_step(server)
        rules = json.loads(fetch(f"{server}/api/v1/rules"))["data"]["groups"][0]["rules"]
        assert {rule["health"] for rule in rules} == {"ok"}
        eventually(lambda: not query(server, 'ALERTS{alertname="StreamcpWorkerDown"}'), timeout=10)
        exposition = fetch(f"http://{worker}/metrics")
        for name in re.findall(r"(?:streamcp|process)_\w+", str([r["query"] for r in rules])):
            assert f"# TYPE {name} " in exposition
        check = [program("promtool"), "check", "metrics"]
        subprocess.run(check, input=exposition, text=True, check=True)

        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        (alert,), (call,) = manager.alerts(), hook.calls
        event = standardwebhooks.Webhook(SECRET).verify(call.body, dict(call.headers))
        assert (event["stream"], event["index"]) == (STREAM, 300)
        assert (alert["labels"]["stream"], alert["labels"]["kind"]) == (STREAM, "level")
        assert len(manager.pager.calls) == 1
    assert SECRET not in (tmp_path / "worker.log").read_text()


def write_config(folder, broker, alertmanager_url, hook_url):
    """The Compose stack's configuration, with this test's addresses and a webhook."""
    name = f"stack-{uuid.uuid4().hex[:8]}"
    config = yaml.safe_load((DEPLOY / "compose/streamcp.yaml").read_text())
    config["kafka"] |= {"bootstrap_servers": broker.bootstrap, "group": name}
    config["kafka"]["alerts_topic"] = f"{name}.alerts"
    config["inputs"] = [{"topic": name}]
    config["delivery"]["alertmanagers"]["alertmanager"]["urls"] = [alertmanager_url]
    hook = {"url": hook_url, "secret": SECRET, "match": {"status": ["detected"]}}
    config["delivery"]["webhooks"] = {"hook": hook}
    (folder / "streamcp.yaml").write_text(yaml.safe_dump(config))
    return folder / "streamcp.yaml"


def send_step(kafka, topic):
    values = np.repeat([70, 85], [300, 150]) + np.random.default_rng(0).normal(size=450)
    start = time.time() - len(values)
    with closing(clients.producer(kafka)) as producer:
        for index, value in enumerate(values):
            reading = {"timestamp": start + index, "value": value}
            producer.send(topic, json.dumps(reading).encode(), key=STREAM.encode())


def assert_on_call_shows_the_step(server):
    *queries, variable = dashboard_queries("on-call")
    eventually(lambda: float(query(server, queries[3])[0]) > 80)
    found = [float(value) for each in (*queries, variable) for value in query(server, each)]
    score, began, rank, reading, expected, low, high, score_now, shaded, streams = found
    assert min(score, score_now) >= 1
    assert rank == pytest.approx(1e6 + score)
    assert 150 <= time.time() - began / 1000 < 300
    assert (reading, expected) == (pytest.approx(85, abs=4), pytest.approx(70, abs=0.5))
    assert 66 < low < 69 < 71 < high < 74
    assert (shaded, streams) == (1, 1)


def dashboard_queries(name="streamcp"):
    """Those of panels, annotations and variables, filled in as Grafana would."""
    dashboard = json.loads((DEPLOY / f"grafana/{name}.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", [])]
    targets += [annotation["target"] for annotation in dashboard["annotations"]["list"]]
    queries = [target["expr"] for target in targets]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            queries.append(f"count by ({label}) ({series})")
    for variable, value in VARIABLES.items():
        queries = [expression.replace(variable, value) for expression in queries]
    return queries


def query(server, expression):
    """The values that are numbers: NaN draws nothing."""
    result = json.loads(fetch(f"{server}/api/v1/query", query=expression))["data"]["result"]
    return [series["value"][1] for series in result if series["value"][1] != "NaN"]
