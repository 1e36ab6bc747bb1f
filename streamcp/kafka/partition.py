"""One input partition: its pipeline, how far it has read, and what it has yet to commit."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, TypedDict

from kafka import TopicPartition

from streamcp.config.policy import Policy
from streamcp.events import Event
from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.kafka.outputs import Outputs
from streamcp.kafka.transactions import Message
from streamcp.pipeline import Output, Pipeline
from streamcp.readings import Records

# A snapshot is due when a replay would take this many times as long as writing it. That caps
# both the share of time spent on snapshots and the length of a replay.
_REPLAY_PER_WRITE = 30
_SECONDS_TO_WRITE_STREAM = 100e-6
_SECONDS_TO_WRITE_ANY = 0.02


class Bookmark(TypedDict):
    """Where in its input a snapshot was taken. Part of the snapshot format."""

    offset: int
    topic_id: str
    format: dict[str, Any]  # without the registry, whose settings hold secrets


@dataclass(slots=True)
class Pending:
    """What has come of the records read since the last commit."""

    messages: int = 0
    events: list[Event] = field(default_factory=list)
    dead_letters: list[Message] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)
    alert_record_times: list[int] = field(default_factory=list)

    def add(self, output: Output) -> None:
        self.events += output.events
        self.counts.update(output.counts)
        self.alert_record_times += output.alert_record_times


class Partition:
    """Replays from `position` to `committed` under the settings of its snapshot, then goes live."""

    def __init__(
        self,
        key: TopicPartition,
        topic_id: str,
        pipeline: Pipeline,
        options: FormatOptions,
        outputs: Outputs,
        replay: range,
    ) -> None:
        self.key = key
        self.topic_id = topic_id
        self.pipeline = pipeline
        self.options = options
        self.position = replay.start  # the next offset to read
        self.committed = replay.stop
        self.is_live = False
        self.pending = Pending()
        self._outputs = outputs
        self._decoder = decoder_for(options, pipeline.policy.limits)
        self._snapshot_position = replay.start
        self.snapshot_time = time.monotonic()
        self._seconds_to_replay = 0.0

    def __str__(self) -> str:
        return name_of(self.key)

    def replay(self, records: Records) -> None:
        """Rebuild the state that these records gave. Their output is already committed."""
        started = time.process_time()
        self.pipeline.feed(self._decoder.decode(records).readings, records.times)
        self._pass(records, started)

    def process(self, records: Records, streams_elsewhere: int) -> Output:
        started = time.process_time()
        readings, unreadable = self._decoder.decode(records)
        output = self.pipeline.feed(readings, records.times, streams_elsewhere)
        self.pending.messages += len(records)
        self.pending.add(output)
        for reject in sorted(unreadable + output.rejects):
            self.pending.dead_letters.append(self._outputs.dead_letter(self.key, records, reject))
            self.pending.reasons[reject.reason] += 1
        self._pass(records, started)
        return output

    def _pass(self, records: Records, started: float) -> None:
        self.position = int(records.offsets[-1]) + 1
        self._seconds_to_replay += time.process_time() - started

    def configure(self, policy: Policy, options: FormatOptions) -> None:
        """Go on under the worker's present settings."""
        if _recorded(options) != _recorded(self.options):
            self.pipeline.must_snapshot = True
        self.pending.add(self.pipeline.reconfigure(policy))
        self.options, self._decoder = options, decoder_for(options, policy.limits)

    def jump_to(self, offset: int) -> None:
        """Go on from another place, keeping the streams. No replay could follow this."""
        if offset < self.position:
            self.committed = min(self.committed, offset)
        self.position = offset
        self.pipeline.must_snapshot = True

    @property
    def has_output(self) -> bool:
        """Whether anything should be committed without delay."""
        return bool(self.pending.events or self.pending.dead_letters or self.pipeline.must_snapshot)

    @property
    def is_ahead_of_snapshot(self) -> bool:
        return self.position != self._snapshot_position or self.pipeline.must_snapshot

    def snapshot_is_due(self, max_age: float) -> bool:
        if not self.is_ahead_of_snapshot:
            return False
        seconds_to_write = _SECONDS_TO_WRITE_ANY + _SECONDS_TO_WRITE_STREAM * self.pipeline.changed
        is_old = time.monotonic() - self.snapshot_time >= max_age
        return is_old or self._seconds_to_replay >= _REPLAY_PER_WRITE * seconds_to_write

    def output(self) -> list[Message]:
        return [*map(self._outputs.event, self.pending.events), *self.pending.dead_letters]

    def snapshot(self) -> list[Message]:
        """If these are not committed, the partition must be dropped and restored."""
        bookmark = Bookmark(
            offset=self.position, topic_id=self.topic_id, format=_recorded(self.options)
        )
        self._snapshot_position, self.snapshot_time = self.position, time.monotonic()
        self._seconds_to_replay = 0
        return [self._outputs.state(self.key, *entry) for entry in self.pipeline.snapshot(bookmark)]

    def mark_committed(self) -> Pending:
        done, self.pending, self.committed = self.pending, Pending(), self.position
        return done


def name_of(key: TopicPartition) -> str:
    return f"{key.topic}[{key.partition}]"


def _recorded(options: FormatOptions) -> dict[str, Any]:
    keys = FormatOptions.model_fields.keys() - {"registry"}
    return options.model_dump(mode="json", include=keys, exclude_defaults=True)
