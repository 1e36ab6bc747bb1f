"""The problem of level: open during a breach of a bound, or a departure that is watched."""

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.changes import bounds
from streamcp.detection.changes.promises import severity_of_size
from streamcp.detection.problems import departure as departures
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.departure import ONGOING, distance_now
from streamcp.detection.problems.expectation import BAND, is_seasonal
from streamcp.detection.problems.messages import close, draft, page
from streamcp.detection.problems.score import loudness, mean_before, strongest
from streamcp.detection.problems.segment import (
    fit,
    last_segment,
    newest_level,
    residual_before,
    since_beyond,
)
from streamcp.detection.readings.window import index_at, oldest, raw, slot_at
from streamcp.detection.state.health import (
    AWAY,
    BEND,
    BOUND,
    HORIZONS,
    LEVEL_PROBLEM,
    MEAN_OF,
    NEW_NORMAL,
    NOISE_PROBLEM,
    RECENT,
    RECOVERED,
    SEASON,
    STUCK_PROBLEM,
    USUAL,
    Reading,
)
from streamcp.detection.state.stream import Change, Stream, Window
from streamcp.detection.state.workspace import ANGLE, CRITICAL, WARNING, Parameters, Workspace
from streamcp.detection.thresholds import FIRST_READINGS
from streamcp.readings import NO_TIME, SECOND


@kernel
def follow_level(stream: Stream, window: Window, work: Workspace, reading: Reading) -> None:
    health, problem = stream.health, stream.health.problems[LEVEL_PROBLEM]
    if health.departure.phase != USUAL:
        outcome = departures.follow(stream, reading, work.params)
        if outcome != ONGOING and not (outcome == NEW_NORMAL and bounds.breached(stream)):
            if health.departure.is_paged and not bounds.breached(stream):
                _close(stream, window, work, outcome, reading.pace)
            departures.end(stream, outcome, reading.pace, work.params)
    is_free = health.departure.ended < stream.count or departures.has_turned(stream, reading.pace)
    if health.departure.phase == USUAL and is_free and health.score.level >= work.params.min_score:
        _weigh_score(stream, window, work, reading)
    if problem.is_open:
        problem.score = max(problem.score, health.score.level)
    severity = bounds.breach_to_page(stream)
    if severity:
        _page_breach(stream, window, work, severity, reading.pace)
    if problem.is_open and not (health.departure.is_paged or bounds.breached(stream)):
        _close(stream, window, work, RECOVERED, reading.pace)
    if health.departure.phase == AWAY:
        _page_departure(stream, window, work, reading.pace)


@kernel
def _weigh_score(stream: Stream, window: Window, work: Workspace, reading: Reading) -> None:
    health, score, least = stream.health, stream.health.score, work.params.min_score
    down, down_score = strongest(health, -1)
    up, up_score = strongest(health, 1)
    sign, test = (1, up) if up_score > down_score else (-1, down)
    score.level, mean, offset = max(up_score, down_score), MEAN_OF[test], 0.0
    is_loud = health.problems[NOISE_PROBLEM].is_open or score.noise > th.HYSTERESIS * least
    if is_loud and work.params.watches_noise:
        least *= loudness(health)
    if score.level < least or health.problems[STUCK_PROBLEM].is_open:
        return
    fit(stream, window, work, reading.pace)
    before = mean_before(score, mean + 2) if test >= BEND else 0.0
    residual = last_segment(work, sign, before, score.means[mean])
    onset = since_beyond(work, sign, (before + residual) / 2, work.first)
    if test >= BEND:
        offset = sign * min(sign * residual_before(work, onset), sign * before)
        offset = sign * max(sign * offset, -BAND * health.baseline.error / health.calendar.weight)
        if sign * (score.means[mean] - offset) < sign * (score.means[mean] - before) / 2:
            return  # it has mostly just come back to the band
    elif onset == work.first:  # it began before what the fit can see
        onset = min(onset, stream.count - int(HORIZONS[mean]))
    onset = max(onset, stream.start, health.departure.steady - 1)
    _depart(stream, work, (sign, mean, onset), offset, reading.pace)


@kernel
def keep_promise(
    stream: Stream, window: Window, work: Workspace, change: Change, pace: float
) -> None:
    """A `critical_change` is a departure from the level before it, whatever its score."""
    health, sign = stream.health, 1 if change.after > change.before else -1
    if health.departure.phase == USUAL and health.accepted < stream.move.place:  # not a return
        health.score.means[1] = health.score.means[2] = change.after - health.usual
        onset = max(stream.move.place, stream.start)
        _depart(stream, work, (sign, 2, onset), change.before - health.usual, pace)
    if health.departure.phase == AWAY and health.departure.sign == sign:
        health.departure.severity = CRITICAL
        _page_departure(stream, window, work, pace)


@kernel
def _depart(
    stream: Stream, work: Workspace, found: tuple[int, int, int], offset: float, pace: float
) -> None:
    """`found` is its sign, the running mean that shows it, and its onset."""
    health, (sign, mean, onset) = stream.health, found
    residual = health.score.means[min(mean, 1)]
    past = max(
        bounds.past_bound(WARNING, -sign, health.usual, work.params),
        bounds.past_bound(CRITICAL, -sign, health.usual, work.params),
    )
    if past > health.baseline.spread and not is_seasonal(stream):  # all it has known is a breach
        departures.accept(stream, residual, pace, True)
    elif sign * (residual - offset) > 0 and not departures.is_return(
        stream, sign, residual, offset, pace
    ):
        departures.begin(stream, sign, mean, offset, health.usual)
        health.departure.onset = health.departure.steady = onset


@kernel
def _page_departure(stream: Stream, window: Window, work: Workspace, pace: float) -> None:
    health, departure = stream.health, stream.health.departure
    problem, distance = health.problems[LEVEL_PROBLEM], distance_now(stream, pace)
    distance = distance if departure.is_paged else max(distance, departure.distance)
    size = departures.least_distance(stream)
    severity = max(severity_of_size(size, work.params), departure.severity)
    if not (departure.is_paged or _is_wanted(stream, size, work.params)):
        return
    if not problem.is_open:
        _draft(stream, window, departure.onset, departure.sign, pace)
    elif problem.sign != departure.sign:  # the breach that it leaves is not yet over
        return
    elif severity <= problem.severity:
        if not (departure.is_paged and departures.has_worsened(stream, pace, work.params)):
            departure.is_paged = True  # a breach may have told of it
            return
        health.score.departures += 1
    departure.is_paged = True
    departures.note_page(stream, max(distance, departures.distance_by(stream, 0) * problem.is_open))
    _describe(stream, window, work, pace, 0 if problem.is_open else departure.mean)
    page(stream, window, work, LEVEL_PROBLEM, severity, health.score.level)


@inline_kernel
def _is_wanted(stream: Stream, distance: float, params: Parameters) -> bool:
    departure = stream.health.departure
    least = max(params.min_change, params.min_relative_change * abs(stream.health.usual))
    is_large = params.watches_level and distance >= least
    is_critical = departure.severity == CRITICAL or distance >= params.critical_change
    if not (is_large or is_critical):
        departure.steady = stream.count
        return False
    has_lasted = stream.count - departure.steady >= params.min_duration
    return has_lasted and params.direction != -departure.sign


@kernel
def _page_breach(
    stream: Stream, window: Window, work: Workspace, severity: int, pace: float
) -> None:
    """Each breach of a bound pages, whatever else is known."""
    health, problem = stream.health, stream.health.problems[LEVEL_PROBLEM]
    run = bounds.bounds_of(stream, severity)
    if problem.is_open and problem.sign != run.sign:
        if health.departure.is_paged:
            departures.end(stream, RECOVERED, pace, work.params)
        _close(stream, window, work, RECOVERED, pace)
    if not problem.is_open:
        draft(problem, run.first, run.since)
        problem.sign = run.sign
    problem.basis, problem.level = BOUND, run.total / run.run
    problem.expected = bounds.bound_at(severity, run.sign, work.params)
    bounds.note_page(stream, severity)
    page(stream, window, work, LEVEL_PROBLEM, severity, max(health.score.level, 1.0))


@kernel
def _draft(stream: Stream, window: Window, onset: int, sign: int, pace: float) -> None:
    problem, place = stream.health.problems[LEVEL_PROBLEM], max(onset, oldest(stream, window))
    time = slot_at(window, place).time
    time -= int((place - onset) * pace * SECOND) if time != NO_TIME else 0
    draft(problem, max(index_at(stream, window, place) - (place - onset), 0), time)
    problem.sign = sign


@kernel
def _describe(stream: Stream, window: Window, work: Workspace, pace: float, mean: int) -> None:
    health, problem = stream.health, stream.health.problems[LEVEL_PROBLEM]
    offset = health.departure.offset if health.departure.phase != USUAL else 0.0
    fit(stream, window, work, pace)
    residual = newest_level(work)
    if health.departure.phase == AWAY:
        residual = last_segment(work, health.departure.sign, offset, health.score.means[mean])
    problem.basis = SEASON if is_seasonal(stream) else RECENT
    problem.expected, problem.level = health.usual + offset, health.usual + residual
    if work.params.transform != ANGLE:  # an old residual on a steep expectation may be no reading
        low = high = raw(slot_at(window, stream.count - 1))
        for place in range(max(stream.count - FIRST_READINGS, stream.start), stream.count):
            value = raw(slot_at(window, place))
            low, high = min(low, value), max(high, value)
        problem.level = min(max(problem.level, low), high)


@kernel
def close_level(stream: Stream, window: Window, work: Workspace, outcome: int, pace: float) -> None:
    """By order."""
    departure = stream.health.departure
    _close(stream, window, work, outcome, pace)
    if departure.phase != USUAL:
        if departure.phase != AWAY:
            departure.shift = stream.health.score.means[2]
        departures.end(stream, outcome, pace, work.params)


@kernel
def _close(stream: Stream, window: Window, work: Workspace, outcome: int, pace: float) -> None:
    departure, problem = stream.health.departure, stream.health.problems[LEVEL_PROBLEM]
    _describe(stream, window, work, pace, departure.mean)
    end = stream.count - 1
    if outcome == RECOVERED and departure.is_paged:
        mark = departure.offset + problem.sign * departure.distance / 3
        earliest = departure.steady - 3 * int(HORIZONS[departure.mean])
        end = since_beyond(work, -problem.sign, mark, earliest)
    elif outcome == RECOVERED:
        end = max(stream.count - bounds.readings_inside(stream), work.first)
    bounds.forget_pages(stream)
    close(stream, window, work, LEVEL_PROBLEM, outcome, min(end, stream.count - 1))
