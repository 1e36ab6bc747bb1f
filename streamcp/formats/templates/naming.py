"""Streams whose names and labels are in slots, so that one template serves a whole fleet."""

import secrets
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcp.compiled import entry_point
from streamcp.formats.message import sorted_labels
from streamcp.formats.slices import Slices
from streamcp.formats.templates.matching import has
from streamcp.formats.templates.scalars import Bytes
from streamcp.readings import Ints, Labels

Item = TypeVar("Item", bound=Hashable)

_LONGEST_CACHED = 512  # bytes of labels
_WEIGHT_PER_BYTE = 13  # a label takes five bytes or more: see `StreamId.weight`
_LONGEST_KEY = 4096  # since each item of a list may have it hashed again
_PLAIN = bytes(set(range(0x20, 0x7F)) - set(b"\\"))  # the same in JSON, UTF-8 and Latin-1
_END = 0xFF  # of a text. UTF-8 has neither this nor the byte below, which takes its place
_MULTIPLIER = secrets.randbits(63) | 1  # so that no producer's names collide for good
_parse_name = msgspec.json.Decoder(str).decode
_parse_labels = msgspec.json.Decoder(dict[str, str | int | float | bool | None]).decode


class Named(NamedTuple):
    names: list[str]
    labels: list[Labels]
    stream: Ints
    is_wrong: NDArray[np.bool_]  # for each reading: the parser has to decide
    heaviest: int  # no stream weighs more


def streams_in(keys: Slices, record: Ints, name_at: Ints, labels_at: Ints) -> Named:
    """From a start and an end for each reading. The key stands in for an empty name."""
    data, is_key = keys.data, name_at[:, 0] == name_at[:, 1]
    if is_key.any():
        start, size = keys.starts[record], keys.sizes[record]
        end = start + size * ((size > 0) & (size <= _LONGEST_KEY))
        name_at = np.where(is_key[:, None], np.stack([start, end], 1), name_at)
    texts, stream, heaviest = distinct(data, name_at)
    if texts.translate(None, _PLAIN + bytes([_END])):
        each, (kinds, stream) = _split(texts), np.unique(2 * stream + is_key, False, True)
        names, numbers = _numbered(_name(each[k // 2], k % 2) for k in kinds.tolist())
        stream = numbers[stream]
    else:
        names = texts.decode("latin-1").split(chr(_END))[:-1]
    is_wrong = stream == (names.index("") if "" in names else -1)
    if (labels_at[:, 0] == labels_at[:, 1]).all():
        return Named(names, [{}] * len(names), stream, is_wrong, heaviest)
    texts, own, longest = distinct(data, labels_at)
    sets, numbers = _numbered(
        map(_cached_pairs if longest < _LONGEST_CACHED else _pairs, _split(texts))
    )
    labels, own = [dict(pairs or ()) for pairs in sets], numbers[own]
    is_wrong |= own == (sets.index(None) if None in sets else -1)
    both, stream = np.unique(stream * len(sets) + own, return_inverse=True)
    return Named(
        names=[names[at] for at in (both // len(sets)).tolist()],
        labels=[labels[at] for at in (both % len(sets)).tolist()],
        stream=stream,
        is_wrong=is_wrong,
        heaviest=heaviest + _WEIGHT_PER_BYTE * longest,
    )


def _pairs(text: bytes) -> tuple[tuple[str, str], ...] | None:
    """None if it is not valid."""
    try:
        return sorted_labels(_parse_labels(b"{%b}" % text))
    except ValueError:
        return None


_cached_pairs = lru_cache(2**15)(_pairs)


def _name(text: bytes, is_key: int) -> str:
    """Empty if it is not valid."""
    try:
        return text.decode() if is_key else _parse_name(b'"%b"' % text)
    except ValueError:
        return ""


def _split(texts: bytes) -> list[bytes]:
    return texts.split(bytes([_END]))[:-1]


def _numbered(items: Iterable[Item]) -> tuple[list[Item], Ints]:
    seen: dict[Item, int] = {}
    numbers = [seen.setdefault(item, len(seen)) for item in items]
    return list(seen), np.array(numbers, np.int64)


def distinct(data: bytes, spans: Ints) -> tuple[bytes, Ints, int]:
    """The distinct texts, each with `_END`; each span's number; and the longest's size."""
    sizes, numbers = spans[:, 1] - spans[:, 0] + 1, np.empty(len(spans), np.int64)
    # The readings of a series, and those named by a key, share a span.
    texts = np.empty(min(int(sizes.sum()), len(data) + len(spans)), np.uint8)
    table = np.zeros(2 << len(spans).bit_length(), np.int64)
    size = _gather(np.frombuffer(data, np.uint8), spans, _MULTIPLIER, table, numbers, texts)
    return texts[:size].tobytes(), numbers, int(sizes.max(initial=1))


@entry_point
def _gather(
    data: Bytes, spans: Ints, multiplier: int, table: Ints, numbers: Ints, texts: Bytes
) -> int:
    """`table` has, by its hash, one more than the place of the first span with each text."""
    count = filled = 0
    for place in range(len(spans)):
        start, end = spans[place, 0], spans[place, 1]
        if place > 0 and (start == spans[place - 1, 0]) & (end == spans[place - 1, 1]):
            numbers[place] = numbers[place - 1]
            continue
        cell = np.uint64(1)
        for at in range(start, end):
            cell = (cell ^ cell >> np.uint64(29) ^ data[np.uint64(at)]) * np.uint64(multiplier)
        cell >>= np.uint64(32)
        while True:
            cell = (cell + np.uint64(1)) & np.uint64(len(table) - 1)
            first = table[cell] - 1
            if first < 0:
                table[cell], numbers[place] = place + 1, count
                for at in range(start, end):
                    texts[filled + at - start] = min(data[np.uint64(at)], _END - 1)
                count, filled = count + 1, filled + end - start + 1
                texts[filled - 1] = _END
                break
            size = spans[first, 1] - spans[first, 0]
            if (size == end - start) & has(data, start, end, data, spans[first, 0], size):
                numbers[place] = numbers[first]
                break
    return filled
