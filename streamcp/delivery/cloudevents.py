"""An event as a Kafka message: CloudEvents 1.0 in binary content mode."""

import re

import msgspec

from streamcp.events import SCHEMA_VERSION, Event

_DECODER = msgspec.json.Decoder(Event)


def message_id(event: Event) -> str:
    """Tell apart the two events of a change, which share `id`. Receivers deduplicate on this."""
    return f"{event.id}-{event.status}"


def cloudevents_headers(event: Event) -> list[tuple[str, bytes]]:
    """Like the event, these are the same on every replay and on every worker."""
    attributes = {
        "ce_specversion": "1.0",
        "ce_id": message_id(event),
        "ce_source": "/streamcp",
        "ce_type": f"streamcp.change.{event.status}",
        "ce_time": event.detected_time,
        "content-type": "application/json",
    }
    return [(name, value.encode()) for name, value in attributes.items() if value is not None]


def parse_event(value: bytes) -> Event | None:
    """Read a message's value. None if it is no event, or one of a later schema."""
    try:
        event = _DECODER.decode(value)
    except (ValueError, RecursionError):
        return None
    # The id goes into a header and a regular expression as it is.
    has_plain_id = re.fullmatch(r"[\w-]{1,64}", event.id, re.ASCII)
    return event if has_plain_id and event.schema_version == SCHEMA_VERSION else None
