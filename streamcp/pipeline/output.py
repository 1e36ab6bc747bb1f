"""What a pipeline returns."""

from collections import Counter
from dataclasses import dataclass, field

from streamcp.events import Event
from streamcp.readings import Reject


@dataclass(slots=True)
class Output:
    """What came of one call."""

    events: list[Event] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)  # at most one for a record
    admitted: list[str] = field(default_factory=list)
    # The tables' counts, readings `ignored` and `refused`, and streams `evicted`.
    counts: Counter[str] = field(default_factory=Counter)
    # For each `detected` event, the position and the timestamp of the record that raised it.
    alert_records: list[int] = field(default_factory=list)
    alert_record_times: list[int] = field(default_factory=list)

    def add(self, event: Event, record: int, record_time: int) -> None:
        """Take an event, with the record that caused it."""
        self.events.append(event)
        if event.status == "detected":
            self.alert_records.append(record)
            self.alert_record_times.append(record_time)
