"""The state of the level, which follows the present score.

       score ≥ min_score           the running mean comes part of the way back
USUAL ───────────────────→ AWAY ─────────────────────────────────────────────→ RETURNING
  ↑                         │ ↑──────────── fresh readings score again ──────────┤
  ├── it has held still ────┘                                                    │
  └── they do not, for long enough to have shown it ─────────────────────────────┘
"""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import limits
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.calendar import DAY_SECONDS
from streamcp.detection.problems.expectation import is_seasonal, move_by
from streamcp.detection.problems.score import HALF_HOUR, RATES, loudness, restart_means, strongest
from streamcp.detection.quality.loudness import READINGS
from streamcp.detection.quality.stuck import is_frozen
from streamcp.detection.state.health import (
    AWAY,
    MEAN_OF,
    MEANS,
    NEW_NORMAL,
    NOISE_PROBLEM,
    RECOVERED,
    RETURNING,
    USUAL,
    Reading,
)
from streamcp.detection.state.stream import Stream
from streamcp.detection.state.workspace import INFO, Parameters

ONGOING = -1
LONGEST_CALM = 4 * th.CALM
FOR_EVER = 1 << 60


@kernel
def begin(stream: Stream, sign: int, mean: int, offset: float, usual: float) -> None:
    departure, days = stream.health.departure, stream.health.calendar
    since = stream.count - departure.ended
    is_relapse = sign == departure.sign and since < LONGEST_CALM
    departure.lull = since + departure.calm if is_relapse else 0
    departure.sign, departure.offset, departure.severity = sign, offset, INFO
    departure.began, departure.furthest, departure.was_accepted = stream.count, 0.0, False
    days.frozen[0], days.frozen[1] = days.slot, FOR_EVER
    _note_distance(stream, mean, usual)
    note_page(stream, departure.distance)
    departure.shift = stream.health.score.means[mean]
    stream.health.score.departures += 1


@kernel
def note_page(stream: Stream, distance: float) -> None:
    """The first page catches it on its way, so a little of what soon follows counts as told."""
    departure = stream.health.departure
    departure.paged_at, departure.held = stream.count, 0.0
    departure.paged_distance, departure.foreseen = distance, th.WORSE * distance


@inline_kernel
def distance_by(stream: Stream, mean: int) -> float:
    departure = stream.health.departure
    return float(departure.sign * (stream.health.score.means[mean] - departure.offset))


@inline_kernel
def distance_now(stream: Stream, pace: float) -> float:
    return distance_by(stream, int(pace < HALF_HOUR))


@inline_kernel
def least_distance(stream: Stream) -> float:
    """How far it surely is, for the sizes that a person sets."""
    noise, surest = min(stream.noise.settled, stream.health.baseline.error), 0.0
    for k in range(MEANS):
        surest = max(surest, distance_by(stream, k) - 3 * noise * limits.SHRINK[k])
    return surest


@kernel
def _note_distance(stream: Stream, mean: int, usual: float) -> None:
    departure = stream.health.departure
    departure.phase, departure.mean, departure.distance = AWAY, mean, distance_by(stream, mean)
    departure.scaled = departure.distance * stream.health.calendar.weight
    departure.level = usual + stream.health.score.means[mean]


@kernel
def follow(stream: Stream, reading: Reading, params: Parameters) -> int:
    """Take a reading. Gives the outcome that `end` is due, or ONGOING."""
    departure, score, days = stream.health.departure, stream.health.score, stream.health.calendar
    if departure.sign * departure.offset < 0:  # a wandering stream will not go back to just there
        departure.offset *= 1 - 1 / th.SETTLING
    if stream.count - departure.paged_at < _pause(reading.pace):
        reached = min(max(distance_by(stream, 0), distance_by(stream, 1)), departure.foreseen)
        departure.paged_distance = max(departure.paged_distance, reached)
    if (
        has_turned(stream, reading.pace)
        and strongest(stream.health, -departure.sign)[1] >= params.min_score
    ):
        return RECOVERED
    # What it would read now if it were still as far off, as much in proportion, or at that level.
    from_level = abs(departure.level - reading.usual - departure.offset)
    would_be = min(min(departure.distance, from_level) * days.weight, departure.scaled)
    distance = distance_by(stream, departure.mean)
    if departure.phase == RETURNING:
        if _has_recovered(stream, reading, would_be, params):
            return RECOVERED
    elif distance > departure.distance:
        _note_distance(stream, departure.mean, reading.usual)
    elif distance * days.weight < th.HYSTERESIS * would_be or would_be <= 0:
        departure.phase, departure.calm, departure.would_show = RETURNING, 0, 0.0
        departure.was = max(departure.sign * (departure.shift - departure.offset), 0.0) or math.inf
        departure.steady = stream.count
        restart_means(score, departure.offset)
    return _settle(stream, reading, params)


@inline_kernel
def _has_recovered(stream: Stream, reading: Reading, would_be: float, params: Parameters) -> bool:
    departure, score = stream.health.departure, stream.health.score
    mark = th.HYSTERESIS * params.min_score
    mark *= loudness(stream.health) if stream.health.problems[NOISE_PROBLEM].is_open else 1.0
    test, found = strongest(stream.health, departure.sign) if score.level >= mark else (0, 0.0)
    if found >= mark:
        departure.lull, departure.steady = max(departure.lull, departure.calm), stream.count
        _note_distance(stream, MEAN_OF[test], reading.usual)
        return False
    if is_frozen(stream):
        return False
    departure.calm += 1
    left = departure.sign * (reading.residual - departure.offset)
    departure.left += (left - departure.left) * max(1 / departure.calm, RATES[3])
    weight = score.weights[departure.mean, int(departure.sign > 0)]
    if departure.would_show * weight < mark and departure.would_show < departure.scaled / 2:
        departure.would_show += (would_be - departure.would_show) * RATES[departure.mean]
        return False
    hold = max(min(th.CALM_SECONDS / reading.pace, th.CALM), 2 * departure.lull, 2.0)
    return departure.calm >= min(hold, LONGEST_CALM) and departure.left < departure.was / 2


@inline_kernel
def _settle(stream: Stream, reading: Reading, params: Parameters) -> int:
    """A level that is still moving away is no new normal."""
    departure, age = stream.health.departure, stream.count - stream.health.departure.began
    distance = distance_by(stream, max(departure.mean, 2))
    departure.held += reading.seconds
    if distance > th.STILL_MOVING * departure.furthest + stream.health.baseline.error / 2:
        departure.furthest, departure.held = distance, 0.0
    rate = max(3 / age, reading.pace / DAY_SECONDS * is_seasonal(stream))
    departure.shift += (reading.residual - departure.shift) * min(rate, 1.0)
    if not has_held(stream, departure.held, departure.began, reading.pace, params):
        return ONGOING
    is_gone = departure.sign * (departure.shift - departure.offset) < departure.furthest / 4
    return RECOVERED if departure.phase == RETURNING and is_gone else NEW_NORMAL


@inline_kernel
def has_held(stream: Stream, seconds: float, began: int, pace: float, params: Parameters) -> bool:
    """Whether a state that began at this position has lasted long enough to be normal."""
    if params.accept_after:
        return seconds >= params.accept_after
    is_long = seconds >= min(DAY_SECONDS, th.OUTLAST * (began - stream.start) * pace)
    return is_long and stream.count - began >= th.SETTLING


@inline_kernel
def _pause(pace: float) -> float:
    """The readings that come soon after a page: about an hour of them."""
    return min(max(4000 / pace, 2.0), th.SETTLING)


@inline_kernel
def has_turned(stream: Stream, pace: float) -> bool:
    """It is further the other way than it was at its last page."""
    departure = stream.health.departure
    is_due = stream.count - departure.paged_at >= min(_pause(pace), th.CALM)
    return is_due and -distance_now(stream, pace) > departure.paged_distance


@inline_kernel
def has_worsened(stream: Stream, pace: float, params: Parameters) -> bool:
    """It has gone several times as far as at its last page, or leapt further than it had gone."""
    departure, since_page = stream.health.departure, stream.count - stream.health.departure.paged_at
    wait = _pause(pace) + th.BACKOFF * (departure.paged_at - departure.began)
    is_further = distance_now(stream, pace) > th.WORSE * departure.paged_distance
    leap = distance_by(stream, 0) - distance_by(stream, 2)
    has_leapt = leap > 1.5 * max(departure.paged_distance, departure.furthest)
    is_due = (is_further and since_page > wait) or (has_leapt and since_page > min(wait, th.CALM))
    return is_due and strongest(stream.health, departure.sign)[1] >= params.min_score


@kernel
def end(stream: Stream, outcome: int, pace: float, params: Parameters) -> None:
    health, departure = stream.health, stream.health.departure
    departure.phase, departure.ended, departure.is_paged = USUAL, stream.count, False
    departure.was_accepted, health.calendar.frozen[1] = outcome == NEW_NORMAL, health.calendar.slot
    health.score.roughness = min(health.score.roughness, health.baseline.roughness)
    limits.add_departure(stream, pace, params)
    if departure.was_accepted:  # the longer the old level held, the more its history counts
        lasted = stream.count - departure.began
        is_afresh = lasted > 3 * (departure.began - stream.start)
        if not is_seasonal(stream):
            health.baseline.blocks = min(health.baseline.blocks, lasted // READINGS + 1)
        accept(stream, departure.shift, pace, is_afresh)


@kernel
def accept(stream: Stream, shift: float, pace: float, is_afresh: bool) -> None:
    """Expect so much more than is usual from now on."""
    score = stream.health.score
    move_by(stream, shift, pace, is_afresh)
    restart_means(score, 0.0)
    limits.drop_peaks(score)
    if is_afresh:
        limits.relearn(score)


@kernel
def is_return(stream: Stream, sign: int, residual: float, offset: float, pace: float) -> bool:
    """Whether a move only undoes the last departure. If so, it is expected from now on."""
    departure = stream.health.departure
    lately = max(th.SETTLING, 3 * (departure.ended - departure.began) * departure.was_accepted)
    if sign != -departure.sign or not 0 < stream.count - departure.ended < lately:
        return False
    if departure.was_accepted and abs(residual + departure.shift) < abs(departure.shift) / 2:
        departure.sign, departure.was_accepted = 0, False
        accept(stream, -departure.shift, pace, False)
        return True
    size = max(sign * residual, sign * (residual - offset))
    if departure.was_accepted or offset == 0 or size > 2 * departure.paged_distance:
        return False
    restart_means(stream.health.score, stream.health.score.means[0])
    return True
