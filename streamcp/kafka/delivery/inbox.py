"""Messages about problems that are read and not yet judged. Critical ones overtake the rest."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec

from streamcp.kafka.client.records import Batch
from streamcp.readings import Records


class _Glance(msgspec.Struct):
    severity: str = ""


_DECODER = msgspec.json.Decoder(_Glance)


class Message(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes | None
    is_critical: bool
    batch: Records
    position: int  # in that

    @property
    def value(self) -> bytes:
        return self.batch.values[self.position] or b""


class Inbox:
    """All before `offsets` has been taken, and so have those `ahead`, by partition."""

    def __init__(self, offsets: Mapping[int, int], ahead: Mapping[int, Iterable[int]]) -> None:
        self.offsets = dict(offsets)
        self.ahead = {number: set(taken) for number, taken in ahead.items()}
        self._waiting: list[Message] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, batches: Iterable[Batch]) -> None:
        for (topic, number), batch in batches:
            rows = zip(batch.offsets.tolist(), batch.keys, batch.values, strict=True)
            self._waiting += (
                Message(topic, number, offset, key, _is_critical(value), batch, position)
                for position, (offset, key, value) in enumerate(rows)
                if value is not None and offset not in self.ahead.get(number, ())
            )

    def take(self, most: int, read_to: Mapping[int, int], only_urgent: bool) -> list[Message]:
        """A critical message takes its stream's others along, so that they stay in order."""
        urgent = {message.key for message in self._waiting if message.is_critical}
        first = [message for message in self._waiting if message.key in urgent]
        waiting = first + [message for message in self._waiting if message.key not in urgent]
        count = min(most, len(first)) if only_urgent else most
        taken, self._waiting = waiting[:count], waiting[count:]
        self.offsets |= read_to
        for message in self._waiting:
            self.offsets[message.partition] = min(message.offset, self.offsets[message.partition])
        for message in taken:
            self.ahead.setdefault(message.partition, set()).add(message.offset)
        self.ahead = {n: {o for o in own if o >= self.offsets[n]} for n, own in self.ahead.items()}
        return taken


def _is_critical(value: bytes) -> bool:
    try:
        return b"critical" in value and _DECODER.decode(value).severity == "critical"
    except (ValueError, RecursionError):
        return False
