"""The places in a message that may differ from one reading to the next."""

import re
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

# What a slot takes. A number in text is DIGITS, plus whichever of these it may have.
DIGITS, MINUS, FRACTION, EXPONENT, NULL, SERIES = 32, 1, 2, 4, 8, 16
INTEGER = DIGITS | MINUS
EPOCH = INTEGER | FRACTION
DECIMAL = EPOCH | EXPONENT
JSON_NUMBER = DECIMAL | NULL
CLOCK = 1  # a time in RFC 3339, up to its zone
TEXT = 2  # printable ASCII up to a quote, with no backslash
WORDS = 3  # the same, and surely no number
DOUBLE, FLOAT, ZIGZAG, SIZED_TEXT = 4, 5, 6, 7  # as Avro writes them
STRING, OBJECT = 8, 9  # all that is within JSON's quotes, or within braces that hold no others

IN_NUMBERS = b" +-._0123456789aefilntuyAEFILNTUY"  # also in NaN, Infinity and null

_SPELLINGS = {
    CLOCK: rb"(?:19[7-9]|2[01]\d)\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?",
    TEXT: rb"[ !#-\[\]-~]*+",
    WORDS: rb"(?![%b]*+\Z)[ !#-\[\]-~]*+" % re.escape(IN_NUMBERS),
    STRING: rb'(?:[^"\\]++|\\.)*+',
    OBJECT: rb'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+',
}


class Role(Enum):
    """A format gives a field one only if anything of the slot's kind would be read alike."""

    VALUE = auto()  # passed on as it is, or not at all
    TIME = auto()  # the same
    UNREAD = auto()
    NAME = auto()  # a stream's whole name, or if it is empty the record's key is
    LABELS = auto()  # all of them, as a JSON object


class Slot(NamedTuple):
    start: int
    end: int
    kind: int
    role: Role
    microseconds: int = 0  # in each unit of a time, unless `time_unit` decides
    seconds_ahead: int = 0  # of UTC


class Listing(NamedTuple):
    """A message of items, each of which means the same whatever the others are."""

    opening: bytes
    separator: bytes
    closing: bytes


@cache
def spelling(kind: int) -> re.Pattern[bytes]:
    """The texts of a kind, near enough to choose a slot by. `matching` has the last word."""
    if kind < DIGITS:
        return re.compile(_SPELLINGS[kind])
    parts = {
        MINUS: b"-?",
        DIGITS: rb"\d++",
        FRACTION: rb"(?:\.\d++)?",
        EXPONENT: rb"(?:[eE][-+]?\d++)?",
    }
    one = b"".join(part for flag, part in parts.items() if kind & flag)
    one = b"(?:null|%b)" % one if kind & NULL else one
    return re.compile(rb"%b(?:,\s*+%b)*+" % (one, one) if kind & SERIES else one)
