"""Tells the changes in what an input held at a group's first start from those that came later.

The worker only says how old each was. Delivery may run elsewhere, with a `backfill` of its own.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self, TypeVar

from streamcp.delivery.cloudevents import message_id
from streamcp.events import Event
from streamcp.pipeline import Output
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.problems import Problem
from streamcp.readings import NO_TIME, SECOND, Records

Message = TypeVar("Message", Event, Problem)
HISTORY_HEADER = "history_until"  # epoch seconds, on the records of a query's history


@dataclass(slots=True)
class Backlog:
    """One partition's. Its fields are stored in snapshots, by name. The default is no backlog."""

    end: int | None = 0  # the first offset that came after the start; None until it is known
    newest: int = 0  # while `end` is None, the last record timestamp that counts as backlog
    started: float = 0  # epoch seconds
    # Seconds from each open change to the start, by id. Its second event gets the same.
    ages: dict[str, int] = field(default_factory=dict)

    @classmethod
    def up_to(cls, end: int) -> Self:
        return cls(end=end, started=time.time())

    @classmethod
    def up_to_time(cls, newest: int) -> Self:
        """For a partition that is yet to be filled from the input, in order of record time."""
        now = time.time()
        return cls(end=None, newest=min(newest, int(now * SECOND)), started=now)

    @classmethod
    def restored(cls, stored: Mapping[str, Any] | None) -> Self:
        return cls(**stored or {})

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    def note(self, records: Records, output: Output) -> None:
        """Call with what the pipeline made of each batch of records."""
        if self.end is None:
            later = records.offsets[(records.times > self.newest) | (records.times == NO_TIME)]
            self.end = int(later[0]) if len(later) else None
        alerts = (event for event in output.events if event.status == "detected")
        for event, record in zip(alerts, output.alert_records, strict=True):
            if self.end is None or records.offsets[record] < self.end:
                self.ages[event.id] = self._age(event, int(records.times[record]))
                output.counts["backlog_changes"] += not event.routine

    def replay(self, records: Records, output: Output) -> None:
        """As `note`, for events that have been published before."""
        self.note(records, output)
        for event in output.events:
            self.take_age(event)

    def take_age(self, event: Event) -> int | None:
        """Call once for each event, as it is published. None unless its change is backlog."""
        if event.status == "detected":
            return self.ages.get(event.id)
        return self.ages.pop(event.id, None)

    def problem_ages(self, records: Records, output: Output) -> dict[str, int]:
        """By message id. A live one in the backlog's last batch is too young to be held back."""
        if self.end is not None and records.offsets[0] >= self.end:
            return {}
        return {message_id(p): self._age(p, int(records.times[-1])) for p in output.problems}

    def _age(self, event: Event | Problem, record_time: int) -> int:
        """By the older of the two clocks: history that was loaded just now has fresh records."""
        by_record = None if record_time == NO_TIME else record_time / SECOND
        times = [self.started, by_record, epoch_seconds(event.detected_time)]
        return int(self.started - min(each for each in times if each is not None))


class QueryHistory(Backlog):
    """For the series of Prometheus, where each query has a start of its own."""

    def note(self, records: Records, output: Output) -> None:
        for event, age in _in_history(records, output.events):
            if event.status == "detected":
                self.ages[event.id] = age
                output.counts["backlog_changes"] += not event.routine

    def problem_ages(self, records: Records, output: Output) -> dict[str, int]:
        return {message_id(p): age for p, age in _in_history(records, output.problems)}


def _in_history(records: Records, messages: Sequence[Message]) -> Iterator[tuple[Message, int]]:
    marked = records.headers.items() if messages else ()
    ends = {records.keys[at]: dict(headers).get(HISTORY_HEADER) for at, headers in marked}
    for message in messages:
        end, detected = ends.get(message.stream.encode()), epoch_seconds(message.detected_time)
        if end and end.isdigit() and detected is not None and detected < int(end):
            yield message, int(end) - int(detected)
