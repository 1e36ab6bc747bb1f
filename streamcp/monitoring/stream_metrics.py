"""The metrics that are read from the pipelines at each scrape, and so go when a partition does."""

import math
import time
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamcp.config.metrics import MetricsConfig
from streamcp.config.patterns import matcher
from streamcp.pipeline import Overview, Pipeline
from streamcp.readings import NO_TIME, SECOND

# A column of `Overview`, and the gauge that shows it.
_PER_STREAM = {
    "level": ("level", "The current level, in the sensor's units."),
    "noise": ("noise", "Standard deviation of the noise, in the sensor's units."),
    "last_value": ("last_reading", "The latest reading."),
    "last_time": ("last_reading_timestamp_seconds", "Time of the latest reading."),
    "last_change_time": ("last_change_timestamp_seconds", "Where the latest change lies."),
}

_Place = tuple[Overview, int]


class StreamCollector(Collector):
    def __init__(self, config: MetricsConfig) -> None:
        self.pipelines: dict[tuple[str, int], Pipeline] = {}
        self._config = config
        self._is_wanted = matcher(config.streams)
        self._shown: set[str] = set()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        streams = GaugeMetricFamily(
            "streamcp_streams", "Streams held.", labels=["topic", "partition", "state"]
        )
        horizon = (time.time() - self._config.silent_after) * SECOND
        wanted: dict[str, _Place] = {}
        for (topic, partition), pipeline in self.pipelines.copy().items():
            overview = pipeline.overview()
            heard = overview.record_time
            silent = int(((heard != NO_TIME) & (heard < horizon)).sum())
            streams.add_metric([topic, str(partition), "active"], len(heard) - silent)
            streams.add_metric([topic, str(partition), "silent"], silent)
            if self._config.streams:
                names = enumerate(overview.names)
                wanted |= {name: (overview, i) for i, name in names if self._is_wanted(name)}
        yield streams
        yield from self._per_stream(wanted)

    def _per_stream(self, wanted: dict[str, _Place]) -> Iterator[GaugeMetricFamily]:
        # Streams keep their series, so that a flood of new names causes no churn.
        ranked = sorted(wanted, key=lambda name: name not in self._shown)
        shown = ranked[: self._config.max_streams]
        self._shown = set(shown)
        yield GaugeMetricFamily(
            "streamcp_streams_omitted",
            "Streams that fit metrics.streams but are beyond metrics.max_streams.",
            value=len(wanted) - len(shown),
        )
        for column, (suffix, text) in _PER_STREAM.items():
            family = GaugeMetricFamily(f"streamcp_stream_{suffix}", text, labels=["stream"])
            unit = SECOND if suffix.endswith("_seconds") else 1
            for name in shown:
                overview, i = wanted[name]
                value = getattr(overview, column)[i].item()
                if value != NO_TIME and not math.isnan(value):
                    family.add_metric([name], value / unit)
            yield family
