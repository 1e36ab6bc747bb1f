"""What is stored for a receiver. Releases take turns in a rollout, so fields are only added."""

from collections.abc import Mapping
from typing import TypeVar

import msgspec
from msgspec import Struct

from streamcp.pipeline.grouping import Incident
from streamcp.problems import Problem

_Record = TypeVar("_Record")


class Page(Struct, frozen=True, omit_defaults=True):
    """A pager rings once for each wave of an incident's pages, so each needs a name of its own."""

    number: int  # among its problem's pages, from 1
    incident: Incident  # with this page's severity, and its wave's name unless that is in `wave`
    time: float  # when its wave began
    part_of: str = ""  # the incident's own name
    wave: str | None = None

    @property
    def incident_id(self) -> str:
        return self.part_of or self.incident.id


class Case(Struct, omit_defaults=True):
    """An open problem."""

    problem: Problem  # its last message
    link: str | None
    onset: float
    page: Page | None = None  # the last one
    is_owed: bool = False  # a page, which is yet to be judged or is held back
    backlog_until: float = 0  # it may be long over, until delivery has caught up to then
    incident: Incident | None = None
    unheeded_since: float | None = None  # it could have paged since, and nobody has acknowledged


class Notice(Struct, frozen=True):
    """A message that the receiver has yet to hear."""

    number: int
    queued: float
    problem: Problem
    link: str | None
    page: Page  # this one, or for a closing the last one
    earlier: Page | None = None  # the one that it replaces
    identity: str | None = None  # in place of its message's, by which it would pass for a repeat

    @property
    def is_critical(self) -> bool:
        return self.problem.severity == "critical" and not self.problem.outcome


class Digest(Struct):
    """The pages that a budget has held back."""

    since: float
    count: int = 0
    largest: list[Problem] = []


class Stored:
    """Records by key, and which of them have changed."""

    def __init__(self, saved: Mapping[str, bytes] = {}) -> None:
        self.saved = dict(saved)
        self._changed: dict[str, Struct | None] = {}

    def load(self, prefix: str, kind: type[_Record]) -> list[_Record]:
        values = (value for key, value in self.saved.items() if key.startswith(prefix))
        return [msgspec.json.decode(value, type=kind) for value in values]

    def put(self, key: str, record: Struct | None) -> None:
        self._changed[key] = record

    def take_changes(self) -> dict[str, bytes | None]:
        """None deletes a key."""
        changes: dict[str, bytes | None] = {}
        for key, record in self._changed.items():
            if record is not None:
                changes[key] = self.saved[key] = msgspec.json.encode(record)
            elif self.saved.pop(key, None):
                changes[key] = None
        self._changed = {}
        return changes
