"""What a reading should be. The score, messages, plots and metrics all take it from here."""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import baseline, calendar
from streamcp.detection.problems.baseline import GAUSSIAN, usual_level
from streamcp.detection.problems.calendar import SLOT, SLOT_SECONDS, knots_at, scatter_at
from streamcp.detection.problems.codes import narrowed
from streamcp.detection.readings.transforms import TURN
from streamcp.detection.state.health import FLAT, MEANS, STUCK_PROBLEM, USUAL, Knots
from streamcp.detection.state.stream import Stream
from streamcp.detection.state.workspace import ANGLE, Parameters
from streamcp.detection.thresholds import UNTIMED_PACE
from streamcp.readings import NO_TIME, SECOND

BAND = 2.0  # standard deviations each side


@inline_kernel
def pace_of(stream: Stream, hold_interval: int) -> float:
    """Seconds between readings."""
    return (hold_interval or stream.intake.pace) * (1 / SECOND) or UNTIMED_PACE


@inline_kernel
def is_troubled(stream: Stream) -> bool:
    """Nothing is learned as normal meanwhile."""
    health = stream.health
    return health.departure.phase != USUAL or health.problems[STUCK_PROBLEM].is_open


@inline_kernel
def is_seasonal(stream: Stream) -> bool:
    return not math.isnan(stream.health.calendar.knots[1])


@inline_kernel
def residual_of(value: float, expected: float, params: Parameters) -> float:
    """A whole turn is no change."""
    residual = value - expected
    if params.transform == ANGLE:
        residual -= TURN * math.floor(residual / TURN + 0.5)
    return residual


@inline_kernel
def _on_line(stream: Stream, knots: Knots, time: int, position: int, pace: float) -> float:
    before, here, after = knots
    if math.isnan(here):
        return usual_level(stream.health.baseline, position)
    share = 0.0 if time == NO_TIME else time % SLOT * (1 / SLOT) + (pace / SLOT_SECONDS - 1) / 2
    return here + ((after if share > 0 else before) - here) * min(abs(share), 1.0)


@inline_kernel
def usual_now(stream: Stream, time: int, pace: float) -> float:
    """For the newest reading, which may begin a slot."""
    days = stream.health.calendar
    if time // SLOT != days.slot and time != NO_TIME:
        _turn_slot(stream, time // SLOT, pace)
    return _on_line(stream, (days.knots[0], days.knots[1], days.knots[2]), time, stream.count, pace)


@kernel
def _turn_slot(stream: Stream, slot: int, pace: float) -> None:
    health, days = stream.health, stream.health.calendar
    old = days.chosen if is_seasonal(stream) else FLAT
    if days.count:
        calendar.end_slot(days, health.baseline.error, pace, not is_troubled(stream))
    calendar.begin_slot(days, slot, usual_level(health.baseline, stream.count), pace)
    jump = days.forecasts[old] - days.forecasts[days.chosen if is_seasonal(stream) else FLAT]
    if abs(jump) > 0:  # taking another forecast is no move of the stream
        for k in range(MEANS):
            health.score.means[k] = narrowed(health.score.means[k] + jump)


@kernel
def usual_at(stream: Stream, time: int, position: int, pace: float) -> float:
    """For an earlier reading. `position` is the one after it."""
    days = stream.health.calendar
    knots = days.knots[0], days.knots[1], days.knots[2]
    if time != NO_TIME and time // SLOT != days.slot:
        knots = knots_at(days, time // SLOT, pace)
    return _on_line(stream, knots, time, position, pace)


@kernel
def expected_at(stream: Stream, time: int, position: int, pace: float) -> float:
    """The usual value. Within a sudden departure, moved to the level that it left."""
    departure, expected = stream.health.departure, usual_at(stream, time, position, pace)
    if departure.phase != USUAL or position <= departure.ended:
        expected += departure.offset * (position > departure.onset)
        expected -= departure.shift * (departure.was_accepted and not is_seasonal(stream))
    return expected


@kernel
def half_band(stream: Stream, time: int, pace: float) -> float:
    days, scatter = stream.health.calendar, 0.0
    if days.chosen != FLAT:
        scatter = scatter_at(days, days.slot if time == NO_TIME else time // SLOT, pace)
    return BAND * (GAUSSIAN * scatter or stream.health.baseline.error)


@kernel
def move_by(stream: Stream, shift: float, pace: float, is_afresh: bool) -> None:
    """Expect so much more from now on."""
    health, days = stream.health, stream.health.calendar
    health.accepted = stream.count
    health.baseline.level += shift
    if is_afresh:
        baseline.restart(health.baseline, health.usual + shift, stream.count)
    calendar.accept(days, shift, pace)
    if days.count:
        calendar.begin_slot(days, days.slot, usual_level(health.baseline, stream.count), pace)
