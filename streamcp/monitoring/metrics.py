"""Every metric that streamcp exports. Their names and labels are public."""

from collections.abc import Iterable, Sequence
from importlib.metadata import version
from itertools import product
from typing import NamedTuple, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from streamcp.config.metrics import MetricsConfig
from streamcp.events import Event, Kind, Severity, Status

DROP_REASONS = ("missing", "late", "duplicate", "ignored")
DEAD_LETTER_REASONS: tuple[str, ...] = ()

_QUICK = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_SLOW = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


class ReceiverMetrics(NamedTuple):
    delivered: Counter
    parked: Counter
    errors: Counter
    waiting_since: Gauge


class Metrics:
    """The metrics of one process, in a registry of their own."""

    def __init__(self, config: MetricsConfig) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        counter, gauge, histogram = self._counter, self._gauge, self._histogram

        build = gauge("build_info", "Always 1; the label is the release.", "version")
        build.labels(version("streamcp")).set(1)

        self.messages = counter("messages", "Input messages read.")
        self.dead_letters = counter(
            "dead_letters", "Messages sent to the dead-letter topic.", reason=DEAD_LETTER_REASONS
        )
        self._readings = counter("readings", "Readings that reached detection.")
        self._dropped = counter("readings_dropped", "Readings left out.", reason=DROP_REASONS)
        self._events = counter(
            "events",
            "Events committed.",
            kind=get_args(Kind),
            status=get_args(Status),
            severity=get_args(Severity),
        )
        self.split_streams = gauge("split_streams", "Streams seen on more than one partition.")
        self._lag = gauge("input_lag_messages", "Messages not yet read.", "topic", "partition")

        self.alert_latency = histogram(
            "alert_latency", "From the deciding message's timestamp to its event's commit.", _SLOW
        )
        self.solve_duration = histogram("solve_duration", "Detection time per batch.", _QUICK)

        self.commits = counter("commits", "Transactions.", outcome=("success", "failure"))
        self.commit_duration = histogram("commit_duration", "Time per transaction.", _QUICK)
        self.snapshots = counter("snapshots", "Partition snapshots committed.")
        self.restore_duration = histogram(
            "restore_duration", "Time per restore of state, replay included.", _SLOW
        )

        self._reloads = counter("config_reloads", "Reloads.", outcome=("success", "failure"))
        self._last_reload = gauge(
            "config_last_reload_successful", "0 while old rules stand in for a bad file."
        )
        self._last_reload.set(1)

        self._deliveries = counter("deliveries", "Events settled.", receiver=(), outcome=())
        self._delivery_errors = counter("delivery_errors", "Failed attempts.", receiver=())
        self._waiting_since = gauge(
            "delivery_waiting_since_timestamp_seconds",
            "When the oldest undelivered event was published; 0 if none waits.",
            "receiver",
        )

    def for_receiver(self, name: str) -> ReceiverMetrics:
        return ReceiverMetrics(
            delivered=self._deliveries.labels(name, "delivered"),
            parked=self._deliveries.labels(name, "parked"),
            errors=self._delivery_errors.labels(name),
            waiting_since=self._waiting_since.labels(name),
        )

    def count_events(self, events: Iterable[Event]) -> None:
        for event in events:
            self._events.labels(event.kind, event.status, event.severity).inc()

    def count_reload(self, successful: bool) -> None:
        self._reloads.labels("success" if successful else "failure").inc()
        self._last_reload.set(successful)

    def count(self, counts: object) -> None:
        """Add what a pipeline has counted."""

    def watch(self, topic: str, partition: int, pipeline: object) -> None:
        """Report on the streams of a partition that this worker now owns."""

    def set_lag(self, topic: str, partition: int, messages: int) -> None:
        self._lag.labels(topic, partition).set(messages)

    def forget(self, topic: str, partition: int) -> None:
        """Remove every series of a partition that this worker no longer owns."""
        self._lag.remove(topic, partition)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def _counter(self, name: str, text: str, **labels: Sequence[str]) -> Counter:
        counter = Counter(f"streamcp_{name}_total", text, list(labels), registry=self._registry)
        if labels:  # a series that first appears at 1 is invisible to rate()
            for values in product(*labels.values()):
                counter.labels(*values)
        return counter

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"streamcp_{name}", text, labels, registry=self._registry)

    def _histogram(self, name: str, text: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(f"streamcp_{name}_seconds", text, buckets=buckets, registry=self._registry)
