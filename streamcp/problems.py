"""Internal home of `streamcp.Problem`."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from streamcp.events import Context, Severity, brief, json_of
from streamcp.kinds import Watched

ProblemStatus = Literal["opened", "worsened", "closed"]
ProblemOutcome = Literal["recovered", "new_normal", "gone"]
Basis = Literal["recent", "season", "bound"]
Cause = Literal["missing_readings", "no_messages", "intermittent"]

SCHEMA_VERSION = 1


class ProblemContext(Context):
    """The readings around a problem, with what was expected at each and the band about that."""

    expected: list[float]
    low: list[float]
    high: list[float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """A message about a stream that is away from what is expected of it.

    A problem is `opened`, may be `worsened`, and is `closed` with an `outcome`, all under one `id`.
    The first two are pages. Indices and times are as in an `Event`.
    """

    schema_version: int = SCHEMA_VERSION
    id: str
    stream: str
    labels: dict[str, str]
    kind: Watched
    status: ProblemStatus
    outcome: ProblemOutcome | None
    severity: Severity
    basis: Basis  # where `expected` comes from
    expected: float
    level: float
    magnitude: float  # their distance, in the stream's usual spread
    index: int  # where it began
    time: str | None
    end_index: int | None  # where it was over; None until it closes
    end_time: str | None
    detected_index: int  # the reading that caused this message
    detected_time: str | None
    changes: tuple[str, ...]  # the ids of its first event and its latest ones
    context: ProblemContext | None = None
    cause: Cause | None = None  # of a silence, at its last page
    score: float = 1.0  # how unusual the stream has been, at most; 1 opens a problem by default

    def __repr__(self) -> str:
        place = ("index", "time", "end_index", "end_time")
        return brief(self, "stream", "kind", "status", "outcome", *place, "expected", "level")

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_json(self) -> str:
        """One line of JSON, as published on Kafka."""
        return json_of(self, (self.expected, self.level, self.magnitude, self.score))
