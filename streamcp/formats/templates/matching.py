"""Compiled code that reads the messages that fit a template, where they lie in a fetch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.compiled import entry_point, inline_kernel, kernel
from streamcp.formats.fields import slots
from streamcp.formats.templates import scalars, trie
from streamcp.formats.templates.learning import FIRST_SLOT
from streamcp.formats.templates.scalars import Bytes, byte
from streamcp.formats.templates.trie import FIELDS, Words
from streamcp.readings import Floats, Ints

# Of a template: its first source and how many it has; its size, and whether it has been of use.
FIRST, COUNT, WEIGHT, IS_USED = range(4)
# Of a source: see `learning.Source`.
STREAM, VALUE, TIME, MICROSECONDS, SECONDS_AHEAD, IS_PAIRED, NAME, LABELS = range(8)
# Of a reading, which also has places in `numbers` for its VALUE and TIME.
SOURCE, RECORD, NAME_AT, LABELS_AT = 0, 3, 4, 5
# How much of each output is filled, and the slots of the template that is being read.
NUMBERS, SPELT, READINGS, SLOTS = range(4)

_COMMA = ord(",")
_IS_BLANK = np.isin(np.arange(256), list(b" \t\n\r"))


class Known(NamedTuple):
    nodes: Words
    branches: Words
    text: Bytes
    templates: Words
    sources: Words
    listing: Bytes  # its opening, separator and closing
    opening_size: int


class Found(NamedTuple):
    filled: Ints
    readings: Ints
    numbers: Floats  # what the slots held, after `CONSTANTS`
    spans: Ints  # where each of them starts and ends
    spelt: Bytes  # the texts of those that are `UNROUNDED`, each with a comma
    slot_starts: Words  # places in `numbers`


@kernel
def has(data: Bytes, at: int, end: int, text: Bytes, start: int, size: int) -> bool:
    if at + size > end:
        return False
    difference = np.uint8(0)
    for place in range(size):  # with no way out, this is vectorised
        difference = np.uint8(
            difference | data[np.uint64(at + place)] ^ text[np.uint64(start + place)]
        )
    return bool(difference == 0)


@kernel
def _blanks(data: Bytes, at: int, end: int) -> int:
    while _IS_BLANK[byte(data, at, end)]:
        at += 1
    return at


@inline_kernel
def _slot(data: Bytes, at: int, end: int, kind: int, found: Found) -> int:
    filled, numbers, spelt = found.filled, found.numbers, found.spelt
    while True:
        start, value = at, np.nan
        if kind >= slots.DIGITS:
            value, at = scalars.number(data, at, end, kind)
        elif kind == slots.CLOCK:
            value, at = scalars.clock(data, at, end)
        elif kind >= slots.STRING:
            at = scalars.enclosed(data, at, end, kind)
        elif kind >= slots.DOUBLE:
            value, at = scalars.binary(data, at, end, kind)
        else:
            at = scalars.text(data, at, end, kind)
        if (at > end) | (filled[NUMBERS] == len(numbers)):
            return end + 1
        if value == scalars.UNROUNDED:
            for place in range(start, at + 1):
                spelt[filled[SPELT]] = data[place] if place < at else _COMMA
                filled[SPELT] += 1
        numbers[filled[NUMBERS]] = value
        found.spans[filled[NUMBERS], 0], found.spans[filled[NUMBERS], 1] = start, at
        filled[NUMBERS] += 1
        if (kind & slots.SERIES == 0) | (byte(data, at, end) != _COMMA):
            return at
        at = _blanks(data, at + 1, end)


@kernel
def _walk(data: Bytes, at: int, end: int, node: int, known: Known, found: Found) -> tuple[int, int]:
    """Go as far as the tree leads, and never back. Returns the last node, or nothing."""
    nodes, filled = known.nodes, found.filled
    while True:
        own = FIELDS * node
        if not has(data, at, end, known.text, nodes[own + trie.START], nodes[own + trie.SIZE]):
            return trie.NOTHING, at
        at += nodes[own + trie.SIZE]
        after = np.int64(nodes[own + trie.SLOT])
        while after:
            stop = _slot(data, at, end, nodes[FIELDS * after + trie.KIND], found)
            if stop <= end:
                at = stop
                filled[SLOTS] += 1
                found.slot_starts[filled[SLOTS]] = filled[NUMBERS]
                break
            if filled[NUMBERS] != found.slot_starts[filled[SLOTS]]:  # a series that broke off
                return trie.NOTHING, at
            after = nodes[FIELDS * after + trie.OTHER_SLOT]
        if not after and at < end:
            after = known.branches[nodes[own + trie.BRANCHES] + byte(data, at, end)]
        if not after:
            return node, at
        node = after  # type: ignore[assignment]


@inline_kernel
def _emit(template: int, record: int, known: Known, found: Found) -> bool:
    starts, readings, filled = found.slot_starts, found.readings, found.filled[READINGS]
    own = known.templates[template]
    for number in range(own[FIRST], own[FIRST] + own[COUNT]):
        source = known.sources[number]
        value, time, is_paired = starts[source[VALUE]], starts[source[TIME]], source[IS_PAIRED]
        count = starts[source[VALUE] + 1] - value
        if filled + count > readings.shape[1] or is_paired * (
            starts[source[TIME] + 1] - time - count
        ):
            return False
        for step in range(count):
            readings[SOURCE, filled], readings[RECORD, filled] = number, record
            readings[VALUE, filled], readings[TIME, filled] = value + step, time + step * is_paired
            readings[NAME_AT, filled] = starts[source[NAME]]
            readings[LABELS_AT, filled] = starts[source[LABELS]]
            filled += 1
    found.filled[READINGS] = filled
    own[IS_USED] = 1
    return True


@inline_kernel
def _message(data: Bytes, places: Ints, record: int, known: Known, found: Found) -> bool:
    key, at = places[0, record], places[2, record]
    key_end, end = key + max(places[1, record], 0), at + places[3, record]
    listing, opening = known.listing, known.opening_size
    closing = len(listing) - opening - 1
    is_list = closing >= 0 and has(data, at, end, listing, 0, opening)
    root = trie.ITEMS if is_list else trie.MESSAGES
    at += opening * is_list
    while True:
        found.filled[SLOTS], found.slot_starts[FIRST_SLOT] = FIRST_SLOT, found.filled[NUMBERS]
        node, at = _walk(data, _blanks(data, at, end) if is_list else at, end, root, known, found)
        keys = known.nodes[FIELDS * node + trie.KEYS]
        if keys:
            node, stop = _walk(data, key, key_end, keys, known, found)
            node *= stop == key_end
        template = known.nodes[FIELDS * node + trie.TEMPLATE]
        if not (template and _emit(template, record, known, found)):
            return False
        if not is_list:
            return bool(at == end)
        rest = _blanks(data, at, end)
        is_closed = has(data, rest, end, listing, opening + 1, closing)
        if is_closed and _blanks(data, rest + closing, end) == end:
            return True
        if byte(data, at, end) != listing[opening]:
            return False
        at += 1


@entry_point
def match(data: Bytes, places: Ints, known: Known, found: Found, fits: NDArray[np.bool_]) -> None:
    """`places` has the start and size of each key and value."""
    known, found = Known(*known), Found(*found)  # when interpreted, they come as plain tuples
    for record in range(len(fits)):
        before = found.filled[READINGS]
        if fits[record]:
            fits[record] = _message(data, places, record, known, found)
        if not fits[record]:
            found.filled[READINGS] = before
