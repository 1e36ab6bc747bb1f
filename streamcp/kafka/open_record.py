"""The compacted topic of what is open, which workers write and every process follows.

It has an entry for each open problem, and a mark for each partition of the input. A mark vouches
for the entries. Without fresh ones, an absent entry may only mean that its worker keeps no record.
"""

import logging
from dataclasses import dataclass, field

import msgspec

from streamcp.config.kafka import KafkaConfig
from streamcp.kafka.client.following import Follower
from streamcp.pipeline.open_problems import OpenProblems
from streamcp.problems import Problem

log = logging.getLogger(__name__)

Source = tuple[str, int]  # a topic that the group reads, and a partition of it


class Entry(msgspec.Struct, frozen=True, tag="problem"):
    source: Source
    page: Problem | None  # the latest, without its context; None if Kafka has lost it


class Mark(msgspec.Struct, frozen=True, tag="partition"):
    source: Source
    partitions: int  # that the group reads, in all
    is_in_backlog: bool
    record_id: str  # of the topic that was audited, which may since have been replaced


_DECODER = msgspec.json.Decoder(Entry | Mark)
_PROBLEM = "problem/"


def entry_key(problem_id: str) -> str:
    return _PROBLEM + problem_id


def mark_key(source: Source) -> str:
    return "partition/{}/{}".format(*source)


@dataclass(slots=True)
class Contents:
    topic_id: str | None
    as_of: float = 0
    entries: dict[str, Entry] = field(default_factory=dict)  # by id
    # By key, each with a time before which it had not been written.
    marks: dict[str, tuple[Mark, float]] = field(default_factory=dict)


class OpenRecord(Follower):
    """Any thread may use it."""

    def __init__(self, config: KafkaConfig) -> None:
        super().__init__(config, config.open_topic)
        self._contents = Contents(None)

    def contents(self) -> Contents | None:
        """A copy, once the topic has been read to its end."""
        read, as_of = self._contents, self.as_of
        marks = read.marks.copy()  # first, as they vouch for what came before them
        copy = Contents(read.topic_id, as_of, read.entries.copy(), marks)
        return copy if as_of and read is self._contents else None

    def open_problems(self) -> OpenProblems | None:
        if not (contents := self.contents()):
            return None
        entries, marks = contents.entries.items(), contents.marks.values()
        live = {mark.source for mark, _ in marks if not mark.is_in_backlog}
        is_whole = marks and all(mark.partitions <= len(marks) for mark, _ in marks)
        return OpenProblems(
            {id_: entry.page for id_, entry in entries},
            {id_ for id_, entry in entries if entry.source not in live},
            contents.as_of,
            min(since for _, since in marks) if is_whole else 0,
        )

    def _take(self, key: bytes | None, value: bytes | None) -> None:
        name, contents = (key or b"").decode(errors="replace"), self._contents
        if value is None:
            contents.entries.pop(name.removeprefix(_PROBLEM), None)
            contents.marks.pop(name, None)
            return
        try:
            found = _DECODER.decode(value)
        except (ValueError, RecursionError):
            log.warning("passing over a message on %s that is no entry", self._key.topic)
            return
        if isinstance(found, Entry):
            contents.entries[name.removeprefix(_PROBLEM)] = found
        elif found.record_id == contents.topic_id:
            contents.marks[name] = found, self.as_of

    def _start_over(self, was_deleted: bool) -> None:
        self._contents = Contents(self.topic_id)
