"""The readings of a replay, kept until the report is written."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcp.detection.fleet import Fleet
from streamcp.readings import Floats, Ints, Labels, Readings


class Recorded(NamedTuple):
    name: str
    labels: Labels
    time: Ints
    value: Floats


class Seen(NamedTuple):
    """A stream as detection saw it: in order, transformed, and under the indices of its events."""

    indices: Ints
    time: Ints
    value: Floats
    missing: int
    dropped: int  # late or repeated


def seen_by(fleet: Fleet, stream: Recorded) -> Seen:
    if fleet.settings.transform == "none" and np.all(stream.time[1:] >= stream.time[:-1]):
        index = np.flatnonzero(np.isfinite(stream.value))
        missing = len(stream.value) - len(index)
        return Seen(index, stream.time[index], stream.value[index], missing, dropped=0)
    return _replayed(fleet, stream)


def _replayed(fleet: Fleet, stream: Recorded) -> Seen:
    """Detect again, a window at a time, so that no rule about readings is written twice."""
    row, size = fleet.add(stream.name, stream.labels), fleet.settings.window
    views = []
    for first in range(0, len(stream.value), size):
        time, value = stream.time[first : first + size], stream.value[first : first + size]
        fleet.advance(np.full(len(value), row), time, value)
        views.append(fleet.view(row))
    fleet.flush(row)
    views.append(fleet.view(row))
    fleet.release(row)
    index, once = np.unique(np.concatenate([view.index for view in views]), return_index=True)
    time = np.concatenate([view.time for view in views])[once]
    value = np.concatenate([view.value for view in views])[once]
    counts = fleet.take_counts()
    return Seen(index, time, value, counts.missing, counts.late + counts.duplicate)


class Recording:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._labels: list[Labels] = []
        self._batches: list[tuple[Ints, Ints, Floats]] = []

    def add(self, readings: Readings) -> None:
        for name, labels in zip(readings.names, readings.labels, strict=True):
            if name not in self._numbers:
                self._numbers[name] = len(self._labels)
                self._labels.append(labels)
        numbers = np.array([self._numbers[name] for name in readings.names], np.int64)
        self._batches.append(
            (numbers[readings.stream], readings.time.copy(), readings.value.copy())
        )

    def streams(self) -> Iterator[Recorded]:
        """Each stream's readings in the order of their arrival."""
        if not self._numbers:
            return
        stream, time, value = map(np.concatenate, zip(*self._batches, strict=True))
        ends = np.bincount(stream, minlength=len(self._numbers)).cumsum()
        positions = np.split(np.argsort(stream, kind="stable"), ends[:-1])
        for name, labels, own in zip(self._numbers, self._labels, positions, strict=True):
            yield Recorded(name, labels, time[own], value[own])
