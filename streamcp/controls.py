"""What the person on call can do about problems: mute, acknowledge and accept."""

import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import msgspec

from streamcp.config.patterns import labels_matcher, matcher
from streamcp.errors import UserError
from streamcp.events import Severity
from streamcp.kinds import Watched
from streamcp.problems import Problem
from streamcp.text import printable, quoted

LONGEST_MUTE = 30 * 86_400
_LARGEST_MUTE_BYTES = 256 * 1024


class ControlsUnavailableError(UserError):
    """The control could not be stored."""


class Mute(msgspec.Struct, frozen=True, dict=True, tag="mute"):
    """Holds back the pages of streams that are named or fit a pattern, and have these labels."""

    id: str
    since: float  # epoch seconds
    until: float
    streams: tuple[str, ...] = ()
    match: tuple[str, ...] = ()
    labels: dict[str, tuple[str, ...]] = {}
    reason: str = ""

    def __str__(self) -> str:
        names = ", ".join([*self.streams, *self.match]) or "*"
        labels = ", ".join(f"{key}={'|'.join(values)}" for key, values in self.labels.items())
        return printable(f"{names} with {labels}" if labels else names)

    @cached_property
    def covers(self) -> Callable[[Problem], bool]:
        named, labels_fit = frozenset(self.streams), labels_matcher(self.labels)
        fits = matcher(self.match if named or self.match else ["*"])
        return lambda p: (p.stream in named or fits(p.stream)) and labels_fit(p.labels)


class Acknowledgement(msgspec.Struct, frozen=True, tag="acknowledgement"):
    problem: str
    severity: Severity
    seen: int | None = None  # the `detected_index` of the page; earlier releases stored none

    def covers(self, page: Problem) -> bool:
        is_seen = page.status == "opened" if self.seen is None else page.detected_index <= self.seen
        return is_seen and page.severity == self.severity


class Acceptance(msgspec.Struct, frozen=True, tag="acceptance"):
    problem: str
    stream: str
    kind: Watched


Control = Mute | Acknowledgement | Acceptance


def can_accept(problem: Problem) -> bool:
    return problem.status != "closed" and problem.kind != "silence" and problem.basis != "bound"


class Controls:
    """Kept in memory, unless a subclass stores them. Any thread may use it."""

    def __init__(self) -> None:
        self.accepted: dict[str, Acceptance] = {}  # by problem
        self._acknowledged: dict[str, Acknowledgement] = {}
        self._mutes: dict[str, Mute] = {}

    def mute(
        self,
        seconds: float,
        *,
        streams: Iterable[str] = (),
        match: Iterable[str] = (),
        labels: Mapping[str, Iterable[str]] = {},
        reason: str = "",
    ) -> Mute:
        if not 0 < seconds <= LONGEST_MUTE:
            raise UserError(f"a mute lasts more than 0 s, and {LONGEST_MUTE // 86_400} d at most")
        now, wanted = time.time(), {key: tuple(values) for key, values in labels.items()}
        id_ = uuid.uuid4().hex[:8]
        mute = Mute(id_, now, now + seconds, tuple(streams), tuple(match), wanted, reason)
        if not (mute.streams or mute.match or mute.labels):
            raise UserError("a mute needs a stream, a pattern or a label; * fits every stream")
        try:
            size = len(msgspec.json.encode(mute))
        except UnicodeError:
            raise UserError("a mute's names, labels and reason must be UTF-8") from None
        if size > _LARGEST_MUTE_BYTES:
            raise UserError("this mute is too long; use a pattern or a label in place of names")
        self._store(mute)
        return mute

    def end_mute(self, mute_id: str) -> Mute:
        mute = next((mute for mute in self.mutes() if mute.id == mute_id), None)
        if mute is None:
            raise UserError(f"no mute {quoted(mute_id)} is in force")
        # It ends where it began, so that it is over on every clock.
        self._store(ended := msgspec.structs.replace(mute, until=mute.since))
        return ended

    def acknowledge(self, problem: Problem) -> None:
        """It covers what was seen, so the problem pages again if it worsens."""
        self._store(Acknowledgement(problem.id, problem.severity, problem.detected_index))

    def accept(self, problem: Problem) -> None:
        """Ask whoever detects its stream to close it as the new normal."""
        if not can_accept(problem):
            raise UserError("only an open problem can be accepted, and no silence or broken bound")
        self._store(Acceptance(problem.id, problem.stream, problem.kind))

    def mutes(self) -> list[Mute]:
        """Those in force, the first to end first."""
        now = time.time()
        return sorted((m for m in self._mutes.copy().values() if m.until > now), key=_end)

    def mute_of(self, problem: Problem) -> Mute | None:
        return next((mute for mute in reversed(self.mutes()) if mute.covers(problem)), None)

    def is_acknowledged(self, problem: Problem) -> bool:
        found = self._acknowledged.get(problem.id)
        return found is not None and found.covers(problem)

    def is_accepted(self, problem: Problem) -> bool:
        return problem.id in self.accepted

    def _store(self, control: Control) -> None:
        self._note(control)

    def _note(self, control: Control) -> None:
        if isinstance(control, Acknowledgement):
            self._acknowledged[control.problem] = control
        elif isinstance(control, Acceptance):
            self.accepted[control.problem] = control
        elif control.until > time.time():
            self._mutes[control.id] = control
        else:
            self._mutes.pop(control.id, None)


def _end(mute: Mute) -> float:
    return mute.until
