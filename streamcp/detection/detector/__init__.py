"""`streamcp.Detector` and `streamcp.Fleet`."""

import math
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from inspect import cleandoc
from textwrap import fill, indent
from typing import Any, get_args

import numpy as np

from streamcp.detection.detector.arguments import columns_of
from streamcp.detection.detector.frames import frame_of, is_frame, name_of
from streamcp.detection.detector.names import RowFinder, column_of
from streamcp.detection.settings import Settings
from streamcp.detection.storage.packing import FORMAT
from streamcp.detection.table import Emit, StreamTable
from streamcp.readings import EARLIEST_TIME, LATEST_TIME, NO_TIME, SECOND, Floats, Ints

_NUMBERS = frozenset((float, int, np.float64, np.float32, np.int64))
_EARLIEST, _LATEST = EARLIEST_TIME // SECOND, LATEST_TIME // SECOND


class Detector:
    """Finds changes in one stream, with the engine that the service runs.

    The method is a moving-sum (MOSUM) test at twelve horizons against the stream's own records,
    with places and levels from the convex program of Malek-Mohammadi, Rojas and Wahlberg.

    `stream` and `labels` are copied to events. Without `stream`, the name of the Series that it is
    first given is used. `emit` is what `update` returns: "changes", "problems" or "both". The other
    arguments are the settings below. A duration is seconds, a timedelta or text such as "5m".

    A detector can be pickled or copied at any point, and the copy carries on from there.

    >>> detector = Detector()
    >>> [(e.status, e.index, e.before, e.after) for e in detector.update([20] * 99 + [25] * 99)]
    [('detected', 99, 20.0, 25.0), ('confirmed', 99, 20.0, 25.0)]
    """

    def __init__(
        self,
        *,
        stream: str = "",
        labels: Mapping[str, str] | None = None,
        emit: Emit = "changes",
        **settings: Any,
    ) -> None:
        self._table = _new_table(settings, emit)
        self._row = self._table.add(stream, dict(labels or {}))
        self._newest = math.inf  # time in seconds up to which a reading may be late

    def update(self, values: Any, timestamps: Any = None) -> list[Any]:
        """Take a reading or an array of them, and return the events that they cause.

        NaN, infinities and None are missing readings. Timestamps are epoch seconds, datetimes
        or `datetime64`, one per reading; those without a time zone are taken as UTC.

        Warns:
            RuntimeWarning: If readings were dropped for being out of order.
        """
        if type(values) in _NUMBERS:
            if timestamps is None:
                return self._table.advance_one(self._row, NO_TIME, values)
            if type(timestamps) in _NUMBERS and self._newest <= timestamps < _LATEST:
                self._newest = timestamps
                return self._table.advance_one(self._row, round(float(timestamps) * SECOND), values)
        name = name_of(values)
        if is_frame(values):
            streams, timestamps = frame_of(values, timestamps)
            if len(streams) != 1:
                raise ValueError(
                    f"got {len(streams)} columns of readings; pass one series at a time, or give "
                    "the frame to Fleet.update"
                )
            ((name, values),) = streams.items()
        times, readings = columns_of(values, timestamps)
        if name and not self._table.names[self._row] and self._is_unused():
            self._table.names[self._row] = name
        events = _advance(self._table, np.full(len(readings), self._row), times, readings)
        self._newest = max(self._table.newest_time(self._row) / SECOND, _EARLIEST)
        return events

    def _is_unused(self) -> bool:
        unused = StreamTable(self._table.settings)
        return self._table.export(self._row) == unused.export(unused.add("", {}))

    def flush(self) -> list[Any]:
        """The series has ended: confirm or retract the changes that are still open."""
        return self._table.flush(self._row)

    @property
    def sensitivity(self) -> float | None:
        """About the smallest lasting step that would alert now; None while warming up."""
        size = float(self._table.summary(np.array([self._row])).sensitivity[0])
        return None if math.isnan(size) else size

    @property
    def score(self) -> float | None:
        """How unusual the stream is now; a problem opens at `min_score`.

        None for its first readings, and unless problems are emitted.
        """
        score = float(self._table.summary(np.array([self._row])).score[0])
        return None if math.isnan(score) else score

    def __getstate__(self) -> dict[str, Any]:
        return _header(self._table) | _saved(self._table, self._row)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._table, self._newest = _table_for(saved), math.inf
        self._row = self._table.adopt(saved["stream"], saved["labels"], saved["state"])


class Fleet:
    """Finds changes in many streams that share settings, with the events of a `Detector` for each.

    >>> fleet = Fleet()
    >>> events = fleet.update(["a", "b"] * 200, [20, 7] * 100 + [25, 7] * 100)
    >>> [(e.stream, e.status, e.index) for e in events]
    [('a', 'detected', 100), ('a', 'confirmed', 100)]
    """

    def __init__(self, *, emit: Emit = "changes", **settings: Any) -> None:
        self._table = _new_table(settings, emit)
        self._rows = RowFinder(self._table)

    def update(self, streams: Any, values: Any = None, timestamps: Any = None) -> list[Any]:
        """Take readings in order, each with its stream's name. One name may stand for them all.

        Or take a pandas or Polars frame alone, with a stream for each column, or a named Series.
        Its times are its time index or its column of times; `timestamps` may name the column.
        """
        if values is None and not isinstance(streams, str):
            return self._take_frame(streams, timestamps)
        times, readings = columns_of(values, timestamps)
        if isinstance(streams, str):
            rows = self._rows.find([streams]).repeat(len(readings))
        else:
            names = column_of(streams)
            if len(names) != len(readings):
                raise ValueError(f"got {len(readings)} values but {len(names)} streams")
            rows = self._rows.find(names)
        return _advance(self._table, rows, times, readings)

    def _take_frame(self, data: Any, timestamps: Any) -> list[Any]:
        if not (is_frame(data) or name_of(data)):
            raise TypeError("call update(frame), update(named_series) or update(names, values)")
        streams, timestamps = frame_of(data, timestamps)
        times, _ = columns_of(np.empty(len(data)), timestamps)
        rows = np.tile(self._rows.find(list(streams)), len(data))
        readings = np.array(list(streams.values())).T.ravel()
        return _advance(self._table, rows, times.repeat(len(streams)), readings, stacklevel=4)

    def flush(self) -> list[Any]:
        """The series have ended: confirm or retract the changes that are still open."""
        rows = range(len(self._table.names))
        return [event for row in rows for event in self._table.flush(row)]

    def __getstate__(self) -> dict[str, Any]:
        streams = [_saved(self._table, row) for row in range(len(self._table.names))]
        return _header(self._table) | {"all": streams}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._table = _table_for(saved)
        for one in saved["all"]:
            self._table.adopt(one["stream"], {}, one["state"])
        self._rows = RowFinder(self._table)


def _advance(
    streams: StreamTable, rows: Ints, times: Ints, values: Floats, stacklevel: int = 3
) -> list[Any]:
    earlier = streams.count_late()
    events = [event for _, event in streams.advance(rows, times, values)]
    if late := streams.count_late() - earlier:
        warnings.warn(
            f"{late} of {len(rows)} readings were older than one before them, and were dropped; "
            "sort by time, oldest first, or set reorder_tolerance",
            RuntimeWarning,
            stacklevel=stacklevel,
        )
    return events


def _new_table(settings: dict[str, Any], emit: Emit) -> StreamTable:
    if emit not in get_args(Emit):
        raise ValueError(f"emit is {emit!r}; it must be 'changes', 'problems' or 'both'")
    for name in settings.keys() - Settings.model_fields.keys():
        nearest = get_close_matches(name, [*Settings.model_fields, "stream", "labels", "emit"], 1)
        hint = f"did you mean {nearest[0]}?" if set(nearest) - {name} else "see help(Detector)"
        raise ValueError(f"there is no setting {name}; {hint}")
    return StreamTable(Settings(**settings), emit)


def _header(streams: StreamTable) -> dict[str, Any]:
    return {"version": FORMAT, "settings": streams.settings.model_dump(), "emit": streams.emit}


def _saved(streams: StreamTable, row: int) -> dict[str, Any]:
    name, labels = streams.names[row], dict(streams.labels[row])
    return {"stream": name, "labels": labels, "state": streams.export(row)}


def _table_for(saved: dict[str, Any]) -> StreamTable:
    if saved["version"] > FORMAT:
        raise ValueError("this detector was saved by a newer streamcp; upgrade to load it")
    return _new_table(saved["settings"], saved.get("emit", "changes"))


def _settings_in_words() -> str:
    entries = (
        f"{name}={field.default!r}\n" + indent(fill(field.description or "", 88), "    ")
        for name, field in Settings.model_fields.items()
    )
    return "\nSettings, with their defaults:\n\n" + indent("\n".join(entries), "    ")


Detector.__doc__ = cleandoc(Detector.__doc__ or "") + "\n" + _settings_in_words()
