"""Severity, and `critical_change`, which promises an alert however gradual the move."""

import math

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.horizons import level_error
from streamcp.detection.changes.bounds import breaches
from streamcp.detection.changes.move import is_moving
from streamcp.detection.state.stream import Stream
from streamcp.detection.state.workspace import CRITICAL, WARNING, Parameters


@kernel
def severity_of(stream: Stream, level: float, params: Parameters) -> int:
    """Of the latest move, if it has reached this level."""
    by_size = severity_of_size(abs(level - stream.move.change.before), params)
    return max(by_size, breaches(stream, stream.move.sign, level, params))


@kernel
def severity_of_size(size: float, params: Parameters) -> int:
    if size >= params.critical_change:
        return CRITICAL
    return max(params.severity, WARNING) if size >= params.warning_change else params.severity


@kernel
def is_promised(stream: Stream, level: float, params: Parameters) -> bool:
    is_large = abs(level - stream.move.change.before) >= params.critical_change
    return is_large or breaches(stream, stream.move.sign, level, params) > 0


@kernel
def note_critical(stream: Stream) -> None:
    """A critical alert has gone out for the latest move, so the promises that way are kept."""
    promises, change, sign = stream.promises, stream.move.change, stream.move.sign
    side = int(sign > 0)
    promises.anchor[side], promises.anchored[side] = change.after, stream.cleared


@kernel
def forget_excursion(stream: Stream, began: int, level: float) -> None:
    """No move is to be measured from a level that was only a burst."""
    for side in range(2):
        if stream.promises.anchored[side] >= began:
            stream.promises.anchor[side] = level


@kernel
def broken_promise(stream: Stream, level: float, params: Parameters) -> tuple[int, float, int]:
    """The direction in which a critical alert is owed, or 0; and its origin, with the position."""
    promises, move = stream.promises, stream.move
    # The highest and the lowest of many noisy means are apart though nothing has moved.
    needed = params.critical_change + stream.noise.scale * 4 / math.sqrt(th.LEVEL_READINGS)
    needed = max(needed, 2 * params.threshold * level_error(stream))
    for side in range(2):
        sign = 2 * side - 1
        is_under_way = is_moving(move) and move.sign == sign and move.told > 0
        is_said = is_under_way and move.change.severity == CRITICAL
        if is_said or not sign * (level - promises.anchor[side]) > 0:
            promises.anchor[side], promises.anchored[side] = level, stream.cleared
        origin, since = promises.anchor[side], promises.anchored[side]
        if sign * (level - origin) >= needed and level != origin and params.direction != -sign:
            return sign, origin, since
    return 0, 0.0, 0
