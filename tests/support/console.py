"""A pipeline with its console on a free loopback port."""

from contextlib import contextmanager

import numpy as np

from streamcp.config.http import HttpConfig
from streamcp.config.metrics import MetricsConfig
from streamcp.config.policy import Policy
from streamcp.controls import Controls
from streamcp.detection.table import warm_up
from streamcp.monitoring.console import Console, MemoryLog
from streamcp.monitoring.health import Health
from streamcp.monitoring.metrics import Metrics
from streamcp.monitoring.server import HttpServer
from streamcp.pipeline import Pipeline
from streamcp.problems import Problem
from streamcp.readings import NO_TIME, SECOND, Readings, rfc3339
from tests.support.receivers import make_event

START = 1_766_000_000 * SECOND
AWKWARD_NAME = """<img src=x onerror="alert(1)"></script><b>'é' & $x #1/?%20"""


def steps(*stretches, seed=0):
    """Unit noise around each (level, length) in turn."""
    levels = np.repeat(*zip(*stretches, strict=True))
    return levels + np.random.default_rng(seed).normal(size=len(levels))


def readings_of(name, values, first=0, labels=None, dated=True):
    """One stream's readings, a second apart."""
    count = len(values)
    times = START + (first + np.arange(count)) * SECOND if dated else np.full(count, NO_TIME)
    stream, values = np.zeros(count, np.int64), np.array(values, float)
    return Readings([name], [labels or {}], stream, times, values, np.arange(count))


def change_of(name, id, second=150, **fields):
    """Both events of a step of 20 at this second of a stream, with the readings around it."""
    index = np.arange(second - 60, second + 40)
    context = {
        "index": index.tolist(),
        "time": (START / SECOND + index).tolist(),
        "value": steps((50, 60), (70, 40)).round(2).tolist(),
    }
    usual = {
        "stream": name,
        "index": second,
        "index_range": (second, second),
        "detected_index": second + 4,
        "time": rfc3339(START + second * SECOND),
        "detected_time": rfc3339(START + (second + 4) * SECOND),
        "before": 50.0,
        "after": 70.0,
        "delta": 20.0,
        "score": 38.0,
        "context": context,
    }
    return [make_event(id, status, **usual | fields) for status in ("detected", "confirmed")]


def problem_of(name, id, second=150, until=None, **fields):
    """The messages of a fall from 50 to 20 at this second of a stream, and of any recovery."""
    opened = {
        "id": id,
        "stream": name,
        "labels": {},
        "kind": "level",
        "status": "opened",
        "outcome": None,
        "severity": "warning",
        "basis": "recent",
        "expected": 50.0,
        "level": 20.0,
        "magnitude": 30.0,
        "score": 30.0,
        "index": second,
        "time": rfc3339(START + second * SECOND),
        "end_index": None,
        "end_time": None,
        "detected_index": second + 4,
        "detected_time": rfc3339(START + (second + 4) * SECOND),
        "changes": (),
    } | fields
    if until is None:
        return [Problem(**opened)]
    end = {"end_index": until, "end_time": rfc3339(START + until * SECOND), "level": 50.0}
    closed = {"status": "closed", "outcome": "recovered", "magnitude": 0.0}
    return [Problem(**opened), Problem(**opened | end | closed)]


class Worker:
    def __init__(self, token=None, topic="readings"):
        warm_up()  # as a worker does, or the first viewer would pay for it
        self.topic = topic
        self.start_afresh(token)

    def start_afresh(self, token=None, actions=False, user_header=None, **policy):
        """Forget every stream and event, and go on serving at the same address."""
        self.log, self.problems = MemoryLog(), MemoryLog(clock=lambda: self.now)
        self.now = START / SECOND + 250
        self.pipeline = Pipeline(Policy.model_validate(policy))
        logs, policy = (self.log, self.problems), self.pipeline.policy
        config = HttpConfig(token=token, actions=actions, user_header=user_header)
        self.controls = Controls()
        self.console = Console(config, *logs, policy, self.controls, lambda: self.now)
        self.console.watch(self.topic, 0, self.pipeline)

    def feed(self, readings):
        output = self.pipeline.feed(readings)
        self.log.append(output.events)
        self.problems.append(output.problems)
        return output.events

    @contextmanager
    def serving(self):
        config, metrics = HttpConfig(port=0), Metrics(MetricsConfig())
        with HttpServer(config, metrics, Health(), self._answer) as server:
            self.port, self.url = server.port, server.url
            yield self

    def _answer(self, request):
        return self.console(request)
