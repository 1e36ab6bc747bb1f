"""Templates with their streams, and the readings that messages give by them."""

import struct
from array import array

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcp.formats.fields.slots import Listing
from streamcp.formats.message import StreamId
from streamcp.formats.parsers.base import Parser
from streamcp.formats.slices import Slices
from streamcp.formats.templates import matching, trie
from streamcp.formats.templates.learning import (
    BY_RECORD,
    CONSTANTS,
    FIRST_SLOT,
    MOST_SLOTS,
    Source,
    Template,
)
from streamcp.formats.templates.matching import Found, Known
from streamcp.formats.templates.naming import streams_in
from streamcp.formats.templates.scalars import UNROUNDED
from streamcp.readings import NO_TIME, SECOND, Ints, Readings

Mask = NDArray[np.bool_]

OVERHEAD = 256  # bytes for a template, beside its text

_HEAVIEST = 2**16
_NO_STREAM = 0
_SOURCE = len(Source._fields)
_parse_numbers = msgspec.json.Decoder(list[float]).decode


class Store:
    def __init__(self, parser: Parser) -> None:
        self.weight = 0
        self._parser = parser
        self._listing = parser.listing or Listing(b"", b"", b"")
        self._trie = trie.Trie()
        self._templates, self._sources = array("i", [0] * 4), array("i", [0] * _SOURCE)
        self._settled = 0  # templates
        self._numbers: dict[StreamId | None, int] = {None: _NO_STREAM}
        self._streams = np.empty((2, 16), object)  # names and labels, by number
        self._heaviest_stream = 1

    def add(self, template: Template) -> None:
        texts, kinds, key, sources = template
        opening, separator, closing = self._listing
        root = trie.ITEMS if separator and texts[0].startswith(opening) else trie.MESSAGES
        if root == trie.ITEMS:
            texts[0] = texts[0].removeprefix(opening)
            texts[-1] = texts[-1].removesuffix(closing)
        weight = sum(map(len, texts)) + len(key or b"") + OVERHEAD
        if weight < _HEAVIEST and self._trie.add(
            root, texts, kinds, key, len(self._templates) // 4
        ):
            self._templates.extend((len(self._sources) // _SOURCE, len(sources), weight, 0))
            self.weight += weight
            for stream, *slots in sources:
                self._sources.extend((self._number_of(stream), *slots))

    def _number_of(self, stream: StreamId | None) -> int:
        count = len(self._numbers)
        number = self._numbers.setdefault(stream, count)
        if stream and number == count:
            if number == self._streams.shape[1]:
                self._streams = np.tile(self._streams, 2)
            self._streams[0, number], self._streams[1, number] = stream.name, dict(stream.labels)
            self._heaviest_stream = max(self._heaviest_stream, stream.weight)
        return number

    def _table(self) -> trie.Words:
        return np.frombuffer(self._templates, np.int32).reshape(-1, 4)

    def _source_table(self) -> trie.Words:
        return np.frombuffer(self._sources, np.int32).reshape(-1, _SOURCE)

    @property
    def is_changed(self) -> bool:
        return self._settled < len(self._templates) // 4

    def settle(self, everything: bool = False) -> None:
        """Count the new templates as unused: fitting the message that it came from is no use."""
        self._table()[0 if everything else self._settled :, matching.IS_USED] = 0
        self._settled = len(self._templates) // 4

    def weight_in_use(self) -> int:
        table = self._table()
        return int(table[:, matching.WEIGHT].sum(where=table[:, matching.IS_USED] > 0))

    def match(self, keys: Slices, values: Slices, wanted: Mask) -> tuple[Found, Mask]:
        places = np.array([keys.starts, keys.sizes, values.starts, values.sizes])
        size = int(values.sizes.sum()) + 2 * len(wanted)
        room = size // 2 + len(CONSTANTS)
        found = Found(
            filled=np.array([len(CONSTANTS), 0, 0, 0]),
            readings=np.empty((6, room), np.int64),
            numbers=np.empty(room),
            spans=np.empty((room, 2), np.int64),
            spelt=np.empty(size + room, np.uint8),
            slot_starts=np.arange(FIRST_SLOT + MOST_SLOTS + 1, dtype=np.int32),
        )
        listing = np.frombuffer(bytearray().join(self._listing), np.uint8)
        opening = len(self._listing.opening)
        known = Known(*self._trie.arrays(), self._table(), self._source_table(), listing, opening)
        data, fits = np.frombuffer(values.data, np.uint8), wanted.copy()
        matching.match(data, places, known, found, fits)
        return found, fits

    def readings(self, found: Found, fits: Mask, keys: Slices, record_times: Ints) -> Readings:
        """Takes back, from `fits` too, the messages that are wrong, too large or need sorting."""
        numbers, filled = found.numbers, found.filled.tolist()
        numbers[: len(CONSTANTS)] = CONSTANTS
        if size := filled[matching.SPELT]:
            parsed = _parse_numbers(b"[%b]" % found.spelt[: size - 1].tobytes())
            places = np.flatnonzero(numbers[: filled[matching.NUMBERS]] == UNROUNDED)
            numbers[places] = np.frombuffer(struct.pack(f"{len(parsed)}d", *parsed))
        source, value, counts, record, *naming = found.readings[:, : filled[matching.READINGS]]
        value, counts, record = numbers[value], numbers[counts], record.copy()
        stream, _, _, scale, ahead, *_ = self._source_table().take(source, axis=0).T
        time = self._parser.times_of(counts)
        is_wrong = time == NO_TIME
        if scale.any():
            is_wrong = np.where(scale == 0, is_wrong, abs(counts) >= 2**53 / scale.clip(1))
            scaled = (np.where((scale > 0) & ~is_wrong, counts, 0) * scale).astype(np.int64)
            scaled -= ahead * np.int64(SECOND)
            time = np.where(scale == BY_RECORD, record_times[record], np.where(scale, scaled, time))
        if self._parser.sorts_by_time:
            is_wrong |= self._goes_back(stream, time, record)
        fits[record[is_wrong]] = False
        if _NO_STREAM in stream:
            columns, kept = (stream, time, value, record, *naming), stream != _NO_STREAM
            stream, time, value, record, *naming = (column[kept] for column in columns)
        if self._parser.has_name_slots:
            found.spans[0] = 0  # for what has no slot
            name, own = (found.spans.take(places, axis=0) for places in naming)
            names, labels, stream, is_wrong, heaviest = streams_in(keys, record, name, own)
            fits[record[is_wrong]] = False
        else:
            present, stream = _renumbered(stream, len(self._numbers))
            names, labels = self._streams.take(present, axis=1).tolist()
            heaviest = self._heaviest_stream
        fits &= np.bincount(record, minlength=len(fits)) <= self._parser.most_readings_of(heaviest)
        readings, kept = Readings(names, labels, stream, time, value, record), fits[record]
        return readings if kept.all() else readings.take(kept)

    def _goes_back(self, stream: Ints, time: Ints, record: Ints) -> Mask:
        goes_back = np.zeros(len(time), bool)
        if ((time[1:] < time[:-1]) & (record[1:] == record[:-1])).any():
            name = np.fromiter(map(hash, self._streams[0, stream]), np.int64, len(stream))
            order = np.argsort(name, kind="stable")
            name, time, record = name[order], time[order], record[order]
            is_next = (name[1:] == name[:-1]) & (record[1:] == record[:-1])
            goes_back[order[1:]] = is_next & (time[1:] < time[:-1])
            goes_back[stream == _NO_STREAM] = False
        return goes_back


def _renumbered(numbers: Ints, end: int) -> tuple[Ints, Ints]:
    """Like `np.unique`, but in order of first appearance, and with no sorting."""
    places, first = np.arange(len(numbers)), np.empty(end, np.int64)
    first[numbers[::-1]] = places[::-1]
    first = first[numbers]
    is_first = first == places
    return numbers[is_first], (is_first.cumsum() - 1)[first]
