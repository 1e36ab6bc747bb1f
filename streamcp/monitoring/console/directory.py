"""Finding streams among a worker's partitions."""

import time
from itertools import chain, islice

import numpy as np

from streamcp.monitoring.console.history import History
from streamcp.pipeline import Inspection, Pipeline

# Listing every name takes time, so a fleet of 100,000 is listed at most every five seconds.
_STALE_SECONDS_PER_STREAM = 5 / 100_000


class Directory:
    """`watch` and `forget` may be called while one other thread reads."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.pipelines: dict[tuple[str, int], Pipeline] = {}  # replaced, never changed in place
        self._names: list[str] = []
        self._found: dict[str, list[str]] = {}
        self._stale_at = 0.0

    def watch(self, topic: str, partition: int, pipeline: Pipeline) -> None:
        self.pipelines = {**self.pipelines, (topic, partition): pipeline}
        self._stale_at = 0

    def forget(self, topic: str, partition: int) -> None:
        self.pipelines = {key: p for key, p in self.pipelines.items() if key != (topic, partition)}
        self._stale_at = 0

    def inspect(self, name: str) -> Inspection | None:
        return next((p.inspect(name) for p in self.pipelines.values() if name in p), None)

    def search(self, text: str, most: int) -> tuple[int, dict[str, Inspection]]:
        """How many names hold every word of `text`, and the first few, recently changed first."""
        if time.monotonic() >= self._stale_at:
            self._list_names()
        if text not in self._found:
            if len(self._found) == 8:
                self._found.clear()
            self._found[text] = _matching(self._names, text)
        found = self._found[text]
        # The listing may be seconds old, and orders by when a change began, not when it was seen.
        recent = _matching(self._history.streams(), text)
        first: dict[str, Inspection] = {}
        for name in chain(recent, islice(found, 2 * most)):
            if name not in first and (inspection := self.inspect(name)):
                first[name] = inspection
            if len(first) == most:
                break
        return max(len(found), len(first)), first

    def _list_names(self) -> None:
        overviews = [pipeline.overview() for pipeline in self.pipelines.values()]
        names = list(chain.from_iterable(overview.names for overview in overviews))
        if names:
            changed = np.concatenate([overview.last_change_time for overview in overviews])
            names = [names[at] for at in np.argsort(~changed, kind="stable").tolist()]
        self._names, self._found = names, {}
        self._stale_at = time.monotonic() + len(names) * _STALE_SECONDS_PER_STREAM


def _matching(names: list[str], text: str) -> list[str]:
    for word in text.casefold().split():
        names = [name for name in names if word in name.casefold()]
    return names
