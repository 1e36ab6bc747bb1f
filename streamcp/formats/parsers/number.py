"""A bare number as text. The key names the stream, and the record gives the time."""

from collections.abc import Iterator

from streamcp.formats.fields.slots import DECIMAL, Role, Slot, spelling
from streamcp.formats.message import Message, Reading, StreamId, parse_value
from streamcp.formats.parsers.base import Parser


class NumberParser(Parser):
    has_slots = has_name_slots = True

    def slots(self, payload: bytes) -> Iterator[Slot]:
        found = spelling(DECIMAL).search(payload)
        if found and found[0] == payload.strip().strip(b'"'):
            yield Slot(*found.span(), DECIMAL, Role.VALUE)

    def parse(self, message: Message) -> Iterator[Reading]:
        text = message.text().strip()
        is_json_string = len(text) > 1 and text[0] == text[-1] == '"'
        value = parse_value(text[1:-1] if is_json_string else text)
        yield StreamId(message.stream_from_key()), message.time, value
