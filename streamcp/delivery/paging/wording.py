"""Problems in words: what was expected and why. Others' text stands between backticks."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence

from streamcp.delivery.paging.records import Digest
from streamcp.delivery.wording import code, duration, rounded, shared_line, unit_text
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.grouping import badness
from streamcp.pipeline.naming import display_of
from streamcp.problems import Problem
from streamcp.readings import SECOND, rfc3339
from streamcp.text import counted

_LONGEST_NAME, _LONGEST_DISPLAY = 200, 60
_MOST_NAMED = 3
_ENDINGS = {
    "recovered": "recovered",
    "new_normal": "settled at a new normal",
    "gone": "stopped being watched",
    "lost": "ended in a way that is not known",
}
_SILENCES = {
    "missing_readings": "has sent only missing readings",
    "no_messages": "has stopped sending, with no usable reading",
    "intermittent": "often sends missing readings",
    None: "has sent no usable reading",  # an earlier release did not say why
}


def summary(problem: Problem, beside: Sequence[Problem] = ()) -> str:
    """Such as "`shop/orders` is at 12, usually 950 at this hour, since 2026-03-01T10:15:00Z"."""
    name = _name(problem, beside)
    if problem.outcome:
        return f"{name} {_ending(problem)}{_after([problem])}"
    since = re.sub(r"\.\d+Z$", "Z", problem.time) if problem.time else f"reading {problem.index}"
    worse = "has got worse and " * (problem.status == "worsened")
    return f"{name} {worse}{_trouble(problem)} since {since}"


def paged(problems: Sequence[Problem], of_incident: Sequence[Problem], by_onset: bool) -> list[str]:
    """The lines for some pages of one incident, given all that are open in it."""
    severity, more = max(problems, key=badness).severity, len(of_incident) - len(problems)
    together = "began together" if by_onset else "belong together"
    total = [f"{len(of_incident):,} that {together} are open"] * (more > 0)
    if len(problems) == 1:
        return [f"[{severity}] {summary(problems[0])}", *total]
    what = together if any(problem.status == "opened" for problem in problems) else "got worse"
    heading = f"[{severity}] {len(problems):,} problems {what}, the worst first:"
    return [heading, *_bullets(problems), *shared_line(problems), *total]


def ended(closings: Sequence[Problem], still_open: Sequence[Problem]) -> list[str]:
    if len(closings) == 1:
        lines = [f"[closed] {summary(closings[0])}"]
    else:
        endings = Counter(map(_ending, closings)).most_common()
        tally = " and ".join(f"{count:,} {ending}" for ending, count in endings)
        lines = [f"[closed] {tally}{_after(closings)}: {_names(closings)}"]
    return lines + [f"Still open: {_names(still_open)}"] * bool(still_open)


def merged(parts: Iterable[list[str]], count: int, room: int) -> list[str]:
    """The lines on as many of `count` incidents as fit into `room` characters."""
    lines: list[str] = []
    for shown, part in enumerate(parts):
        if lines and len("\n".join(lines + part).encode()) > room:
            return [*lines, f"… and news of {counted(count - shown, 'more incident')}"]
        lines += part
    return lines


def held_back(digest: Digest, open_ids: Container[str]) -> list[str]:
    since = rfc3339(int(digest.since) * SECOND)
    heading = f"[digest] The budget has held back {counted(digest.count, 'page')} since {since}"
    states = ("open" if problem.id in open_ids else "over" for problem in digest.largest)
    lines = (summary(problem, digest.largest) for problem in digest.largest)
    return [heading, *(f"• [{state}] {line}" for state, line in zip(states, lines, strict=True))]


def _worst(problems: Sequence[Problem]) -> list[Problem]:
    return sorted(problems, key=badness, reverse=True)[:_MOST_NAMED]


def _bullets(problems: Sequence[Problem]) -> list[str]:
    named = _worst(problems)
    return [f"• {summary(problem, named)}" for problem in named]


def _names(problems: Sequence[Problem]) -> str:
    named, more = _worst(problems), len(problems) - _MOST_NAMED
    return ", ".join(_name(p, named) for p in named) + f" and {more:,} more" * (more > 0)


def _name(problem: Problem, beside: Sequence[Problem]) -> str:
    labels = problem.labels
    if not (display := display_of(labels)):
        return code(problem.stream, _LONGEST_NAME, beside)
    owner = labels.get("subject") or problem.stream
    return f"{code(display, _LONGEST_DISPLAY)} of {code(owner, _LONGEST_NAME, beside)}"


def _trouble(problem: Problem) -> str:
    distance, unit = problem.level - problem.expected, unit_text(problem.labels.get("unit", ""))
    level, expected = rounded(problem.level, distance), rounded(problem.expected, distance)
    if problem.kind == "silence":
        return _SILENCES[problem.cause]
    if problem.kind == "stuck":
        return f"is stuck at {problem.level + 0.0:.7g}{unit}"
    if problem.kind == "noise":
        return f"varies by ±{level}{unit}, usually by ±{expected},"
    if problem.basis == "bound":
        side = "above" if distance > 0 else "below"
        return f"is at {level}{unit}, {side} the bound of {problem.expected + 0.0:.15g},"
    hour = " at this hour" * (problem.basis == "season")
    return f"is at {level}{unit}, usually {expected}{hour},"


def _ending(closing: Problem) -> str:
    return _ENDINGS["lost" if closing.end_index is None else closing.outcome or "gone"]


def _after(closings: Sequence[Problem]) -> str:
    """From the first onset to the last end."""
    if any(problem.end_index is None for problem in closings):
        return ""
    onsets = [t for problem in closings if (t := epoch_seconds(problem.time)) is not None]
    ends = [t for problem in closings if (t := epoch_seconds(problem.end_time)) is not None]
    if onsets and ends:
        return f" after {duration(max(0, max(ends) - min(onsets)))}"
    return f" after {counted(max((p.end_index or 0) - p.index for p in closings), 'reading')}"
