"""The far end of delivery, on loopback: a webhook that we script, and real Prometheus programs."""

import json
import shutil
import subprocess
import threading
import time
import urllib.request
from collections import deque
from contextlib import contextmanager, suppress
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import yaml

from streamcp.delivery.receiver import Notification
from streamcp.events import Event
from streamcp.problems import Problem
from tests.support.broker import free_port

DEPLOY = Path(__file__).parents[2] / "deploy"
JOB = "kubernetes-service-endpoints"  # the rules may not lean on its name
SECRET = "whsec_" + "c2VjcmV0" * 4


def make_event(id="c1", status="detected", **fields):
    usual = {
        "stream": "pump-7/temp",
        "labels": {},
        "kind": "step",
        "index": 300,
        "time": "2020-03-01T10:15:00Z",
        "index_range": (299, 301),
        "detected_index": 304,
        "detected_time": "2020-03-01T10:15:04Z",
        "before": 71.3,
        "after": 78.9,
        "delta": 7.6,
        "score": 9.5,
        "severity": "warning",
    }
    return Event(id=id, status=status, **usual | fields)


def make_problem(id="p1", status="opened", **fields):
    is_closed = status == "closed"
    usual = {
        "stream": "pump-7/temp",
        "labels": {},
        "kind": "level",
        "outcome": "recovered" if is_closed else None,
        "severity": "warning",
        "basis": "recent",
        "expected": 71.3,
        "level": 78.9,
        "magnitude": 9.5,
        "score": 9.5,
        "index": 300,
        "time": "2020-03-01T10:15:00Z",
        "end_index": 1020 if is_closed else None,
        "end_time": "2020-03-01T10:27:00Z" if is_closed else None,
        "detected_index": 304,
        "detected_time": "2020-03-01T10:15:04Z",
        "changes": (),
    }
    return Problem(id=id, status=status, **usual | fields)


def notices(*events, link=None):
    return [Notification(event, link) for event in events]


class Clock:
    """Stands still until a test moves `now`."""

    now = 0

    def __call__(self):
        return self.now


def eventually(condition, timeout=60):
    """Wait for a true value and return it. A server that is not yet listening counts as false."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.05)
    raise AssertionError(f"{condition} is still false after {timeout} s")


def fetch(url, **query):
    with urllib.request.urlopen(f"{url}?{urlencode(query)}", timeout=10) as answer:
        return answer.read().decode()


def program(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    raise AssertionError(
        f"{names[0]} is missing: sudo apt-get install prometheus prometheus-alertmanager"
    )


class Call(NamedTuple):
    path: str
    headers: Message
    body: bytes
    status: int
    time: float

    @property
    def json(self):
        return json.loads(self.body)


class Hook:
    """Answers each POST with the next of `script`, and then with `status`.

    An answer is a status, or a status and headers. `status` may be a function of the body.
    """

    def __init__(self, *script, status=200, port=0, tls=None):
        self.script, self.status, self.calls = deque(script), status, []
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                answer = hook.script.popleft() if hook.script else hook.status
                answer = answer(body) if callable(answer) else answer
                code, headers = answer if isinstance(answer, tuple) else (answer, {})
                hook.calls.append(Call(self.path, self.headers, body, code, time.monotonic()))
                self.send_response(code)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()

            def do_PUT(self):  # as to Opsgenie, with an alert's new text
                self.rfile.read(int(self.headers["Content-Length"]))
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def accepted(self):
        """The `webhook-id` of every call that succeeded."""
        return [call.headers["webhook-id"] for call in self.calls if call.status < 300]


@contextmanager
def running(command, log, **options):
    with log.open("a") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(log.read_text())  # pytest shows it if the test fails


class RealAlertmanager(NamedTuple):
    url: str
    pager: Hook
    process: subprocess.Popen

    def alerts(self, change_id=None):
        alerts = json.loads(fetch(f"{self.url}/api/v2/alerts"))
        return [alert for alert in alerts if change_id in (None, alert["labels"].get("change_id"))]

    def pages(self, change_id):
        """How often a person would have been told that this change is firing."""
        told = [alert for call in self.pager.calls for alert in call.json["alerts"]]
        return sum(a["status"] == "firing" and a["labels"]["change_id"] == change_id for a in told)


@contextmanager
def alertmanager(folder, receiver=None, inhibit_rules=None, port=None, gossip=(), **timers):
    """Alertmanager with the shipped files, sped up, paging a hook for changes and problems.

    `gossip` has the ports of a cluster's members, this one's first.
    """
    address = f"127.0.0.1:{port or free_port()}"
    with Hook() as pager:
        config = yaml.safe_load((DEPLOY / "prometheus/alertmanager.yml").read_text())
        timers = {"group_wait": "100ms", "group_interval": "200ms"} | timers
        changes, problems, digest, _ = config["route"]["routes"]
        for route in (changes, problems, *problems["routes"], digest):
            route |= timers
        for each in config["receivers"]:
            if each["name"] in ("changes", "problems", "digest"):
                each |= {"webhook_configs": [{"url": pager.url}], **(receiver or {})}
        config["inhibit_rules"] = inhibit_rules or config["inhibit_rules"]
        (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
        shutil.copy(DEPLOY / "prometheus/streamcp.tmpl", folder)
        command = [
            program("prometheus-alertmanager", "alertmanager"),
            f"--config.file={folder}/alertmanager.yml",
            f"--storage.path={folder}/alertmanager",
            f"--web.listen-address={address}",
            f"--cluster.listen-address={f'127.0.0.1:{gossip[0]}' if gossip else ''}",
            *(f"--cluster.peer=127.0.0.1:{peer}" for peer in gossip[1:]),
            *["--cluster.peer-timeout=200ms", "--cluster.settle-timeout=100ms"] * bool(gossip),
        ]
        with running(command, folder / "alertmanager.log") as process:
            eventually(lambda: fetch(f"http://{address}/-/ready"))
            yield RealAlertmanager(f"http://{address}", pager, process)


def store_history(folder, times, series):
    """For `prometheus` to start with. `series` has pairs of a selector and its values."""
    with (folder / "history.txt").open("w") as file:
        for name, values in series:
            samples = zip(times, values, strict=True)
            file.writelines(f"{name} {value} {at}\n" for at, value in samples)
        file.write("# EOF\n")
    command = [program("promtool"), "tsdb", "create-blocks-from", "openmetrics"]
    command += ["--max-block-duration=54h", folder / "history.txt", folder / "prometheus"]
    subprocess.run(command, check=True, capture_output=True)


@contextmanager
def prometheus(folder, *targets, rules=DEPLOY / "prometheus/rules.yml", job=JOB, port=None):
    """Prometheus with the shipped rules, scraping twice a second. Yields its URL."""
    address = f"127.0.0.1:{port or free_port()}"
    config = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "1s"},
        "rule_files": [str(rules)],
        "scrape_configs": [{"job_name": job, "static_configs": [{"targets": list(targets)}]}],
    }
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    command = [
        program("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/prometheus",
        "--storage.tsdb.retention.time=30d",
        f"--web.listen-address={address}",
        "--log.level=warn",
    ]
    with running(command, folder / "prometheus.log"):
        eventually(lambda: fetch(f"http://{address}/-/ready"))
        yield f"http://{address}"
