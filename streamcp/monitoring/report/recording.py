"""The readings of a replay, kept until the report is written."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcp.readings import Floats, Ints, Labels, Readings


class Recorded(NamedTuple):
    name: str
    labels: Labels
    time: Ints
    value: Floats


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
