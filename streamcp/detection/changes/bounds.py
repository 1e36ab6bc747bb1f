"""The bounds that a person sets, which see every reading as it came, from the first.

The warning pair and the critical pair are followed apart, each in a `Bounds`. Readings that stay
past one are *owed* an alert. That alert begins a *breach*, which lasts until they are well inside.
Pages are counted apart from alerts, since a person needs fewer on a fast stream and more on a slow.
"""

import math

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.horizons import level_error
from streamcp.detection.readings.transforms import TURN
from streamcp.detection.state.stream import Bounds, Stream
from streamcp.detection.state.workspace import ANGLE, CRITICAL, INFO, WARNING, Parameters
from streamcp.readings import NO_TIME, SECOND


@kernel
def bounds_of(stream: Stream, severity: int) -> Bounds:
    return stream.bounds if severity == CRITICAL else stream.warning_bounds


@kernel
def bound_at(severity: int, sign: int, params: Parameters) -> float:
    """Infinite if it is not set."""
    if severity == CRITICAL:
        return params.critical_above if sign > 0 else params.critical_below
    return params.warning_above if sign > 0 else params.warning_below


@kernel
def past_bound(severity: int, sign: int, level: float, params: Parameters) -> float:
    shown = level % TURN if params.transform == ANGLE else level
    return sign * (shown - bound_at(severity, sign, params))


@inline_kernel
def watch_bounds(stream: Stream, index: int, time: int, value: float, params: Parameters) -> None:
    if params.has_bounds:
        _watch_pair(stream, CRITICAL, index, time, value, params)
    if params.has_warning_bounds:
        _watch_pair(stream, WARNING, index, time, value, params)


@kernel
def _watch_pair(
    stream: Stream, severity: int, index: int, time: int, value: float, params: Parameters
) -> None:
    """Count the readings in a row that are past a bound, and note when an alert is owed."""
    bounds = bounds_of(stream, severity)
    sign = int(past_bound(severity, 1, value, params) > 0)
    sign -= int(past_bound(severity, -1, value, params) > 0)
    if sign != bounds.sign or bounds.run == 0:
        bounds.sign, bounds.run, bounds.first, bounds.since, bounds.total = sign, 0, index, time, 0
    bounds.run, bounds.total = bounds.run + 1, bounds.total + value
    if sign == 0:
        bounds.has_lasted = False
        if bounds.breach or bounds.paged:
            _follow_inside(stream, severity, time, params)
    else:
        bounds.has_lasted = _has_lasted(stream, bounds, time, params)
        if bounds.has_lasted and sign != bounds.breach:
            bounds.owed = sign


@kernel
def _seconds_in_run(bounds: Bounds, time: int, untimed: float) -> float:
    return untimed if NO_TIME in (time, bounds.since) else (time - bounds.since) / SECOND


@kernel
def _has_lasted(stream: Stream, bounds: Bounds, time: int, params: Parameters) -> bool:
    if params.breach_after >= 0:
        bounds.since = bounds.since if time == NO_TIME else min(bounds.since, time)  # set back
        untimed = (bounds.run - 1) * th.UNTIMED_PACE
        return _seconds_in_run(bounds, time, untimed) >= params.breach_after
    wait = max(min(time - stream.intake.prior_time, 2 * stream.intake.pace) / SECOND, 0.0)
    is_late = time != NO_TIME and _seconds_in_run(bounds, time, 0.0) + wait > th.LONGEST_DELAY
    # A sensor that reports only on change may never send another.
    return bounds.run >= th.SHORTEST_LEVEL or is_late or params.hold_interval > 0


@kernel
def _follow_inside(stream: Stream, severity: int, time: int, params: Parameters) -> None:
    """A level that hovers about the bound has crossed it once."""
    bounds = bounds_of(stream, severity)
    seconds = _seconds_in_run(bounds, time, 0.0)
    depth = -past_bound(severity, bounds.breach or bounds.paged, bounds.total / bounds.run, params)
    errors = level_error(stream) if bounds.run >= th.LEVEL_READINGS else math.inf
    is_long = bounds.run >= th.LONG_INSIDE or seconds >= th.LONG_INSIDE_SECONDS
    has_rested = seconds >= th.REST_SECONDS and depth > th.REST_DEPTH * stream.noise.scale
    if is_long or depth > th.WELL_INSIDE * errors:
        bounds.breach = 0
    if is_long or depth > th.FAR_INSIDE * errors or has_rested:
        bounds.paged = 0


@inline_kernel
def owed(stream: Stream) -> int:
    """The severity of the alert that a bound is owed. INFO, which is 0, for none."""
    return CRITICAL if stream.bounds.owed else WARNING if stream.warning_bounds.owed else INFO


@kernel
def breaches(stream: Stream, sign: int, level: float, params: Parameters) -> int:
    """The same, if an alert for a move to this level would be the one that is owed."""
    for severity in range(CRITICAL, INFO, -1):
        is_owed = bounds_of(stream, severity).owed == sign != 0
        if is_owed and past_bound(severity, sign, level, params) > 0:
            return severity
    return INFO


@kernel
def note_breach(stream: Stream, severity: int, key: np.uint64) -> None:
    """The alert has gone out. A critical one stands for the warning on the way too."""
    for each in range(WARNING, severity + 1):
        bounds = bounds_of(stream, each)
        if bounds.owed:
            bounds.breach, bounds.owed, bounds.key = bounds.owed, 0, key


@kernel
def is_breach_alert(stream: Stream, key: np.uint64) -> bool:
    return bool(key == stream.bounds.key) or bool(key == stream.warning_bounds.key)


@inline_kernel
def breached(stream: Stream) -> int:
    """The severity of the gravest breach that is not over, or INFO. `bounds_of` has the rest."""
    return CRITICAL if stream.bounds.breach else WARNING if stream.warning_bounds.breach else INFO


@inline_kernel
def breach_to_page(stream: Stream) -> int:
    """The severity at which the latest readings are due a page, or INFO. See `note_page`.

    They are whenever they have stayed past a bound, unless they only hover within one problem.
    """
    for severity in range(CRITICAL, INFO, -1):
        bounds = bounds_of(stream, severity)
        if bounds.has_lasted and bounds.paged != bounds.sign:
            return severity
    return INFO


@kernel
def readings_inside(stream: Stream) -> int:
    """Since the last that was past any bound."""
    critical, warning = stream.bounds.run, stream.warning_bounds.run
    return min(critical or warning, warning or critical)


@kernel
def note_page(stream: Stream, severity: int) -> None:
    """A critical page stands for the warning on the way too."""
    for each in range(WARNING, severity + 1):
        bounds = bounds_of(stream, each)
        bounds.paged = bounds.sign or bounds.paged


@kernel
def forget_pages(stream: Stream) -> None:
    """The problem of level has closed, so no page stands for what comes next."""
    stream.bounds.paged = stream.warning_bounds.paged = 0
