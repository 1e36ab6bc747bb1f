"""From the engine's bulletin about a problem to a `Problem`."""

import math
from typing import Any, get_args

from streamcp.detection.output.context import shown
from streamcp.detection.output.eventing import id_of
from streamcp.detection.settings import Settings
from streamcp.detection.state.health import BOUND, CLOSED, NOISE_PROBLEM, SILENCE_PROBLEM
from streamcp.detection.state.parameters import SEVERITIES
from streamcp.kinds import Watched
from streamcp.problems import Basis, Cause, Problem, ProblemContext, ProblemOutcome, ProblemStatus
from streamcp.readings import Labels, rfc3339

LARGEST = 1000.0  # magnitude or score, which a stream that never moved would pass with any move

_KINDS, _BASES, _CAUSES = get_args(Watched), get_args(Basis), get_args(Cause)
_STATUSES, _OUTCOMES = get_args(ProblemStatus), get_args(ProblemOutcome)


def problem_of(
    name: str,
    labels: Labels,
    bulletin: tuple[Any, ...],
    context: ProblemContext | None,
    settings: Settings,
) -> Problem:
    _, kind, status, outcome, spread, index, time, end_index, end_time, state = bulletin
    key, onset, onset_time, expected, level, score, _, _, keys, indices = state[:10]
    changes, severity, basis, cause = state[10:14]
    if basis == BOUND:
        level = shown(level, settings)
    distance, is_closed = abs(level - expected), status == CLOSED
    if kind != NOISE_PROBLEM and basis != BOUND:
        expected, level = shown(expected, settings), shown(level, settings)
    cited = zip(keys[:changes].tolist(), indices.tolist(), strict=False)
    return Problem(
        id=id_of(key, -1 - kind, name),
        stream=name,
        labels=dict(labels),
        kind=_KINDS[kind],
        status=_STATUSES[status],
        outcome=_OUTCOMES[outcome] if is_closed else None,
        severity=SEVERITIES[severity],
        cause=_CAUSES[cause] if kind == SILENCE_PROBLEM else None,
        basis=_BASES[basis],
        expected=expected,
        level=level,
        magnitude=distance and min(distance / spread if spread else math.inf, LARGEST),
        score=round(min(score, LARGEST), 3),
        index=onset,
        time=rfc3339(onset_time),
        end_index=max(end_index, onset) if is_closed else None,
        end_time=rfc3339(end_time) if is_closed else None,
        detected_index=index,
        detected_time=rfc3339(time),
        changes=tuple(id_of(key, index - (index - low) % 2**32, name) for key, low in cited),
        context=context,
    )
