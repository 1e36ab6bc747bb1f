"""Internal home of `streamcp.Detector`."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from streamcp.detection.fleet import Fleet
from streamcp.detection.settings import Settings
from streamcp.events import Event
from streamcp.readings import EARLIEST_TIME, EPOCH, LATEST_TIME, NO_TIME, SECOND, Floats, Ints
from streamcp.solver.series import as_series


class Detector:
    """Finds level changes in one stream, with the engine that the service runs.

    `stream` and `labels` are copied to events; the other arguments are detector settings. A
    detector can be pickled or copied at any point, and the copy carries on from there.

    >>> detector = Detector()
    >>> [(e.status, e.index, e.before, e.after) for e in detector.update([20] * 99 + [25] * 99)]
    [('detected', 99, 20.0, 25.0), ('confirmed', 99, 20.0, 25.0)]
    """

    def __init__(
        self, *, stream: str = "", labels: Mapping[str, str] | None = None, **settings: Any
    ) -> None:
        self._fleet = Fleet(Settings(**settings))
        self._row = self._fleet.add(stream, dict(labels or {}))

    def update(self, values: Any, timestamps: Any = None) -> list[Event]:
        """Take a reading or an array of them, and return the events that they cause.

        NaN, infinities and None are missing readings. Timestamps are epoch seconds, datetimes
        or `datetime64`, one per reading; those without a time zone are taken as UTC.
        """
        readings = as_series(np.atleast_1d(values), "values")
        times = np.full(len(readings), NO_TIME) if timestamps is None else _times(timestamps)
        if times.shape != readings.shape:
            raise ValueError(f"got {len(readings)} values but {times.size} timestamps")
        rows = np.full(len(readings), self._row)
        return [event for _, event in self._fleet.advance(rows, times, readings)]

    def flush(self) -> list[Event]:
        """The series has ended: confirm or retract the change that is still open."""
        return self._fleet.flush(self._row)

    def __getstate__(self) -> dict[str, Any]:
        fleet, row = self._fleet, self._row
        return {
            "version": 1,
            "settings": fleet.settings.model_dump(),
            "stream": fleet.names[row],
            "labels": dict(fleet.labels[row]),
            "state": fleet.export(row),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if saved["version"] != 1:
            raise ValueError("this detector was saved by a newer streamcp; upgrade to load it")
        self._fleet = Fleet(Settings(**saved["settings"]))
        self._row = self._fleet.adopt(saved["stream"], saved["labels"], saved["state"])


def _times(timestamps: Any) -> Ints:
    stamps = np.atleast_1d(np.asarray(timestamps))
    if stamps.dtype.kind == "M":
        times = stamps.astype("datetime64[us]").astype(np.int64)
    elif stamps.dtype.kind in "iuf":
        times = _from_seconds(stamps.astype(np.float64))
    else:
        times = np.array([_time(stamp) for stamp in stamps.tolist()], np.int64)
    wrong = (times != NO_TIME) & ((times < EARLIEST_TIME) | (times > LATEST_TIME))
    if wrong.any():
        raise ValueError(
            f"timestamp {stamps[wrong][0]} is outside the years 1 to 9999; "
            "numbers are read as seconds since 1970"
        )
    return times


def _from_seconds(seconds: Floats) -> Ints:
    known = ~np.isnan(seconds)
    times = np.rint(np.where(known, seconds, 0).clip(-1e12, 1e12) * SECOND).astype(np.int64)
    return np.where(known, times, NO_TIME)


def _time(stamp: Any) -> int:
    if stamp is None or stamp != stamp:  # NaN and NaT are not equal to themselves
        return NO_TIME
    if isinstance(stamp, int | float):
        return int(_from_seconds(np.array([stamp], np.float64))[0])
    moment = datetime.fromisoformat(stamp) if isinstance(stamp, str) else stamp
    if not isinstance(moment, datetime):
        raise ValueError(f"timestamp {stamp!r} is neither epoch seconds nor a datetime")
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - EPOCH) // timedelta(microseconds=1)
