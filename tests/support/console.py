"""A pipeline with its console on a free loopback port."""

from contextlib import contextmanager

import numpy as np

from streamcp.config.http import HttpConfig
from streamcp.config.metrics import MetricsConfig
from streamcp.config.policy import Policy
from streamcp.monitoring.console import Console
from streamcp.monitoring.health import Health
from streamcp.monitoring.metrics import Metrics
from streamcp.monitoring.server import HttpServer
from streamcp.pipeline import Pipeline
from streamcp.readings import NO_TIME, SECOND, Readings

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


class Worker:
    def __init__(self, token=None, topic="readings"):
        self.topic = topic
        self.start_afresh(token)

    def start_afresh(self, token=None):
        """Forget every stream and event, and go on serving at the same address."""
        self.console = Console(HttpConfig(token=token))
        self.pipeline = Pipeline(Policy())
        self.console.watch(self.topic, 0, self.pipeline)

    def feed(self, readings):
        events = self.pipeline.feed(readings).events
        self.console.record(events)
        return events

    @contextmanager
    def serving(self):
        config, metrics = HttpConfig(port=0), Metrics(MetricsConfig())
        with HttpServer(config, metrics, Health(), self._answer) as server:
            self.port, self.url = server.port, server.url
            yield self

    def _answer(self, request):
        return self.console(request)
