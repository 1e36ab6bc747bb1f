"""One input partition: its pipeline, how far it has read, and what it has yet to commit."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
from kafka import TopicPartition

from streamcp.config.policy import Policy
from streamcp.controls import Acceptance
from streamcp.delivery.backlog import Backlog
from streamcp.delivery.cloudevents import message_id
from streamcp.detection import DETECTOR_VERSION
from streamcp.events import Event
from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.kafka.client.offsets import name_of
from streamcp.kafka.client.records import Received, decode, received_at
from streamcp.kafka.client.transactions import ProducerRecord
from streamcp.kafka.open_record import Entry, Mark, entry_key
from streamcp.kafka.repartition import blocks
from streamcp.kafka.repartition.merging import ROW, Rows
from streamcp.kafka.state.problem_ledger import ProblemLedger
from streamcp.kafka.state.schedule import Schedule
from streamcp.kafka.state.snapshot_draft import SnapshotDraft
from streamcp.kafka.state.upgrade import Aliases, Upgrade
from streamcp.kafka.topics.outputs import Outputs
from streamcp.pipeline import Output, Pipeline
from streamcp.problems import Problem
from streamcp.readings import SECOND, Ints, Readings, Records, Reject

_READINGS_PER_FEED = 100_000
_SERIALS_PER_BLOCK = 2**20  # gives each reading of a block an offset of its own


class Bookmark(TypedDict):
    """Where in its input a snapshot was taken. Part of the snapshot format."""

    offset: int
    topic_id: str
    format: dict[str, Any]  # without the registry, whose settings hold secrets
    backlog: NotRequired[dict[str, Any]]
    detector: NotRequired[int]  # its version; the first release wrote none
    aliases: NotRequired[dict[str, Any]]
    problems: NotRequired[dict[str, Any]]


@dataclass(slots=True)
class Pending:
    """What has come of the records read since the last commit."""

    messages: int = 0
    events: list[Event] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    backlog_ages: dict[str, int] = field(default_factory=dict)  # of problems, by message id
    recorded: dict[str, Entry | Mark | None] = field(default_factory=dict)  # by an audit, by key
    dead_letters: list[ProducerRecord] = field(default_factory=list)
    reasons: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)
    alert_record_times: list[int] = field(default_factory=list)

    def add(self, output: Output) -> None:
        self.events += output.events
        self.problems += output.problems
        self.counts.update(output.counts)
        self.alert_record_times += output.alert_record_times

    def add_letter(self, reason: str, letter: ProducerRecord) -> None:
        self.dead_letters.append(letter)
        self.reasons[reason] += 1


class _Batch(NamedTuple):
    readings: Readings
    records: Records  # those that `readings.record` counts
    unreadable: list[tuple[Received, Reject]]
    received_at: Callable[[int], Received]


class Partition:
    """Replays from `position` to `committed` under the settings of its snapshot, then goes live."""

    def __init__(
        self,
        key: TopicPartition,
        input_topic: str,
        topic_id: str,
        pipeline: Pipeline,
        options: FormatOptions,
        outputs: Outputs,
        replay: range,
    ) -> None:
        self.key = key
        self.input_topic = input_topic
        self.topic_id = topic_id
        self.pipeline = pipeline
        self.options = options
        self.position = replay.start  # the next offset to read
        self.committed = replay.stop
        self.backlog = Backlog()
        self.aliases = Aliases()
        self.ledger = ProblemLedger()
        self.upgrade: Upgrade | None = None  # while replaying what another detector has run
        self.is_live = False
        self.pending = Pending()
        self._accepted: dict[str, Acceptance] = {}  # those that have been acted on, by problem
        self._touched: set[str] = set()
        self._outputs = outputs
        self._decoder = decoder_for(options, pipeline.policy.limits, input_topic)
        self._snapshot_position = replay.start
        self.schedule = Schedule()
        self.draft = SnapshotDraft()

    def __str__(self) -> str:
        return name_of(self.key)

    def replay(self, records: Records) -> None:
        """Rebuild the state that these records gave. Their output is already committed."""
        started = time.process_time()
        for batch in self._decode(records):
            output = self.pipeline.feed(batch.readings, batch.records.times)
            self.backlog.replay(batch.records, output)
            self._as_published(output)
            if self.upgrade:
                self.upgrade.note(output)
        self._pass(records, started)

    def process(self, records: Records, streams_elsewhere: int) -> list[str]:
        """Returns the names of new streams."""
        started, admitted = time.process_time(), []
        for batch in self._decode(records):
            output = self.pipeline.feed(batch.readings, batch.records.times, streams_elsewhere)
            self.backlog.note(batch.records, output)
            self._add(output)
            if output.problems:
                self.pending.backlog_ages |= self.backlog.problem_ages(batch.records, output)
            admitted += output.admitted
            refused = {
                batch.received_at(reject.record): reject for reject in reversed(output.rejects)
            }
            for received, reject in sorted([*batch.unreadable, *refused.items()], key=_offset_of):
                self.pending.add_letter(reject.reason, self._outputs.dead_letter(received, reject))
        if self.key.topic == self.input_topic:  # or else they were counted on their way in
            self.pending.messages += len(records)
        self._pass(records, started)
        return admitted

    def end_replay(self) -> None:
        if not self._outputs.has_problems_topic:  # now, or the next commit could never succeed
            self.follow_problems_topic()
        if self.upgrade:
            self.pending.events += self.upgrade.finish_events(self.aliases)
            if self.ledger.is_publishing:
                self.pending.problems += self.upgrade.finish_problems()
            self.upgrade = None

    def follow_problems_topic(self) -> None:
        """Start or stop publishing problems, as their topic comes and goes. Not in a replay."""
        if (has_topic := self._outputs.has_problems_topic) != self.ledger.is_publishing:
            self.pending.problems += self.ledger.set_publishing(has_topic)
            self.pipeline.must_snapshot = True

    def accept(self, acceptances: Iterable[Acceptance]) -> list[Acceptance]:
        """Act on the new ones, and return those that the detector refuses.

        Not in a replay, which starts from a snapshot taken after them.
        """
        fresh = [each for each in acceptances if self._accepted.get(each.problem) is not each]
        self._accepted |= {each.problem: each for each in fresh}
        open_ids = self.open_ids() if fresh else set()
        own = [each for each in fresh if each.problem in open_ids]
        for each in own:
            self._add(self.pipeline.accept(each.stream, each.kind))
        open_ids = self.open_ids() if own else set()
        return [each for each in own if each.problem in open_ids]

    def open_ids(self) -> set[str]:
        """Of the problems that it has published and not closed."""
        return set(self.ledger.published_ids(self.pipeline.open_problems()))

    def pass_time(self, until: float) -> None:
        """All that it had by then has been read. Like an acceptance, this is not for a replay."""
        self._add(self.pipeline.pass_time(round(until * SECOND)))

    def begin_audit(self) -> set[str]:
        self._touched = set()
        return self.open_ids()

    def touched(self) -> set[str]:
        """The problems with a message that was not yet committed when the audit began."""
        return self._touched.union(problem.id for problem in self.pending.problems)

    @property
    def is_in_backlog(self) -> bool:
        return self.backlog.end is None or self.position < self.backlog.end

    def _as_published(self, output: Output) -> None:
        output.events = self.aliases.apply(output.events)
        output.problems = self.ledger.apply(output.problems)

    def _add(self, output: Output) -> None:
        self._as_published(output)
        self.pending.add(output)

    def _decode(self, records: Records) -> Iterator[_Batch]:
        readings, rejects = decode(self._decoder, records)
        received = partial(received_at, self.key, records)
        yield _Batch(readings, records, [(received(r.record), r) for r in rejects], received)

    def _pass(self, records: Records, started: float) -> None:
        self.position = int(records.offsets[-1]) + 1
        self.schedule.note_input(records, time.process_time() - started)

    def configure(self, policy: Policy, options: FormatOptions) -> None:
        """Go on under the worker's present settings."""
        if _recorded(options) != _recorded(self.options):
            self.pipeline.must_snapshot = True
        self._add(self.pipeline.reconfigure(policy))
        self.options, self._decoder = options, self._decoder.under(options, policy.limits)

    def jump_to(self, offset: int) -> None:
        """Go on from another place, keeping the streams. No replay could follow this."""
        if offset < self.position:
            self.committed, self.backlog.end = min(self.committed, offset), 0
        self.position = offset
        self.pipeline.must_snapshot = True

    @property
    def has_output(self) -> bool:
        """Whether anything should be committed without delay."""
        has_messages = self.pending.events or self.pending.problems or self.pending.dead_letters
        return bool(has_messages or self.pending.recorded or self.pipeline.must_snapshot)

    @property
    def is_ahead_of_snapshot(self) -> bool:
        is_ahead = self.position != self._snapshot_position
        return is_ahead or self.pipeline.must_snapshot or bool(self.draft)

    def output(self) -> list[ProducerRecord]:
        events = [self._outputs.event(e, self.backlog.take_age(e)) for e in self.pending.events]
        ages = self.pending.backlog_ages
        problems = [
            self._outputs.problem(p, ages.get(message_id(p))) for p in self.pending.problems
        ]
        return [*events, *problems, *self._recorded(), *self.pending.dead_letters]

    def _recorded(self) -> list[ProducerRecord]:
        """The marks come last, since a reader may see the start of a transaction alone."""
        if not self._outputs.has_open_topic:
            return []
        changes = self.pending.recorded | {
            entry_key(p.id): None if p.outcome else Entry(self.key, p)
            for p in self.pending.problems
        }
        ordered = sorted(changes.items(), key=lambda change: isinstance(change[1], Mark))
        return [self._outputs.recorded(*change) for change in ordered]

    def draft_snapshot(self) -> None:
        """Copy the state as it stands. All output so far must be committed with it, or before."""
        bookmark = Bookmark(
            offset=self.position,
            topic_id=self.topic_id,
            format=_recorded(self.options),
            backlog=self.backlog.stored(),
            detector=DETECTOR_VERSION,
            aliases=self.aliases.stored(),
            problems=self.ledger.stored(),
        )
        self._snapshot_position = self.position
        self.draft.add(self.pipeline.snapshot(bookmark))
        self.schedule.restart()

    def take_snapshot(self) -> list[ProducerRecord]:
        """If these are not committed, the partition must be dropped and restored."""
        return [self._outputs.state(self.key, *entry) for entry in self.draft.take()]

    def mark_committed(self) -> Pending:
        done, self.pending, self.committed = self.pending, Pending(), self.position
        self._touched.update(problem.id for problem in done.problems)
        return done


class RekeyedPartition(Partition):
    """A partition of a repartition topic, whose records are blocks of readings."""

    def _decode(self, records: Records) -> Iterator[_Batch]:
        gathered: list[Rows] = []
        unreadable: list[tuple[Received, Reject]] = []
        serials: list[Ints] = []
        count = 0
        for position, value in enumerate(records.values):
            rows = np.empty(0, ROW)
            try:
                rows = blocks.unpack(value or b"")
            except ValueError as error:
                reject = Reject(position, "malformed", str(error))
                unreadable.append((received_at(self.key, records, position), reject))
            gathered.append(rows)
            serials.append(records.offsets[position] * _SERIALS_PER_BLOCK + np.arange(len(rows)))
            count += len(rows)
            if count >= _READINGS_PER_FEED or position == len(records) - 1:
                rows, blank = np.concatenate(gathered), [None] * count
                singles = Records(blank, blank, np.concatenate(serials), rows["record_time"].copy())
                received = partial(self._place_in_input, rows)
                yield _Batch(blocks.to_readings(rows), singles, unreadable, received)
                gathered, serials, unreadable, count = [], [], [], 0

    def _place_in_input(self, rows: Rows, position: int) -> Received:
        source = TopicPartition(self.input_topic, rows["partition"].item(position))
        return Received(source, rows["offset"].item(position))


def _offset_of(refusal: tuple[Received, Reject]) -> int:
    return refusal[0].offset


def _recorded(options: FormatOptions) -> dict[str, Any]:
    keys = FormatOptions.model_fields.keys() - {"registry"}
    return options.model_dump(mode="json", include=keys, exclude_defaults=True)
