"""One stream from several writers, such as a service's replicas: see `name_by` in docs/formats.md.

Writers report at their own moments. A round ends when one of them reports a second time, and gives
one reading, so the stream's pace does not depend on how many there are.
"""

from math import isnan, nan

from msgspec import Struct

from streamcp.readings import SECOND, Combining

_GRACE = 1.25  # a writer's last level stands for this many of its intervals
_REMEMBERED = 16  # and its totals for this many
_EARLIEST_END = 0.9  # of a round, in intervals: a writer also reports as it shuts down
_LONG_WAIT = 300 * SECOND  # for a second point, which a short job never sends
_MOST_WRITERS = 20_000

RATES = (Combining.RATE, Combining.RATE_OF_TOTAL)
MEANS = (Combining.MEAN, Combining.MEAN_OF_TOTALS)
TOTALS = (Combining.RATE_OF_TOTAL, Combining.MEAN_OF_TOTALS)


class _Writer(Struct, array_like=True, gc=False):
    time: int  # of its last point
    total: float = nan
    count: float = nan
    level: float = nan  # its latest rate or value
    interval: int = 0  # that ended with its last point; 0 if unknown
    is_in_round: bool = False
    level_before: float = nan
    heard: int = 0  # `time`, held within the round that it came in, since clocks differ
    born: int = 0  # if that was seen

    def note(self, how: int, time: int, value: float, count: float) -> tuple[float, float]:
        """Returns by how much the value and the count have grown."""
        self.level_before = self.level
        if how not in TOTALS:
            self.level = value
            return value, count
        gained, more = value - self.total, count - self.count
        if not isnan(value):
            self.total, self.count = value, count
        if gained >= 0 and time > self.time:  # or else it has started again
            self.level = gained * SECOND / (time - self.time)
        return gained, more

    def rate_between(self, start: int, end: int, is_standing: bool) -> float:
        born, turn = self.heard - (self.time - self.born), self.heard - self.interval
        late = (end if is_standing else min(self.heard, end)) - max(turn, start)
        early = min(turn, end) - max(born, start)
        before = self.level if isnan(self.level_before) else self.level_before
        return (before * early * (early > 0) + self.level * late * (late > 0)) / (end - start)


class Writers(Struct, array_like=True):
    """Part of the snapshot format."""

    last_end: int  # of a round
    last_start: int  # of that round
    each: dict[int, _Writer] = {}
    total: float = 0.0  # and count, of what histograms recorded in this round
    count: float = 0.0

    def take(
        self, id_: int, how: int, start: int, time: int, value: float, count: float
    ) -> float | None:
        """A reading if this point ends a round."""
        writer, waited = self.each.get(id_), time - self.last_end
        if writer is None:
            is_new = 2 * self.last_start - self.last_end <= start <= time  # and so began at zero
            writer = self.each[id_] = (
                _Writer(start, 0.0, 0.0, born=start) if is_new else _Writer(time)
            )
            is_due = abs(waited) >= max(2 * (time - writer.time), _LONG_WAIT)
        elif time <= writer.time:  # sent twice, or its clock was set back
            if time < writer.time:
                writer.time, writer.total, writer.count = time, value, count
                writer.born, writer.is_in_round = 0, True
            return None
        else:
            interval = min(writer.interval, _LONG_WAIT)
            is_late_or_early = -_REMEMBERED * interval <= waited < _EARLIEST_END * interval
            is_due = writer.is_in_round and not is_late_or_early
        gained, more = writer.note(how, time, value, count)
        if more > 0 and not isnan(gained):
            self.total, self.count = self.total + gained, self.count + more
        # Only an interval's point starts where its predecessor ended.
        since = start if how == Combining.RATE and start else writer.time
        writer.interval, writer.time, writer.is_in_round = max(time - since, 0), time, True
        if not is_due and len(self.each) < _MOST_WRITERS:
            return None
        reading = self._end_round(how, time)
        writer.is_in_round = True
        return reading

    def _end_round(self, how: int, time: int) -> float:
        length, writers, forgotten = max(time - self.last_end, 0), [], []
        excess = _MOST_WRITERS // 2 if len(self.each) >= _MOST_WRITERS else 0
        for id_, writer in self.each.items():
            heard = max(writer.time, self.last_end) if writer.is_in_round else writer.heard
            writer.heard, writer.is_in_round = min(heard, time), False
            age = time - heard
            writers.append((writer, age <= _GRACE * (writer.interval or length)))
            is_old = age > length and age > _REMEMBERED * (writer.interval or _LONG_WAIT)
            if is_old or len(writers) <= excess:
                forgotten.append(id_)
        for id_ in forgotten:
            del self.each[id_]
        reading = self._reading(how, writers)
        self.last_start, self.last_end, self.total, self.count = time - length, time, 0.0, 0.0
        return reading

    def _reading(self, how: int, writers: list[tuple[_Writer, bool]]) -> float:
        """Each writer comes with whether its last level still stands."""
        if how in MEANS:
            return self.total / self.count if self.count else nan
        start, end = self.last_start, self.last_end
        if how in RATES and start < end and len([w for w, _ in writers if w.heard > start]) > 1:
            # Of the round before, which all have now reported on. Their latest rates would count
            # some traffic twice, or not at all, for as long as it moves between them.
            parts = [writer.rate_between(start, end, stands) for writer, stands in writers]
        else:
            parts = [writer.level for writer, stands in writers if stands]
        if start < end or how not in TOTALS:  # at first, some have no rate yet
            parts = [part for part in parts if not isnan(part)]
        return sum(parts) / (len(parts) if how == Combining.AVERAGE else 1) if parts else nan
