"""Evidence in a sample's times and readings that its rows belong to several streams."""

from collections.abc import Sequence

import numpy as np

from streamcp.files.columns.column import Column
from streamcp.readings import Floats, Ints

_ENOUGH_STEPS = 12
_LONGEST_ROUND = 32
_COLUMNS_TRIED = 20


def evenness(steps: Floats, within: float = 0.05) -> float:
    """The share of steps that are about the usual one."""
    usual = np.median(steps) if len(steps) else 0
    return float(np.mean(abs(steps - usual) < within * abs(usual))) if usual else 0.0


class Grouping:
    """The sample's rows as some columns would divide them: each row and the next in its group."""

    def __init__(self, columns: Sequence[Column], length: int) -> None:
        numbers: dict[tuple[str, ...], int] = {}
        keys = zip(*(column.cells for column in columns), strict=True) if columns else [()] * length
        self.group = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
        self.count = len(numbers)
        self._order = np.argsort(self.group, kind="stable")

    def pairs(self, lag: int = 1) -> tuple[Ints, Ints]:
        earlier, later = self._order[:-lag], self._order[lag:]
        is_within = self.group[earlier] == self.group[later]
        return earlier[is_within], later[is_within]

    def steps(self, series: Floats, lag: int = 1) -> Floats:
        earlier, later = self.pairs(lag)
        with np.errstate(all="ignore"):
            steps = series[later] - series[earlier]
        return steps[np.isfinite(steps)]

    def roughness(self, column: Column, lag: int = 1) -> float:
        steps = self.steps(column.instants, lag)
        return float(np.abs(steps / len(steps)).sum()) if len(steps) >= _ENOUGH_STEPS else np.nan


class Split:
    """What one more naming column would do."""

    def __init__(self, column: Column, named: Sequence[Column]) -> None:
        self._column = column
        self._without = Grouping(named, len(column.cells))
        self._with = Grouping([*named, column], len(column.cells))
        self.ways = self._with.count / self._without.count

    def _share_alike(self, lag: int) -> float:
        earlier, later = self._without.pairs(lag)
        is_alike = self._with.group[earlier] == self._with.group[later]
        return float(is_alike.mean()) if len(earlier) >= _ENOUGH_STEPS else np.nan

    def takes_turns(self) -> bool:
        return self._share_alike(1) < 0.6

    def goes_round(self) -> bool:
        return self.takes_turns() and self._share_alike(max(round(self.ways), 2)) > 0.8

    def is_even(self) -> bool:
        """Each of its names has about as many rows, as no count or setting would."""
        sizes = np.bincount(self._with.group)
        return bool(sizes.max() < 1.5 * sizes.min())

    def share_explained(self, readings: Sequence[Column], by: float = 2.5) -> float:
        """Of the columns: successive readings are far apart, but not those it puts together."""
        others = [c for c in readings[:_COLUMNS_TRIED] if c is not self._column and c.distinct > 1]
        count = sum(0 < by * self._with.roughness(c) < self._without.roughness(c) for c in others)
        return self.takes_turns() * count / max(len(others), 1)

    def only_divides(self, times: Floats, readings: Sequence[Column]) -> bool:
        """The rows are one series at an even pace, which it would only cut into parts."""
        steps, parts = self._without.steps(times), evenness(self._with.steps(times))
        if evenness(steps) > 0.7 and abs(np.median(steps)) >= 86_400:  # no one polls so slowly
            return True
        return evenness(steps) > max(0.7, 1.2 * parts) and self.share_explained(readings) <= 0.5

    def explains_bursts(self, times: Floats) -> bool:
        """Rows come a few at once, one for each of its names."""
        close, apart = abs(self._without.steps(times)), abs(self._with.steps(times))
        if len(apart) < _ENOUGH_STEPS or not self.takes_turns():
            return False
        return bool(np.quantile(close, 0.4) * 4 * self.ways < np.quantile(apart, 0.1))

    def explains_restarts(self, times: Floats) -> bool:
        """The time starts over where it changes, and goes over the same period again."""
        steps, own = self._without.steps(times), self._with.steps(times)
        way = np.sign(np.sign(own).sum())
        if len(own) < _ENOUGH_STEPS or 5 * np.sum(own * way < 0) >= np.sum(steps * way < 0):
            return False
        by_time = np.lexsort((times, self._without.group))
        switches = np.count_nonzero(np.diff(self._with.group[by_time]))
        return bool(switches > 3 * self._with.count)


def alternating(named: Sequence[Column], times: Floats, readings: list[Column]) -> Column | None:
    """A column whose rows share times, and come back to the same level every few rows."""
    grouping = Grouping(named, len(times))
    gaps = abs(grouping.steps(times))
    if len(gaps) < 2 * _ENOUGH_STEPS or np.mean(gaps <= 0.05 * np.quantile(gaps, 0.98)) < 0.4:
        return None
    for column in readings[:_COLUMNS_TRIED]:
        rough = grouping.roughness(column)
        # A long round of small steps is one sensor's daily cycle, under dates without hours.
        longest = _ENOUGH_STEPS if grouping.roughness(column, 2) > 1.5 * rough else _LONGEST_ROUND
        if any(0 < 4 * grouping.roughness(column, lag) < rough for lag in range(2, longest)):
            return column
    return None
