"""What the person on call can do about problems: mute, acknowledge and accept."""

import math
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import msgspec
from msgspec.structs import replace

from streamcp.config.patterns import labels_matcher, matcher
from streamcp.errors import UserError
from streamcp.events import Severity
from streamcp.kinds import Watched
from streamcp.problems import Problem
from streamcp.text import printable, quoted

LONGEST_MUTE = 30 * 86_400  # and the furthest ahead that one may start
_LARGEST_BYTES = 256 * 1024
_LONGEST_NAME = 200
_MOST_LOOKUPS_KEPT = 200_000


class ControlsUnavailableError(UserError):
    """The control could not be stored."""


class _Signed(msgspec.Struct, frozen=True, kw_only=True):
    by: str = ""
    note: str = ""


class Mute(_Signed, frozen=True, dict=True, tag="mute"):
    """Holds back the pages of streams that are named or fit a pattern, and have these labels."""

    id: str
    since: float  # epoch seconds
    until: float
    streams: tuple[str, ...] = ()
    match: tuple[str, ...] = ()
    labels: dict[str, tuple[str, ...]] = {}
    reason: str = ""  # the note that it was made with

    def __str__(self) -> str:
        names = ", ".join([*self.streams, *self.match]) or "*"
        labels = ", ".join(f"{key}={'|'.join(values)}" for key, values in self.labels.items())
        return printable(f"{names} with {labels}" if labels else names)

    @property
    def starts(self) -> float:
        """At once, even where the clock is behind that of whoever made it."""
        return -math.inf

    @cached_property
    def covers(self) -> Callable[[Problem], bool]:
        named, labels_fit = frozenset(self.streams), labels_matcher(self.labels)
        fits = matcher(self.match if named or self.match else ["*"])
        return lambda p: (p.stream in named or fits(p.stream)) and labels_fit(p.labels)


class PlannedMute(Mute, frozen=True, tag="planned_mute"):
    """A kind of its own, since a release that knows no such thing would start it at once."""

    @property
    def starts(self) -> float:
        return self.since


class Acknowledgement(_Signed, frozen=True, tag="acknowledgement"):
    problem: str
    severity: Severity
    seen: int | None = None  # the `detected_index` of the page; earlier releases stored none
    is_undone: bool = False

    def covers(self, page: Problem) -> bool:
        is_seen = page.status == "opened" if self.seen is None else page.detected_index <= self.seen
        return is_seen and page.severity == self.severity and not self.is_undone


class Acceptance(_Signed, frozen=True, tag="acceptance"):
    problem: str
    stream: str
    kind: Watched
    is_refused: bool = False  # by the detector, which alone knows where the readings are now


Control = Mute | PlannedMute | Acknowledgement | Acceptance


def can_accept(problem: Problem) -> bool:
    return problem.status != "closed" and problem.kind != "silence" and problem.basis != "bound"


class _InForce:
    """The mutes of one stretch of time. Each held problem asks again and again, so it remembers."""

    def __init__(self, mutes: list[Mute], now: float) -> None:
        edges = (edge for mute in mutes for edge in (mute.starts, mute.until) if edge > now)
        self.until = min(edges, default=math.inf)
        self._mutes = [mute for mute in mutes if mute.starts <= now]
        self._covered: dict[tuple[str, str], bool] = {}

    def covers(self, problem: Problem) -> bool:
        if (is_covered := self._covered.get(key := (problem.id, problem.stream))) is None:
            if len(self._covered) >= _MOST_LOOKUPS_KEPT:
                self._covered.clear()
            is_covered = self._covered[key] = any(m.covers(problem) for m in self._mutes)
        return is_covered


class Controls:
    """Kept in memory, unless a subclass stores them. Any thread may use it."""

    def __init__(self) -> None:
        self.version = 0  # rises with each change
        self.acceptances: dict[str, Acceptance] = {}  # by problem
        self._acknowledgements: dict[str, Acknowledgement] = {}
        self._mutes: dict[str, Mute] = {}
        self._in_force = self.version, _InForce([], 0)

    def mute(
        self,
        seconds: float,
        *,
        streams: Iterable[str] = (),
        match: Iterable[str] = (),
        labels: Mapping[str, Iterable[str]] = {},
        at: float | None = None,
        by: str = "",
        note: str = "",
    ) -> Mute:
        now, days = time.time(), LONGEST_MUTE // 86_400
        since, kind = (now, Mute) if at is None else (at, PlannedMute)
        if not 0 < seconds <= LONGEST_MUTE:
            raise UserError(f"a mute lasts more than 0 s, and {days} d at most")
        if not now - seconds < since <= now + LONGEST_MUTE:
            raise UserError(f"a mute must start within {days} d, and must not be over already")
        scope = tuple(streams), tuple(match), {key: tuple(each) for key, each in labels.items()}
        if not any(scope):
            raise UserError("a mute needs a stream, a pattern or a label; * fits every stream")
        mute = kind(uuid.uuid4().hex[:8], since, since + seconds, *scope, note, by=by, note=note)
        self._add(mute)
        return mute

    def end_mute(self, mute_id: str, *, by: str = "", note: str = "") -> Mute:
        mute = next((mute for mute in self.mutes() if mute.id == mute_id), None)
        if mute is None:
            raise UserError(f"no mute {quoted(mute_id)} is in force")
        # It ends where it began, so that it is over on every clock.
        self._add(ended := replace(mute, until=mute.since, by=by, note=note))
        return ended

    def acknowledge(
        self, page: Problem, *, undo: bool = False, by: str = "", note: str = ""
    ) -> None:
        """It covers what was seen, so the problem pages again if it worsens."""
        seen = page.id, page.severity, page.detected_index
        self._add(Acknowledgement(*seen, is_undone=undo, by=by, note=note))

    def accept(self, problem: Problem, *, by: str = "", note: str = "") -> None:
        """Ask whoever detects its stream to close it as the new normal."""
        if not can_accept(problem):
            raise UserError("only an open problem can be accepted, and no silence or broken bound")
        self._add(Acceptance(problem.id, problem.stream, problem.kind, by=by, note=note))

    def refuse(self, acceptance: Acceptance) -> None:
        self._add(replace(acceptance, is_refused=True))

    def mutes(self) -> list[Mute]:
        """Those in force or yet to start, the first to end first."""
        now = time.time()
        return sorted((m for m in self._mutes.copy().values() if m.until > now), key=_end)

    def is_muted(self, problem: Problem) -> bool:
        (version, in_force), now = self._in_force, time.time()
        if version != self.version or now >= in_force.until:
            self._in_force = _, in_force = self.version, _InForce(self.mutes(), now)
        return in_force.covers(problem)

    def acknowledgement_of(self, page: Problem) -> Acknowledgement | None:
        found = self._acknowledgements.get(page.id)
        return found if found and found.covers(page) else None

    def to_accept(self) -> list[Acceptance]:
        return [each for each in self.acceptances.copy().values() if not each.is_refused]

    def _add(self, control: Control) -> None:
        try:
            size = len(msgspec.json.encode(control))
        except UnicodeError:
            raise UserError("names, labels and notes must be UTF-8") from None
        if len(control.by) > _LONGEST_NAME:
            raise UserError(f"a person's name may have {_LONGEST_NAME} characters at most")
        if size > _LARGEST_BYTES:
            raise UserError("this is too long; use a pattern or a label in place of names")
        self._store(control)
        self._note(control)

    def _store(self, control: Control) -> None:
        """Make it last."""

    def _note(self, control: Control) -> None:
        if isinstance(control, Acknowledgement):
            self._acknowledgements[control.problem] = control
        elif isinstance(control, Acceptance):
            self.acceptances[control.problem] = control
        elif control.until > max(control.since, time.time()):
            self._mutes[control.id] = control
        else:
            self._mutes.pop(control.id, None)
        self.version += 1

    def _forget(self) -> None:
        self.acceptances, self._acknowledgements, self._mutes = {}, {}, {}
        self.version += 1


def _end(mute: Mute) -> float:
    return mute.until
