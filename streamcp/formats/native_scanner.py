"""Compiled code that finds the fields of native messages where they lie in a fetch.

It makes no object for a message, which is most of what a parser costs. It knows only a flat object
with one reading and no escapes, and gives up on the whole batch at anything else.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.compiled import entry_point, inline_kernel, kernel
from streamcp.formats.slices import Slices
from streamcp.readings import Floats, Ints

Bytes = NDArray[np.uint8]

# A message's fields. The first four have their start and end noted.
STREAM, LABELS, TIMESTAMP, VALUE, _OF_SERIES, _UNKNOWN = range(6)
UNREAD = np.inf  # stands for text, or for a number that only a full parser rounds rightly

_QUOTE, _BACKSLASH, _COLON, _COMMA, _OPEN, _CLOSE = b'"\\:,{}'
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _CAPITAL_E = b"+-.09eE"
_SPACE, _TAB, _NEWLINE, _RETURN = b" \t\n\r"

# Words of up to nine ASCII letters as numbers, which compare in one step.
_LONGEST_WORD = 9
_STREAM, _LABELS, _TIMESTAMP, _VALUE, _VALUES, _NULL, _TRUE, _FALSE = (
    sum(byte << 7 * place for place, byte in enumerate(word))
    for word in b"stream labels timestamp value values null true false".split()
)

# Floats hold these exactly, so one division is rounded as a parser would round the decimal.
_MOST_DIGITS, _LARGEST_EXACT = 18, 2**53
_POWERS = np.array([10**exponent for exponent in range(_MOST_DIGITS)], np.float64)

_FNV_PRIME = 0x100000001B3
_MOST_PROBES = 100  # names that were chosen to collide must not make the scan quadratic


class Scanned(NamedTuple):
    data: Bytes
    spans: Ints  # by message and field; a stream's is that of its name, or else of the key
    timestamps: Floats  # NaN where there is none
    values: Floats
    firsts: Ints  # the first message with each spelling of a name and labels
    spelling: Ints  # each message's index into `firsts`

    def texts(self, field: int, messages: Ints) -> bytes:
        """A field of these messages, with a zero byte between one and the next."""
        spans = np.ascontiguousarray(self.spans[messages, field])
        joined = np.zeros(int(np.diff(spans).sum()) + len(spans), np.uint8)
        _join(self.data, spans, joined)
        return joined[:-1].tobytes()


def scan(keys: Slices, values: Slices) -> Scanned | None:
    """None unless every message is ordinary."""
    if keys.data is not values.data:
        return None
    count, data = len(values), np.frombuffer(values.data, np.uint8)
    places = np.array([keys.starts, keys.sizes, values.starts, values.sizes])
    spans, numbers = np.empty((count, VALUE + 1, 2), np.int64), np.empty((2, count))
    firsts, spelling = np.empty(count, np.int64), np.empty(count, np.int64)
    if not _find_fields(data, places, spans, numbers):
        return None
    table = np.full(2 << count.bit_length(), -1, np.int32)
    distinct = _number_spellings(data, spans, table, firsts, spelling)
    if not distinct:
        return None
    return Scanned(data, spans, numbers[0], numbers[1], firsts[:distinct], spelling)


# Each reader below takes a position and returns the next. Any position past `end` means that the
# message is not ordinary, and stays past it.


@inline_kernel
def _byte(data: Bytes, at: int, end: int) -> int:
    return np.int64(data[np.uint64(at)]) if at < end else -1  # type: ignore[return-value]


@inline_kernel
def _blanks(data: Bytes, at: int, end: int) -> int:
    byte = _byte(data, at, end)
    while byte <= _SPACE and byte in (_SPACE, _NEWLINE, _TAB, _RETURN):
        at += 1
        byte = _byte(data, at, end)
    return at


@inline_kernel
def _mark(data: Bytes, at: int, end: int, mark: int) -> int:
    """Punctuation, with the blanks around it."""
    at = _blanks(data, at, end)
    return _blanks(data, at + 1, end) if _byte(data, at, end) == mark else end + 1


@inline_kernel
def _string(data: Bytes, at: int, end: int) -> int:
    if _byte(data, at, end) != _QUOTE:
        return end + 1
    while True:
        at += 1
        byte = _byte(data, at, end)
        if byte == _QUOTE:
            return at + 1
        if byte < _SPACE or byte == _BACKSLASH:
            return end + 1


@inline_kernel
def _word(data: Bytes, at: int, end: int) -> tuple[int, int]:
    word, start = 0, at
    while at - start < _LONGEST_WORD and ord("a") <= _byte(data, at, end) <= ord("z"):
        word |= _byte(data, at, end) << 7 * (at - start)
        at += 1
    return word, at


@inline_kernel
def _field_name(data: Bytes, at: int, end: int) -> tuple[int, int]:
    word, stop = _word(data, at + 1, end)
    if _byte(data, at, end) != _QUOTE or _byte(data, stop, end) != _QUOTE:
        is_plural = word == _TIMESTAMP and _byte(data, stop, end) == ord("s")
        return _OF_SERIES if is_plural else _UNKNOWN, _string(data, at, end)
    if word == _STREAM:
        return STREAM, stop + 1
    if word == _TIMESTAMP:
        return TIMESTAMP, stop + 1
    if word == _VALUE:
        return VALUE, stop + 1
    if word == _LABELS:
        return LABELS, stop + 1
    return _OF_SERIES if word == _VALUES else _UNKNOWN, stop + 1


@inline_kernel
def _digits(data: Bytes, at: int, end: int, whole: int) -> tuple[int, int]:
    """At least one, appended to `whole`, which overflows if there are too many."""
    start = at
    while _ZERO <= _byte(data, at, end) <= _NINE:
        whole = 10 * whole + _byte(data, at, end) - _ZERO
        at += 1
    return whole, at if at > start else end + 1


@inline_kernel
def _number(data: Bytes, at: int, end: int) -> tuple[float, int]:
    is_negative = _byte(data, at, end) == _MINUS
    start = at + is_negative
    whole, at = _digits(data, start, end, 0)
    count, decimals = at - start, 0
    if count > 1 and _byte(data, start, end) == _ZERO:
        return UNREAD, end + 1
    if _byte(data, at, end) == _POINT:
        whole, stop = _digits(data, at + 1, end, whole)
        decimals, at = stop - at - 1, stop
    if _byte(data, at, end) in (_E, _CAPITAL_E):
        has_sign = _byte(data, at + 1, end) in (_PLUS, _MINUS)
        return UNREAD, _digits(data, at + 1 + has_sign, end, 0)[1]
    if count + decimals > _MOST_DIGITS or whole > _LARGEST_EXACT or (is_negative and not whole):
        return UNREAD, at
    return (-whole if is_negative else whole) / _POWERS[decimals], at


@kernel
def _labels(data: Bytes, at: int, end: int) -> int:
    """An object of strings."""
    at = _mark(data, at, end, _OPEN)
    if _byte(data, at, end) == _CLOSE:
        return at + 1
    while at < end:
        at = _mark(data, _string(data, at, end), end, _COLON)
        at = _blanks(data, _string(data, at, end), end)
        if _byte(data, at, end) == _CLOSE:
            return at + 1
        at = _mark(data, at, end, _COMMA)
    return end + 1


@inline_kernel
def _content(data: Bytes, at: int, end: int, field: int) -> tuple[float, int]:
    byte = _byte(data, at, end)
    if field == LABELS:
        return UNREAD, _labels(data, at, end)
    if field == _OF_SERIES or (field == VALUE and byte == _QUOTE):
        return UNREAD, end + 1
    if field == STREAM or byte == _QUOTE:
        return UNREAD, _string(data, at, end)
    if byte <= _NINE:
        return _number(data, at, end)
    word, at = _word(data, at, end)
    is_allowed = word in (_NULL, _TRUE, _FALSE) if field == _UNKNOWN else word == _NULL
    return np.nan, at if is_allowed else end + 1


@inline_kernel
def _message(data: Bytes, at: int, end: int, spans: Ints, numbers: Floats, row: int) -> bool:
    seen = 0
    at = _mark(data, at, end, _OPEN)
    while at < end:
        field, at = _field_name(data, at, end)
        start = _mark(data, at, end, _COLON)
        number, at = _content(data, start, end, field)
        if field <= VALUE:
            if seen & 1 << field:
                return False
            seen |= 1 << field
            if field != STREAM:
                spans[row, field, 0], spans[row, field, 1] = start, at
            elif at - start > 2:
                spans[row, field, 0], spans[row, field, 1] = start + 1, at - 1
            if field >= TIMESTAMP:
                numbers[field - TIMESTAMP, row] = number
        at = _blanks(data, at, end)
        if _byte(data, at, end) == _CLOSE:
            return _blanks(data, at + 1, end) == end and seen & 1 << VALUE != 0
        at = _mark(data, at, end, _COMMA)
    return False


@entry_point
def _find_fields(data: Bytes, places: Ints, spans: Ints, numbers: Floats) -> bool:
    for row in range(len(spans)):
        key, key_size, at, size = places[0, row], places[1, row], places[2, row], places[3, row]
        spans[row, STREAM, 0], spans[row, STREAM, 1] = key, key + max(key_size, 0)
        spans[row, LABELS, 0], spans[row, LABELS, 1], numbers[0, row] = 0, 0, np.nan
        if not _message(data, at, at + size, spans, numbers, row):
            return False
    return True


@inline_kernel
def _hash(data: Bytes, spans: Ints, row: int) -> int:
    mixed = 0
    for field in (STREAM, LABELS):
        for at in range(spans[row, field, 0], spans[row, field, 1]):
            mixed = (mixed ^ _byte(data, at, at + 1)) * _FNV_PRIME
    return mixed ^ mixed >> 29


@inline_kernel
def _is_spelled_alike(data: Bytes, spans: Ints, row: int, other: int) -> bool:
    for field in (STREAM, LABELS):
        start, end = spans[row, field, 0], spans[row, field, 1]
        shift = spans[other, field, 0] - start
        if spans[other, field, 1] != end + shift:
            return False
        for at in range(start, end):
            if data[np.uint64(at)] != data[np.uint64(at + shift)]:
                return False
    return True


@entry_point
def _number_spellings(
    data: Bytes, spans: Ints, table: NDArray[np.int32], firsts: Ints, spelling: Ints
) -> int:
    """Returns how many there are, or 0 if too many collide in `table`."""
    distinct = 0
    for row in range(len(spans)):
        start = _hash(data, spans, row)
        for probe in range(_MOST_PROBES):
            place = (start + probe) & (len(table) - 1)
            if table[place] < 0:
                table[place], firsts[distinct] = distinct, row
                distinct += 1
                break
            if _is_spelled_alike(data, spans, row, firsts[table[place]]):
                break
        else:
            return 0
        spelling[row] = table[place]
    return distinct


@entry_point
def _join(data: Bytes, spans: Ints, joined: Bytes) -> None:
    filled = 0
    for row in range(len(spans)):
        for at in range(spans[row, 0], spans[row, 1]):
            joined[filled] = data[at]
            filled += 1
        filled += 1


def warm_up() -> None:
    """Compile the kernels, or load them from disk."""
    message = b'{"value":0}'
    column = Slices(message, np.array([0]), np.array([len(message)]))
    if scanned := scan(column, column):
        scanned.texts(STREAM, scanned.firsts)
