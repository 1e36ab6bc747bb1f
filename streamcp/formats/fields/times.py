"""Times as producers write them, turned into microseconds since the Unix epoch."""

import re
from datetime import UTC, date, datetime, timedelta

import numpy as np

from streamcp.formats.message import LONGEST_NUMBER, BadMessageError, as_number, quote
from streamcp.formats.options import TimeUnit
from streamcp.readings import EARLIEST_TIME, EPOCH, LATEST_TIME, NO_TIME, Floats, Ints

_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
# 1e11 is the year 5138 in seconds and 1973 in milliseconds; likewise for the finer units.
_FIRST_MS, _FIRST_US, _FIRST_NS = 1e11, 1e14, 1e17

_MICROSECOND = timedelta(microseconds=1)
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d:)60(\.\d+)?")


def parse_time(value: object, unit: TimeUnit = "auto") -> int:
    """Read an epoch number, RFC 3339 text or a datetime. A time without a zone is in UTC."""
    if isinstance(value, str) and value[4:5] == "-":
        return from_rfc3339(value)
    if isinstance(value, date):
        return from_rfc3339(value.isoformat())
    number = as_number(value)
    if number is None:
        return from_rfc3339(value if isinstance(value, str) else quote(value))
    return from_epoch(number, unit)


def from_epoch(number: float, unit: TimeUnit = "auto") -> int:
    if unit == "auto":
        size = abs(number)
        if size < _FIRST_US:
            unit = "s" if size < _FIRST_MS else "ms"
        else:
            unit = "us" if size < _FIRST_NS else "ns"
    time = number * _MICROSECONDS[unit]
    if not EARLIEST_TIME <= time <= LATEST_TIME:
        detail = f"the time {number:.15g} (in {unit}) is not within the years 1 to 9999"
        raise BadMessageError("bad_time", detail)
    return round(time)


def from_epochs(numbers: Floats, unit: TimeUnit = "auto") -> Ints:
    """`from_epoch` for a column, with NO_TIME where that would refuse."""
    if unit == "auto":
        size = np.abs(numbers)
        finer = (size >= _FIRST_MS).astype(np.int8) + (size >= _FIRST_US) + (size >= _FIRST_NS)
        scale = np.array(list(_MICROSECONDS.values())).take(finer)
    else:
        scale = np.array(_MICROSECONDS[unit])
    with np.errstate(over="ignore"):
        times = np.rint(numbers * scale)
    in_range = (times >= EARLIEST_TIME) & (times < LATEST_TIME + 1)
    return np.where(in_range, times, NO_TIME).astype(np.int64)


def shifted(time: int, microseconds: float) -> int:
    """A time relative to another, which may be NO_TIME."""
    if time == NO_TIME:
        return NO_TIME
    if not EARLIEST_TIME - time <= microseconds <= LATEST_TIME - time - 1:
        raise BadMessageError("bad_time", "a relative time is not within the years 1 to 9999")
    return time + round(microseconds)


def from_rfc3339(text: str) -> int:
    if len(text) > LONGEST_NUMBER:
        raise BadMessageError("bad_time", f"the time {quote(text)} is too long")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _rarer_spelling(text)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    time = (moment - EPOCH) // _MICROSECOND
    if not EARLIEST_TIME <= time <= LATEST_TIME:
        detail = f"the time {quote(text)} is not within the years 1 to 9999"
        raise BadMessageError("bad_time", detail)
    return time


def _rarer_spelling(text: str) -> datetime:
    """RFC 3339 also allows lower case, and a leap second, which is held at its start."""
    try:
        return datetime.fromisoformat(_LEAP_SECOND.sub("59.999999", text.strip().upper()))
    except ValueError:
        detail = f"the time {quote(text)} is neither RFC 3339 nor a number"
        raise BadMessageError("bad_time", detail) from None
