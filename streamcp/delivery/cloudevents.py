"""CloudEvents 1.0 attributes of an event, as Kafka headers (binary content mode)."""

from streamcp.events import Event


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
