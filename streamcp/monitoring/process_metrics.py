"""The metrics of any process, one that only delivers included. Names and labels are public."""

import threading
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from itertools import product
from typing import NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

_SKIP_REASONS = ("routine", "backlog", "other_group", "muted", "acknowledged", "after", "budget")
_Series = Mapping[tuple[object, ...], float]  # by the values of the labels


class ReceiverMetrics(NamedTuple):
    delivered: Counter
    parked: Counter
    errors: Counter
    waiting_since: Gauge
    skipped: dict[str, Counter]  # by reason


class ProcessMetrics:
    """The build, the use of resources, deliveries and stalls, in a registry of its own."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._scraping = threading.Lock()
        ProcessCollector(registry=self._registry)
        build = self._gauge("build_info", "Always 1; the label is the release.", "version")
        build.labels(version("streamcp")).set(1)

        self._deliveries = self._counter(
            "deliveries", "Events delivered or parked.", receiver=(), outcome=()
        )
        self._skipped = self._counter(
            "deliveries_skipped",
            "Events and pages that fit `match` but were left out or put off.",
            receiver=(),
            reason=(),
        )
        self._delivery_errors = self._counter("delivery_errors", "Failed attempts.", receiver=())
        self._waiting_since = self._gauge(
            "delivery_waiting_since_timestamp_seconds",
            "When the oldest undelivered event was published; 0 if none waits.",
            "receiver",
        )

        self.caught_up = self._gauge(
            "caught_up_timestamp_seconds",
            "All input that Kafka had at this time has been dealt with; 0 until that is known.",
            "consumer_group",
        )
        self._stalled_since = self._gauge(
            "stalled_since_timestamp_seconds",
            "Since when a group has committed nothing on a partition where messages wait.",
            "consumer_group",
            "topic",
            "partition",
        )
        self._open_since = self._gauge(
            "open_transaction_since_timestamp_seconds",
            "Since when one open transaction has held up a partition's readers.",
            "topic",
            "partition",
        )

    def set_stalls(self, stalled: _Series, open_transactions: _Series) -> None:
        """These replace all series of their gauges."""
        with self._scraping:
            for gauge, series in (
                (self._stalled_since, stalled),
                (self._open_since, open_transactions),
            ):
                gauge.clear()
                for labels, since in series.items():
                    gauge.labels(*labels).set(since)

    def for_receiver(self, name: str) -> ReceiverMetrics:
        return ReceiverMetrics(
            delivered=self._deliveries.labels(name, "delivered"),
            parked=self._deliveries.labels(name, "parked"),
            errors=self._delivery_errors.labels(name),
            waiting_since=self._waiting_since.labels(name),
            skipped={reason: self._skipped.labels(name, reason) for reason in _SKIP_REASONS},
        )

    def render(self) -> bytes:
        with self._scraping:  # many scrapes at once would crowd detection out of the interpreter
            return generate_latest(self._registry)

    def _counter(self, name: str, text: str, **labels: Sequence[str]) -> Counter:
        """Each label comes with its known values, whose series start at zero."""
        counter = Counter(f"streamcp_{name}_total", text, list(labels), registry=self._registry)
        if labels:
            for values in product(*labels.values()):
                counter.labels(*values)
        return counter

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"streamcp_{name}", text, labels, registry=self._registry)

    def _histogram(self, name: str, text: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(f"streamcp_{name}_seconds", text, buckets=buckets, registry=self._registry)
