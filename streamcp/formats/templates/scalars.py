"""Compiled code that reads what is in a slot, exactly as a parser would or not at all.

Each reader takes a position and returns the next, which is past `end` if the slot does not fit.
Conditions are joined by `&` and `|`, since each `and` or `or` takes long to compile.
"""

import numpy as np
from numpy.typing import NDArray

from streamcp.compiled import inline_kernel, kernel
from streamcp.formats.fields.slots import (
    DOUBLE,
    EXPONENT,
    FLOAT,
    FRACTION,
    IN_NUMBERS,
    MINUS,
    NULL,
    SIZED_TEXT,
    STRING,
    TEXT,
    WORDS,
    spelling,
)

Bytes = NDArray[np.uint8]

UNROUNDED = np.inf  # stands for a decimal that only a full parser rounds rightly

_QUOTE, _SPACE, _COLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _N, _T = b'" :+-.09enT'
_BACKSLASH, _BRACE = b"\\}"
_LOWER_CASE = 0x20
_NULL = int.from_bytes(b"null", "little")
_IN_NUMBERS = np.isin(np.arange(256), list(IN_NUMBERS))
_IN_TEXT = np.array([bool(spelling(TEXT).fullmatch(bytes([one]))) for one in range(256)])

# Floats hold these exactly, so one division is rounded as a parser would round the decimal.
_MOST_DIGITS, _LARGEST_EXACT = 19, 2**53
_POWERS = np.array([10**exponent for exponent in range(_MOST_DIGITS)], np.float64)
_LONGEST_NUMBER = 60

_YEARS = 230  # from 1970, so that a float holds their microseconds exactly
_MONTH_STARTS = np.arange(12 * _YEARS + 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
# Of a time: its digits, its lowest value, how many values it has, and the character after it.
_PARTS = (
    *((4, 1970, _YEARS, _MINUS), (2, 1, 12, _MINUS), (2, 1, 31, _T)),
    *((2, 0, 24, _COLON), (2, 0, 60, _COLON), (2, 0, 60, 0)),
)
_DAY = 2


@inline_kernel
def byte(data: Bytes, at: int, end: int) -> int:
    return np.int64(data[np.uint64(at)]) if at < end else -1  # type: ignore[return-value]


@inline_kernel
def _unless(is_wrong: bool, at: int, end: int) -> int:
    return end + 1 if is_wrong else at


@kernel
def _digits(data: Bytes, at: int, end: int, whole: int) -> tuple[int, int]:
    """At least one, appended to `whole`, which overflows if there are too many."""
    start = at
    while np.uint64(byte(data, at, end) - _ZERO) < np.uint64(10):
        whole = 10 * whole + byte(data, at, end) - _ZERO
        at += 1
    return whole, _unless(at == start, at, end)


@kernel
def _little_endian(data: Bytes, at: int, end: int, size: int) -> int:
    bits = 0
    for place in range(size):
        bits |= byte(data, at + place, end) << 8 * place
    return bits


@kernel
def number(data: Bytes, at: int, end: int, kind: int) -> tuple[float, int]:
    first = byte(data, at, end)
    if first == _N:
        is_wrong = (kind & NULL == 0) | (_little_endian(data, at, end, 4) != _NULL)
        return np.nan, _unless(is_wrong, at + 4, end)
    is_negative = (first == _MINUS) & (kind & MINUS != 0)
    start = at + is_negative
    whole, at = _digits(data, start, end, 0)
    first, count, decimals = byte(data, start, end), at - start, 0
    if (kind & FRACTION != 0) & (byte(data, at, end) == _POINT):
        whole, stop = _digits(data, at + 1, end, whole)
        decimals, at = stop - at - 1, stop
    # JSON drops the sign of -0, and other formats keep it.
    is_wrong = (first == _ZERO) & ((count > 1) | (is_negative & (decimals == 0)))
    is_wrong |= count + decimals > _LONGEST_NUMBER
    if (kind & EXPONENT != 0) & (byte(data, at, end) | _LOWER_CASE == _E):
        sign = byte(data, at + 1, end)
        start = at + 1 + ((sign == _PLUS) | (sign == _MINUS))
        at = _digits(data, start, end, 0)[1]
        return UNROUNDED, _unless(is_wrong | (at - start > 2), at, end)
    at = _unless(is_wrong, at, end)
    if count + decimals + (first == _NINE) > _MOST_DIGITS or (whole > _LARGEST_EXACT) * decimals:
        return UNROUNDED, at
    return (1 - 2 * is_negative) * (whole / _POWERS[decimals]), at


@kernel
def clock(data: Bytes, at: int, end: int) -> tuple[float, int]:
    """A date and a time of day, in microseconds. The zone is left to the template."""
    time = 0
    for part in range(len(_PARTS)):
        whole, stop = _digits(data, at, end, 0)
        size, lowest, choices, after = _PARTS[part]
        before = time * choices
        if part == _DAY:
            before, choices = _MONTH_STARTS[time], _MONTH_STARTS[time + 1] - _MONTH_STARTS[time]
        found = byte(data, stop, end)
        is_ended = (after == 0) | (found == after) | ((after == _T) & (found == _SPACE))
        if not is_ended & (stop == at + size) & (whole >= lowest) & (whole < lowest + choices):
            return np.nan, end + 1
        time, at = before + whole - lowest, stop + 1
    if byte(data, at - 1, end) != _POINT:
        return time * 1e6, at - 1
    fraction, stop = _digits(data, at, end, 0)
    if stop - at > 9:
        return np.nan, end + 1
    return time * 1e6 + fraction * 1_000_000 // int(_POWERS[stop - at]), stop


@kernel
def text(data: Bytes, at: int, end: int, kind: int) -> int:
    is_wrong = kind == WORDS
    while _IN_TEXT[byte(data, at, end)]:
        is_wrong &= _IN_NUMBERS[byte(data, at, end)]
        at += 1
    return _unless(is_wrong | (byte(data, at, end) != _QUOTE), at, end)


@kernel
def enclosed(data: Bytes, at: int, end: int, kind: int) -> int:
    """Only where it ends: `naming` finds out whether it is valid."""
    closing, is_quoted = _QUOTE if kind == STRING else _BRACE, False
    while (at < end) & (is_quoted | (byte(data, at, end) != closing)):
        is_quoted ^= byte(data, at, end) == _QUOTE
        at += 1 + (byte(data, at, end) == _BACKSLASH)
    return at


@kernel
def binary(data: Bytes, at: int, end: int, kind: int) -> tuple[float, int]:
    if kind <= FLOAT:
        size = 4 + 4 * (kind == DOUBLE)
        bits = _little_endian(data, at, end, size)
        value = np.int64(bits).view(np.float64) if size == 8 else np.int32(bits).view(np.float32)
        return value + value * 0, at + size  # type: ignore[return-value]  # infinity is missing
    bits, shift, found = 0, 0, 0x80
    while (found >= 0x80) & (shift < 63):
        found = byte(data, at, end)
        bits, shift, at = bits | (found & 0x7F) << shift, shift + 7, at + 1
    whole = bits >> 1 ^ -(bits & 1)
    stop = at + whole * (kind == SIZED_TEXT)
    while (at < stop) & (byte(data, at, end) >> 7 == 0):
        at += 1
    return float(whole), _unless((found >= 0x80) | (at != stop), at, end)
