"""What a template means: its parser is shown a message with a telltale number in each slot."""

import struct
from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

from streamcp.formats.fields import slots
from streamcp.formats.fields.slots import Role, Slot
from streamcp.formats.fields.times import from_epoch
from streamcp.formats.message import Message, RegistryUnavailableError, StreamId
from streamcp.formats.parsers.base import Parser
from streamcp.readings import SECOND, rfc3339

MOST_SLOTS = 2000
# A template's first slots are not in the message: a missing value, and the two booleans.
CONSTANTS = (float("nan"), 0.0, 1.0)
FIRST_SLOT = len(CONSTANTS) + 1  # a slot ends where the next starts, so one is left empty
BY_RECORD = -1  # in place of `Slot.microseconds`

_RECORD_TIME = 7_919_003_571
_FIRST_VALUE = 8_191_037  # whole and small, so that every kind of slot holds it
_FIRST_EPOCH, _EPOCH_STEP = 1_500_000_000, 1000  # the step tells them apart even as nanoseconds
_FIRST_DATE, _DATE_STEP = 1_000_000_000 * SECOND, 1001  # which no zone can bridge
_TELLTALE = "6700417065537"  # a name, with quotes or without
_NAMING = {Role.NAME: _TELLTALE.encode(), Role.LABELS: f'"{_TELLTALE}":1'.encode()}


class Source(NamedTuple):
    """Where one reading comes from."""

    stream: StreamId | None  # None for a time that no reading has, but that must be a valid one
    value_slot: int
    time_slot: int
    microseconds: int
    seconds_ahead: int  # of UTC, by the zone that follows the slot
    is_paired: bool  # the times are a series, which must be as long as that of the values
    name_slot: int = 0  # where the parser `has_name_slots`, and `stream` is only a stand-in
    labels_slot: int = 0


class Template(NamedTuple):
    texts: list[bytes]  # around the slots
    kinds: list[int]
    key: bytes | None  # None if any will do
    sources: list[Source]


class _Probe(Message):
    is_key_used = False

    @property
    def key(self) -> bytes | None:
        self.is_key_used = True
        return self[0]


def template_of(parser: Parser, key: bytes | None, payload: bytes) -> Template | None:
    """None if the message is bad, or if its readings are not simply what its slots hold."""
    try:
        return _template_of(parser, key, payload)
    except (RegistryUnavailableError, MemoryError):
        raise
    except Exception:  # the parser will word it, when it is given the message itself
        return None


def _template_of(parser: Parser, key: bytes | None, payload: bytes) -> Template | None:
    found = list(parser.slots(payload))
    if len(found) > MOST_SLOTS:
        return None
    values = {constant.hex(): number for number, constant in enumerate(CONSTANTS)}
    times = {_RECORD_TIME: (0, BY_RECORD, 0, False)}
    texts: list[bytes] = []
    shown: list[bytes] = []
    at = 0
    for number, slot in enumerate(found, FIRST_SLOT):
        telltale = _NAMING.get(slot.role) or payload[slot.start : slot.end]
        if slot.role is Role.TIME:
            telltale, time = _telltale_time(slot, number, parser)
            is_paired = bool(slot.kind & slots.SERIES)
            times[time] = number, slot.microseconds, slot.seconds_ahead, is_paired
        elif slot.role is Role.VALUE and slot.kind != slots.WORDS:
            telltale = _spelt(_FIRST_VALUE + number, slot)
            values[float(_FIRST_VALUE + number).hex()] = number
        texts.append(payload[at : slot.start])
        shown += texts[-1], telltale
        at = slot.end
    texts.append(payload[at:])
    probe = _Probe(key, b"".join([*shown, texts[-1]]), _RECORD_TIME, ())
    sources = [
        Source(stream, values[value.hex()] if isfinite(value) else 0, *times[time])
        for stream, time, value in parser.within_limits(probe)
    ]
    kinds = [slot.kind for slot in found]
    if any(kind & slots.SERIES for kind in kinds):  # nothing else may depend on its length
        for at, kind in enumerate(kinds):
            shown[2 * at + 1] += b"," + shown[2 * at + 1] if kind & slots.SERIES else b""
        parser.within_limits(probe._replace(value=b"".join([*shown, texts[-1]])))
    unused = set(times.values()) - {source[2:6] for source in sources}
    if parser.has_name_slots:
        if not (places := _naming_slots(found, probe, sources)):
            return None
        sources = [Source(StreamId(""), *source[1:6], *places) for source in sources]
    sources += [Source(None, 0, slot, 0, 0, False) for slot, scale, *_ in unused if scale == 0]
    is_keyed = probe.is_key_used and not parser.has_name_slots
    return Template(texts, kinds, (key or b"") if is_keyed else None, sources)


def _naming_slots(
    found: list[Slot], probe: Message, sources: list[Source]
) -> tuple[int, int] | None:
    """Of the name and the labels. A reading must use each, or else nothing would check it."""
    names, labels = (
        [number for number, slot in enumerate(found, FIRST_SLOT) if slot.role is role]
        for role in _NAMING
    )
    name = _TELLTALE if names else probe.stream_from_key()
    stream = StreamId(name, ((_TELLTALE, "1"),) if labels else ())
    if names[1:] or labels[1:] or {source.stream for source in sources} != {stream}:
        return None
    return sum(names), sum(labels)


def _telltale_time(slot: Slot, number: int, parser: Parser) -> tuple[bytes, int]:
    if slot.kind == slots.CLOCK:
        time = _FIRST_DATE + number * _DATE_STEP
        return (rfc3339(time) or "")[:-1].encode(), time - slot.seconds_ahead * SECOND
    count = _FIRST_EPOCH + number * _EPOCH_STEP
    time = count * slot.microseconds or from_epoch(count, parser.options.time_unit)
    return _spelt(count, slot), time


def _spelt(number: int, slot: Slot) -> bytes:
    return _BINARY[slot.kind](number) if slot.kind in _BINARY else b"%d" % number


def _zigzag(number: int) -> bytes:
    groups = [2 * number >> shift & 0x7F for shift in range(0, (2 * number).bit_length(), 7)]
    return bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]])


_BINARY: dict[int, Callable[[int], bytes]] = {
    slots.DOUBLE: struct.Struct("<d").pack,
    slots.FLOAT: struct.Struct("<f").pack,
    slots.ZIGZAG: _zigzag,
}
