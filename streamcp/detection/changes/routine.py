"""Is it routine? A move is, if several past ones were as large and as fast and ended as it does.

Where those keep to a schedule it must come at their hour, and the state that it leads to must not
last much longer than theirs did.
"""

import math

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.envelope import has_collapsed
from streamcp.detection.changes import move as moves
from streamcp.detection.changes.precedents import is_within_state, minute_of
from streamcp.detection.state.stream import PRECEDENTS, Precedent, Stream
from streamcp.detection.state.workspace import Workspace
from streamcp.kinds import STEP
from streamcp.solver.noise import ranked

SUDDEN = 3  # readings that even a step is taken to need
DAY = 1440  # minutes
ON_TIME, OFF_TIME = 90, 150  # minutes from a precedent's time of day


@kernel
def is_routine(stream: Stream, level: float, work: Workspace) -> bool:
    """Of the latest move, if it has reached this level. Also sets when its state is overdue."""
    move = stream.move
    size, at_first = abs(level - move.change.before), abs(move.landing - move.change.before)
    return (
        _has_precedents(stream, level, size, work)
        or _is_settling(stream, level, size)
        or (move.is_recovery and size < (1 + th.RECOVERED) * at_first)
    )


@kernel
def _has_precedents(stream: Stream, level: float, size: float, work: Workspace) -> bool:
    move, same_level = stream.move, th.SAME_LEVEL * size + stream.noise.scale
    familiar = same_level + th.SCATTER * _scatter(stream, size, work)
    duration = move.duration if move.told == 0 else stream.cleared - move.place
    least_pace = math.log(size / (duration + SUDDEN) / th.AS_FAST)
    lasted = min(stream.cleared - move.place, 2 * th.LONGEST_WAIT)
    count, alike, longest = 0, 0, 0.0
    for k in range(PRECEDENTS):
        past = stream.precedents[k]
        if (
            past.sign == move.sign
            and past.size >= math.log(size / th.AS_LARGE)
            and past.size - math.log(past.duration + SUDDEN) >= least_pace
            and th.OVERSTAY * past.stay >= lasted
            and _distance(past, level) <= familiar
        ):
            work.found[count] = past.minute
            count += 1
            alike += _distance(past, level) <= same_level
            longest = max(longest, past.stay)
    if count < th.OCCURRENCES or _is_off_schedule(work, count, minute_of(move.change.time)):
        return False
    if alike < th.OCCURRENCES and _is_new_ground(stream, level, size):
        return False
    moves.mark_wander(move, alike < th.WANDER * count)
    # The level that a stream keeps but for brief trips is its home, and cannot last too long.
    if alike >= th.OCCURRENCES and longest < th.HOME * _longest_stay(stream, -move.sign):
        _set_overdue(stream, longest)
    return True


@kernel
def _set_overdue(stream: Stream, longest: float) -> None:
    if stream.stay.precedent < 0 and stream.move.change.kind == STEP:
        allowed = max(int(th.OVERSTAY * longest), th.SHORTEST_OVERSTAY)
        stream.stay.overdue = stream.move.place + allowed


@kernel
def _is_settling(stream: Stream, level: float, size: float) -> bool:
    """Whether the move is the small sequel of a step, as when a motor settles after starting."""
    move, stay = stream.move, stream.stay
    is_soon = stay.precedent >= 0 and stay.began > 0 and move.place - stay.began < th.AFTERMATH
    is_small = is_within_state(stay, move.change.before, level)
    return is_soon and is_small and not _is_new_ground(stream, level, size)


@kernel
def _distance(past: Precedent, level: float) -> float:
    return max(past.low - level, level - past.high, 0.0)


@kernel
def _is_new_ground(stream: Stream, level: float, size: float) -> bool:
    low, high = stream.envelope.ground[0], stream.envelope.ground[1]
    beyond = level - high if stream.move.sign > 0 else low - level
    is_far = beyond > th.NEW_GROUND * size
    return bool(is_far or has_collapsed(level, low))


@kernel
def _scatter(stream: Stream, size: float, work: Workspace) -> float:
    """The median absolute deviation of where moves this way end: small for a stream with states."""
    count, ends = 0, work.scratch[:]
    for k in range(PRECEDENTS):
        past = stream.precedents[k]
        if past.sign == stream.move.sign and past.size > math.log(size / th.WITHIN_STATE):
            ends[count] = past.low / 2 + past.high / 2
            count += 1
    if count == 0:
        return 0.0
    median = ranked(ends, count, count // 2)
    for k in range(count):
        ends[k] = abs(ends[k] - median)
    return ranked(ends, count, (count - 1) // 2)


@kernel
def _longest_stay(stream: Stream, sign: int) -> float:
    longest = 0.0
    for k in range(PRECEDENTS):
        past = stream.precedents[k]
        if past.sign == sign:
            longest = max(longest, past.stay)
    return longest


@kernel
def _is_off_schedule(work: Workspace, count: int, minute: int) -> bool:
    """Whether the minutes in `found` keep to some hours over several days, and this does not."""
    first = last = minute
    for k in range(count):
        first, last = min(first, work.found[k]), max(last, work.found[k])
    if first < 0 or last - first < 3 * DAY or _is_near(work, count, minute, OFF_TIME):
        return False
    covered = 0
    for quarter in range(0, DAY, 15):
        covered += 15 * _is_near(work, count, quarter, ON_TIME)
    return bool((covered / DAY) ** float(count) < th.SCHEDULE_CHANCE)


@kernel
def _is_near(work: Workspace, count: int, minute: int, minutes: int) -> bool:
    is_near = False
    for k in range(count):
        is_near |= (work.found[k] - minute + minutes) % DAY <= 2 * minutes
    return is_near
