"""The metrics that are read from the pipelines at each scrape, and so go when a partition does."""

import heapq
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from streamcp.config.metrics import MetricsConfig
from streamcp.config.patterns import matcher
from streamcp.events import Severity
from streamcp.kinds import Watched
from streamcp.monitoring.arrivals import Arrivals
from streamcp.pipeline import Overview, Pipeline
from streamcp.pipeline.grouping import badness
from streamcp.pipeline.snapshot import LastPage
from streamcp.readings import NO_TIME, SECOND

_Pages = Mapping[Watched, LastPage]
_Series = Mapping[str, list[str]]  # the values of each stream's labels

# A column of `Overview`, and the gauge that shows it.
_PER_STREAM = {
    "level": ("level", "The current level, in the sensor's units."),
    "expected": ("expected", "What the stream usually reads at the time of its latest reading."),
    "low": ("low", "The lower edge of the band about that."),
    "high": ("high", "Its upper edge."),
    "score": ("score", "How unusual the stream is now. A problem opens at 1 by default."),
    "noise": ("noise", "Standard deviation of the noise, in the sensor's units."),
    "sensitivity": ("sensitivity", "About the smallest lasting step that would alert."),
    "last_value": ("last_reading", "The latest reading."),
    "last_time": ("last_reading_timestamp_seconds", "Time of the latest reading."),
    "last_change_time": ("last_change_timestamp_seconds", "Where the latest change lies."),
}


class StreamCollector(Collector):
    def __init__(self, config: MetricsConfig) -> None:
        self.pipelines: dict[tuple[str, int], Pipeline] = {}
        self._config = config
        self._is_wanted = matcher(config.streams)
        self._shown: list[str] = []
        self._arrivals: dict[tuple[str, int], Arrivals] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        pipelines = self.pipelines.copy()
        streams = GaugeMetricFamily(
            "streamcp_streams", "Streams held.", labels=["topic", "partition", "state"]
        )
        now = round(time.time() * SECOND)
        horizon = now - self._config.silent_after * SECOND
        self._arrivals = {key: self._arrivals.get(key) or Arrivals() for key in pipelines}
        wanted: set[str] = set()
        for (topic, partition), pipeline in pipelines.items():
            overview = pipeline.overview()
            heard = self._arrivals[topic, partition].last_heard(
                overview.names, overview.record_time, now
            )
            silent = int(((heard != NO_TIME) & (heard < horizon)).sum())
            streams.add_metric([topic, str(partition), "active"], len(heard) - silent)
            streams.add_metric([topic, str(partition), "silent"], silent)
            if self._config.streams:
                wanted.update(filter(self._is_wanted, overview.names))
        yield streams
        yield _open_problems(pipelines.values())

        # Streams keep their series, so that a flood of new names causes no churn.
        pages = {n: p for each in pipelines.values() for n, p in each.last_pages().items()}
        worst = {name: max(map(badness, pages[name].values())) for name in wanted & pages.keys()}
        troubled = sorted(worst, key=lambda name: (worst[name], name), reverse=True)
        kept = [*dict.fromkeys(troubled + [name for name in self._shown if name in wanted])]
        room = max(self._config.max_streams - len(kept), 0)
        self._shown = kept[: self._config.max_streams] + heapq.nsmallest(
            room, wanted.difference(kept)
        )
        yield GaugeMetricFamily(
            "streamcp_streams_omitted",
            "Streams that fit metrics.streams but are beyond metrics.max_streams.",
            value=len(wanted) - len(self._shown),
        )
        keys = ["stream", *self._config.label_names]
        series = {
            name: [name, *(labels.get(key, "") for key in self._config.labels)]
            for pipeline in pipelines.values()
            for name, labels in pipeline.labels_of(self._shown).items()
        }
        yield from _per_stream(keys, series, [p.overview([*series]) for p in pipelines.values()])
        yield from _per_problem(keys, series, pages)


def _per_problem(
    keys: list[str], series: _Series, pages: Mapping[str, _Pages]
) -> Iterator[GaugeMetricFamily]:
    start, score = (
        GaugeMetricFamily(f"streamcp_problem_{suffix}", text, labels=[*keys, "kind", "severity"])
        for suffix, text in [
            ("start_timestamp_seconds", "When an open problem began."),
            ("score", "Its score at its last page."),
        ]
    )
    for name, labels in series.items():
        for kind, page in pages.get(name, {}).items():
            score.add_metric([*labels, kind, page.severity], page.score)
            if page.began is not None:
                start.add_metric([*labels, kind, page.severity], page.began)
    yield from (start, score)


def _open_problems(pipelines: Iterable[Pipeline]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(
        "streamcp_open_problems", "Problems that are open.", labels=["kind", "severity"]
    )
    counts = [pipeline.count_problems() for pipeline in pipelines]
    for sort in product(get_args(Watched), get_args(Severity)):
        family.add_metric(sort, sum(each[sort] for each in counts))
    return family


def _per_stream(
    keys: list[str], series: _Series, overviews: Sequence[Overview]
) -> Iterator[GaugeMetricFamily]:
    for column, (suffix, text) in _PER_STREAM.items():
        family = GaugeMetricFamily(f"streamcp_stream_{suffix}", text, labels=keys)
        unit = SECOND if suffix.endswith("_seconds") else 1
        values: dict[str, float] = {}  # one each, also for a stream that is on two partitions
        for overview in overviews:
            values.update(zip(overview.names, getattr(overview, column).tolist(), strict=True))
        for name, value in values.items():
            if value != NO_TIME and not math.isnan(value):
                family.add_metric(series[name], value / unit)
        yield family
