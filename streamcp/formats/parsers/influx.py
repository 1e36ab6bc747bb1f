"""InfluxDB line protocol: `measurement,tag=a field=1.5,other=3i 1766000000000000000`."""

import re
from collections.abc import Iterator

from streamcp.formats.fields.slots import (
    DECIMAL,
    DIGITS,
    INTEGER,
    WORDS,
    Listing,
    Role,
    Slot,
    spelling,
)
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    cached_if_short,
    number_if_any,
    quote,
    sorted_labels,
    tagged_name,
)
from streamcp.formats.parsers.base import Parser

# As in InfluxDB's own parser, a backslash escapes a separator and is otherwise itself.
# The repeats are possessive, which keeps matching linear.
_MEASUREMENT = r"(?:[^ ,\\\n]++|\\[ ,]?+)++"
_KEY = r"(?:[^ ,=\\\n]++|\\[ ,=]?+)++"
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_DECIMAL = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|(?i:nan|inf(?:inity)?+))"
_BOOLEAN = r"true|True|TRUE|t|T|false|False|FALSE|f|F"
_VALUE = rf"(?>-?+\d++i|\d++u|{_DECIMAL}|{_STRING}|{_BOOLEAN})"

_FLAGS = re.ASCII | re.DOTALL
_BLANKS_AND_COMMENTS = re.compile(r"(?:\s++|#[^\n]*+)*+", _FLAGS)
_LINE = re.compile(
    rf"({_MEASUREMENT}(?:,{_KEY}={_MEASUREMENT})*+) ++"
    rf"({_KEY}={_VALUE}(?:,{_KEY}={_VALUE})*+)"
    r"(?: ++(-?+\d++))?+[ \t\r]*+(?:\n|\Z)",
    _FLAGS,
)
_FIELD = re.compile(rf"({_KEY})=({_VALUE}),?", _FLAGS)
_COMMA = re.compile(r"(?<!\\),")
_EQUALS = re.compile(r"(?<!\\)=")
_KINDS = {"i": (INTEGER,), "u": (DIGITS,), '"': (DECIMAL, WORDS)}  # by a value's last character
# A line that starts so is a comment, or means something else at the start of a message.
_NO_MEASUREMENT = ("#", "\N{BYTE ORDER MARK}".encode().decode("latin-1"))


class InfluxParser(Parser):
    has_slots = True
    listing = Listing(b"", b"\n", b"")

    def items(self, payload: bytes) -> list[bytes]:
        return [line.lstrip() for line in payload.split(b"\n") if line.strip()]

    def slots(self, payload: bytes) -> Iterator[Slot]:
        text = payload.decode("latin-1")  # a character for each byte
        line = _LINE.fullmatch(text)
        if line is None or text.startswith(_NO_MEASUREMENT):
            raise BadMessageError("malformed", "not one line")
        for field in _FIELD.finditer(text, *line.span(2)):
            start, end = field.span(2)
            start, end = start + (field[2][0] == '"'), end - (field[2][-1] in '"iu')
            for kind in _KINDS.get(field[2][-1], (DECIMAL,)):
                if spelling(kind).fullmatch(payload, start, end):
                    yield Slot(start, end, kind, Role.VALUE)
                    break
        if line[3]:
            yield Slot(*line.span(3), INTEGER, Role.TIME)

    def parse(self, message: Message) -> Iterator[Reading]:
        for series, fields, timestamp in _lines(message.text()):
            time = self.time_of(timestamp, message)
            for key, text in _FIELD.findall(fields):
                value = _number(text)
                if value is not None:
                    yield _stream(series, key), time, value


def field_stream(measurement: str, field: str, tags: dict[str, str]) -> StreamId:
    """The same field is the same stream in line protocol and in Telegraf's JSON."""
    name = tagged_name(f"{measurement}/{field}", sorted_labels(tags))
    return StreamId(name, sorted_labels({"measurement": measurement, "field": field} | tags))


def _lines(text: str) -> Iterator[tuple[str, ...]]:
    position = 0
    while (position := _skip_blanks(text, position)) < len(text):
        line = _LINE.match(text, position)
        if line is None:
            number = text.count("\n", 0, position) + 1
            excerpt = quote(text[position:].partition("\n")[0])
            detail = f"line {number} is not `measurement,tag=a field=1 time`: {excerpt}"
            raise BadMessageError("malformed", detail)
        yield line.groups("")
        position = line.end()


def _skip_blanks(text: str, position: int) -> int:
    blanks = _BLANKS_AND_COMMENTS.match(text, position)
    return blanks.end() if blanks else position


def _number(text: str) -> float | None:
    if text[0] == '"':
        return number_if_any(text[1:-1])
    if text[0] in "tTfF":
        return None
    return float(text.rstrip("iu"))


@cached_if_short
def _stream(series: str, field: str) -> StreamId:
    measurement, *pairs = _COMMA.split(series)
    tags: dict[str, str] = {}
    for pair in pairs:
        key, value = (_unescape(text, " ,=") for text in _EQUALS.split(pair, maxsplit=1))
        if key in tags:
            raise BadMessageError("malformed", f"the tag {quote(key)} is given twice")
        tags[key] = value
    return field_stream(_unescape(measurement, " ,"), _unescape(field, " ,="), tags)


def _unescape(text: str, separators: str) -> str:
    return re.sub(rf"\\([{separators}])", r"\1", text) if "\\" in text else text
