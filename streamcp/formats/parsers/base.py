"""What all formats share: limits, tombstones, rejects, and gathering readings into columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamcp.formats.fields.documents import convert, items_of, read_json
from streamcp.formats.fields.json_slots import Path, json_slots
from streamcp.formats.fields.paths import Where
from streamcp.formats.fields.slots import Listing, Role, Slot
from streamcp.formats.fields.times import from_epochs, parse_time
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Point,
    Reading,
    RegistryUnavailableError,
    StreamId,
    Total,
    foreign_framing,
    unframe,
)
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.readings import (
    EARLIEST_TIME,
    LATEST_TIME,
    NO_TIME,
    WRITER,
    Floats,
    Ints,
    Readings,
    Records,
    Reject,
)

# Tags and base names are repeated in every name, so a small message could spell gigabytes.
_NAME_BYTES_PER_MESSAGE_BYTE = 32
_LONGEST_DETAIL = 300


class Decoded(NamedTuple):
    readings: Readings
    rejects: list[Reject]


class Parser(ABC):
    """A format. What a message gives depends on that message alone, never on its batch."""

    topic = ""  # where the messages come from, if that is known
    sorts_by_time: ClassVar[bool] = True  # within a message, which may list the newest first
    has_slots: ClassVar[bool] = False  # whether it takes the quick way, by `templates`
    has_name_slots = False  # whether `Role.NAME` or the key names every stream
    listing: ClassVar[Listing | None] = None

    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        self.options = options
        self.limits = limits
        self.where = Where(options.where)

    @abstractmethod
    def parse(self, message: Message) -> Iterator[Reading]:
        """Yield a message's readings. Raising `BadMessageError` takes them all back."""

    def start_batch(self) -> None:  # noqa: B027
        """Forget what held only for the last one."""

    def parse_each(self, records: Records, positions: Iterable[int]) -> Decoded:
        """The plain way, which defines the format."""
        streams: dict[StreamId, int] = {}
        indices, times, values, origins = [], [], [], []
        rejects = []
        timestamps = record_times(records).tolist()
        for position in positions:
            payload = records.values[position]
            if payload is None:
                continue
            headers = records.headers.get(position, ())
            message = Message(records.keys[position], payload, timestamps[position], headers)
            try:
                readings = self.within_limits(message)
            except BadMessageError as error:
                detail = foreign_framing(message) if error.reason == "malformed" else None
                detail = detail or str(error)[:_LONGEST_DETAIL]
                rejects.append(Reject(position, error.reason, detail))
                continue
            if len(readings) > 1 and self.sorts_by_time and _goes_back(readings):
                readings.sort(key=itemgetter(1))
            previous = None
            for stream, time, value in readings:
                if stream is not previous:
                    previous, index = stream, streams.setdefault(stream, len(streams))
                indices.append(index)
                times.append(time)
                values.append(value)
                origins.append(position)
        numbers = np.array(values, np.float64)
        numbers[np.isinf(numbers)] = np.nan
        columns = Readings(
            names=[stream.name for stream in streams],
            labels=[dict(stream.labels) for stream in streams],
            stream=np.array(indices, np.int64),
            time=np.array(times, np.int64),
            value=numbers,
            record=np.array(origins, np.int64),
            **_pending(values),
        )
        return Decoded(columns, rejects)

    def within_limits(self, message: Message) -> list[Reading]:
        most_bytes = self.limits.max_message_bytes
        most_readings = self.limits.max_readings_per_message
        if len(message.value) > most_bytes:
            detail = f"{len(message.value)} bytes, over limits.max_message_bytes ({most_bytes})"
            raise BadMessageError("too_large", detail)
        readings: list[Reading] = []
        room_for_names = _NAME_BYTES_PER_MESSAGE_BYTE * most_bytes
        stream = None
        try:
            for reading in self.parse(message):
                if len(readings) == most_readings:
                    detail = f"more readings than limits.max_readings_per_message ({most_readings})"
                    raise BadMessageError("too_many_readings", detail)
                if reading[0] is not stream:
                    stream = reading[0]
                    room_for_names -= stream.weight
                    if room_for_names < 0:
                        raise BadMessageError(
                            "too_large", "its names and labels are too long in all"
                        )
                readings.append(reading)
        except (BadMessageError, RegistryUnavailableError, MemoryError):
            raise
        except Exception as error:  # a fault of ours must not stop the partition for ever
            raise BadMessageError("decoder_error", f"a bug in streamcp: {error!r}") from error
        return readings

    def time_of(self, field: object, message: Message) -> int:
        """The time in a field, or the record's where the field is empty."""
        if field is None or field == "":
            return message.time
        return parse_time(field, self.options.time_unit)

    def slots(self, payload: bytes) -> Iterable[Slot]:
        """In order. All else in the message must repeat for another to fit its template."""
        return ()

    def items(self, payload: bytes) -> list[bytes]:
        """Of a message that starts as its `listing` does."""
        return []

    def times_of(self, numbers: Floats) -> Ints:
        """`time_of` for a column, with NO_TIME where that has to decide."""
        return from_epochs(numbers, self.options.time_unit)

    def with_telling_headers(self, records: Records) -> list[int]:
        """The positions of messages that cannot be read without their headers."""
        return []

    def most_readings_of(self, weight: int) -> int:
        """How many surely fit the limits on a message, if no stream has more than this weight."""
        room_for_names = _NAME_BYTES_PER_MESSAGE_BYTE * self.limits.max_message_bytes
        return min(self.limits.max_readings_per_message, room_for_names // weight)


class JsonDocumentParser(Parser):
    """A format whose messages are JSON of the type `shape`."""

    shape: ClassVar[Any]

    @abstractmethod
    def parse_document(self, document: Any, message: Message) -> Iterator[Reading]: ...

    def parse(self, message: Message) -> Iterator[Reading]:
        frame = unframe(message.value)  # as a JSON Schema serializer writes it
        payload, nesting = frame.datum if frame else message.value, self.limits.max_nesting
        if not self.where:
            return self.parse_document(read_json(payload, self.shape, nesting), message)
        wanted = self.select(read_json(payload, Any, nesting))
        if wanted == []:
            return iter(())
        return self.parse_document(convert(wanted, self.shape), message)

    def role_of(self, path: Path) -> Role | None:
        """None for a field that must repeat, such as a name."""
        return None

    def slots(self, payload: bytes) -> Iterable[Slot]:
        frame = unframe(payload)
        return json_slots(payload, len(payload) - len(frame.datum) if frame else 0, self._role_of)

    @cached_property
    def _role_of(self) -> Callable[[Path], Role | None]:
        return lru_cache(1024)(lambda path: None if self.where.reads(path) else self.role_of(path))

    def items(self, payload: bytes) -> list[bytes]:
        return items_of(payload)

    def select(self, document: object) -> object:
        """What `where` leaves of a document: an empty list if nothing."""
        if isinstance(document, list):
            return list(filter(self.where.holds, document))
        return document if self.where.holds(document) else []


def _goes_back(readings: list[Reading]) -> bool:
    last: dict[str, int] = {}
    for stream, time, _ in readings:
        if time < last.get(stream.name, time):
            return True
        last[stream.name] = time
    return False


def _pending(values: list[Any]) -> dict[str, Any]:
    """The columns of readings that `totals` has yet to work out."""
    kinds = set(map(type, values))
    if Point in kinds:  # then all are
        writers = np.array([x.writer for x in values], WRITER)
        return {
            "denominator": np.array([x.denominator for x in values], np.float64),
            "writer": writers,
        }
    if Total in kinds:
        below = [x.denominator if type(x) is Total else np.nan for x in values]
        return {"denominator": np.array(below, np.float64)}
    return {}


def record_times(records: Records) -> Ints:
    """Producers may put any number in a record's timestamp."""
    times = records.times
    return np.where((times >= EARLIEST_TIME) & (times <= LATEST_TIME), times, NO_TIME)
