"""All of a file's readings, held on disk, and how their times step from one to the next."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamcp.files.spool import Spool
from streamcp.formats.message import tagged_name
from streamcp.readings import NO_TIME, SECOND, Ints, Readings, rfc3339
from streamcp.text import quoted

HOUR = 3600 * SECOND


class Steps:
    def __init__(self) -> None:
        self._last: dict[str, int] = {}

    def times_before(self, batch: Readings) -> Ints:
        """For each reading, the time of the one before it in its stream, or else NO_TIME."""
        number_of = {name: number for number, name in enumerate(batch.names)}
        stream = np.array([number_of[name] for name in batch.names], np.int64)[batch.stream]
        order = np.argsort(stream, kind="stable")
        stream, time = stream[order], batch.time[order]
        firsts = np.flatnonzero(np.diff(stream, prepend=-1))
        names = [batch.names[number] for number in stream[firsts].tolist()]
        before = np.roll(time, 1)
        before[firsts] = [self._last.get(name, NO_TIME) for name in names]
        self._last.update(zip(names, time[np.roll(firsts, -1) - 1].tolist(), strict=True))
        before[order] = before.copy()
        return before


class Recording:
    def __init__(self, batches: Iterable[Readings], spool: Spool[Readings] | None = None) -> None:
        self.size = self.untimed = self.forward = self.level = self.backward = 0
        self.clock_changes = 0  # backward steps that look like the end of summer time
        self.start = 2**63 - 1  # the earliest time
        self.first_backward = ""  # in words
        self.numbers: Counter[str] = Counter()  # readings that are not missing, by stream
        self._spool = Spool[Readings]() if spool is None else spool  # which others may share
        self._positions = []
        steps = Steps()
        for batch in batches:
            self._positions.append(self._spool.append(batch))
            self._count(batch, steps.times_before(batch))

    def __iter__(self) -> Iterator[Readings]:
        return map(self._spool.at, self._positions)

    def backwards(self) -> Iterator[Readings]:
        """The last record first, each with its readings as they were."""
        for batch in map(self._spool.at, reversed(self._positions)):
            turned = batch.take(np.argsort(-batch.record, kind="stable"))
            yield replace(turned, record=batch.record.max(initial=0) - turned.record)

    def by_stream(self) -> Iterator[tuple[str, list[int], list[float]]]:
        """Each batch's times and values, without the missing ones, a stream at a time."""
        for batch in self:
            present = np.flatnonzero(~np.isnan(batch.value))
            order = present[np.argsort(batch.stream[present], kind="stable")]
            runs = np.split(order, np.flatnonzero(np.diff(batch.stream[order])) + 1)
            for run in filter(len, runs):
                name = batch.names[batch.stream[run[0]]]
                yield name, batch.time[run].tolist(), batch.value[run].tolist()

    def is_nearly_in_order(self) -> bool:
        return 20 * self.backward <= self.forward

    def _count(self, batch: Readings, before: Ints) -> None:
        time = batch.time
        is_step = (before != NO_TIME) & (time != NO_TIME)
        back = np.flatnonzero(is_step & (time < before))
        start, end = before[back], time[back]
        if len(back) and not self.backward:
            self.first_backward = (
                f"{quoted(batch.names[batch.stream[back[0]]])} goes back from "
                f"{rfc3339(int(start[0]))} to {rfc3339(int(end[0]))}"
            )
        self.size += len(batch)
        self.start = int(time.min(initial=self.start))
        counts = np.bincount(batch.stream[~np.isnan(batch.value)], minlength=len(batch.names))
        for name, count in zip(batch.names, counts.tolist(), strict=True):
            self.numbers[name] += count
        self.untimed += int(np.sum(time == NO_TIME))
        self.forward += int(np.sum(is_step & (time > before)))
        self.level += int(np.sum(is_step & (time == before)))
        self.backward += len(back)
        is_an_hour_again = (start // HOUR == end // HOUR) & (start - end >= HOUR // 2)
        self.clock_changes += int(np.sum(is_an_hour_again & is_night(end)))


def renamed(batch: Readings, prefix: str, tags: Iterable[tuple[str, str]] = ()) -> Readings:
    """With the name of the file or series in front, which a plain `value` gives way to."""
    names = [prefix if n == "value" else f"{prefix}/{n}" for n in batch.names] if prefix else None
    own = dict(tags)
    return replace(
        batch,
        names=[tagged_name(name, own.items()) for name in names or batch.names],
        labels=[{**own, **labels} for labels in batch.labels] if own else batch.labels,
    )


def is_night(times: Ints) -> NDArray[np.bool_]:
    """When clocks are changed."""
    return (times // HOUR + 1) % 24 <= 4
