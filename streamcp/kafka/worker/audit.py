"""Keeping the record of what is open true, whatever was deleted or configured away.

Each commit keeps it up to date. An audit mends what no commit would: it enters the problems that
the record lacks, closes those that no detector has any more, and then vouches for it.
"""

import hashlib
import logging
import time
from collections.abc import Collection, Generator, Iterator, Mapping
from dataclasses import replace

from kafka.errors import KafkaError

from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.cloudevents import parse_problem
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.offsets import partitions_of
from streamcp.kafka.open_record import (
    Contents,
    Entry,
    Mark,
    OpenRecord,
    Source,
    entry_key,
    mark_key,
)
from streamcp.kafka.state.partition import Partition
from streamcp.kafka.tools.history import from_time, scanning
from streamcp.kafka.topics.inputs import InputTopics
from streamcp.kafka.topics.outputs import Outputs
from streamcp.kafka.worker.assigned_partitions import AssignedPartitions
from streamcp.pipeline.open_problems import given_up
from streamcp.problems import Problem
from streamcp.text import counted

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_MARKS = 60
_SECONDS_TO_READ_RECORD = 60
_SECONDS_UNREAD = 120  # for which an input may be out of the group, as in a rollout


class Audit:
    """Works in short steps between the worker's polls. What it finds goes with the next commit."""

    def __init__(
        self,
        config: KafkaConfig,
        cluster: Cluster,
        record: OpenRecord,
        inputs: InputTopics,
        outputs: Outputs,
        partitions: AssignedPartitions,
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._record = record
        self._inputs = inputs
        self._outputs = outputs
        self._partitions = partitions
        self._pause = clients.option(config, "metadata_max_age_ms") / 1000
        self._steps: Generator[bool, None, None] | None = None
        self._next_audit = 0.0
        self._last_entries: Mapping[str, Entry] = {}  # they outlast the topic
        self._unread_since: dict[Source, float] = {}

    def advance(self) -> None:
        if not self._steps and self._partitions.live and time.monotonic() >= self._next_audit:
            self._steps = self._audit()
        try:
            if not self._steps or next(self._steps, False):
                return
        except (UserError, KafkaError) as error:
            log.warning("cannot audit %s yet: %s", self._config.open_topic, error)
        self._steps, self._next_audit = None, time.monotonic() + self._pause

    def close(self) -> None:
        if self._steps:
            self._steps.close()

    def _audit(self) -> Generator[bool, None, None]:
        """A problem that has had a message meanwhile is left out: its commit has entered it."""
        began, owned = time.monotonic(), {p: p.begin_audit() for p in self._partitions.live}
        topic_id = self._record.topic_id
        while self._record.as_of < began:
            if time.monotonic() > began + _SECONDS_TO_READ_RECORD:
                return
            yield True
        record = self._record.contents()
        if not (self._outputs.has_open_topic and record and record.topic_id == topic_id):
            return
        keepers = self._keepers(owned, record)
        doubts = {i: p for p, ids in owned.items() for i in ids if i not in record.entries}
        for id_, entry in record.entries.items():
            if (keeper := keepers.get(entry.source)) and id_ not in owned[keeper]:
                doubts[id_] = keeper
        doubts = self._still(doubts)
        known = {i: e for i in doubts if (e := record.entries.get(i) or self._last_entries.get(i))}
        last = {id_: entry.page for id_, entry in known.items() if entry.page}
        for found in self._published(doubts) if doubts else ():
            last |= found
            yield True
        for id_, partition in self._still(doubts).items():
            (_enter if id_ in owned[partition] else _close)(partition, id_, last.get(id_))
        if doubts:
            log.info("mended %s in %s", counted(len(doubts), "problem"), self._config.open_topic)
        self._last_entries = record.entries
        self._vouch(keepers, record)

    def _sources(self) -> list[Source]:
        found = self._inputs.found
        return sorted(partitions_of({n: found[n] for n in self._inputs.subscribed if n in found}))

    def _keepers(self, owned: Collection[Partition], record: Contents) -> dict[Source, Partition]:
        """By source. Whoever has the group's first partition also keeps what nobody reads."""
        keepers: dict[Source, Partition] = {partition.key: partition for partition in owned}
        sources, now = self._sources(), time.monotonic()
        first = keepers.get(sources[0]) if sources else None
        recorded = {entry.source for entry in record.entries.values()}
        recorded |= {mark.source for mark, _ in record.marks.values()}
        unread = recorded.difference(sources, keepers) if first else set()
        if unread:  # a worker with other inputs may read it
            theirs = (self._cluster.subscriptions(self._config.group) or set()).difference(
                self._inputs.subscribed
            )
            unread = {source for source in unread if source[0] not in theirs}
        self._unread_since = {source: self._unread_since.get(source, now) for source in unread}
        lapsed = (s for s, since in self._unread_since.items() if now - since >= _SECONDS_UNREAD)
        return keepers | dict.fromkeys(lapsed, first) if first else keepers

    def _still(self, doubts: Mapping[str, Partition]) -> dict[str, Partition]:
        touched = {partition: partition.touched() for partition in self._partitions.live}
        return {i: p for i, p in doubts.items() if p in touched and i not in touched[p]}

    def _published(self, ids: Collection[str]) -> Iterator[dict[str, Problem]]:
        """The messages of these that their topic still has, a poll at a time."""
        topic = self._config.problems_topic
        if "READ" not in (self._cluster.operations_on(topic) or ["READ"]):
            return
        with scanning(self._config, topic, from_time(None)) as scan:
            while scan.unread:
                values = (v for _, records in scan.poll(scan.unread) for v in records.values if v)
                found = (parse_problem(value, with_context=False) for value in values)
                yield {problem.id: problem for problem in found if problem and problem.id in ids}

    def _vouch(self, keepers: Mapping[Source, Partition], record: Contents) -> None:
        count, stale = len(self._sources()), time.monotonic() - _SECONDS_BETWEEN_MARKS
        for source, partition in keepers.items():
            key = mark_key(source)
            mark = Mark(source, count, partition.is_in_backlog, record.topic_id or "")
            last, since = record.marks.get(key, (None, 0))
            if source != partition.key:
                partition.pending.recorded[key] = None
            elif mark != last or not since or since < stale:
                partition.pending.recorded[key] = mark


def _enter(partition: Partition, id_: str, last: Problem | None) -> None:
    if last and last.outcome:  # it was given up while nobody read its input, and is still wrong
        new_id = hashlib.sha256(id_.encode()).hexdigest()[: len(id_)]
        partition.ledger.redirect(id_, new_id)
        partition.pipeline.must_snapshot = True
        reopened = replace(last, id=new_id, status="opened", outcome=None)
        partition.pending.problems.append(replace(reopened, end_index=None, end_time=None))
    else:
        partition.pending.recorded[entry_key(id_)] = Entry(partition.key, last)


def _close(partition: Partition, id_: str, last: Problem | None) -> None:
    if last and not last.outcome:
        partition.pending.problems.append(given_up(last))
    else:
        partition.pending.recorded[entry_key(id_)] = None
