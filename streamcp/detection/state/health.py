"""What is remembered about a stream for its problems: what is normal, and what is wrong now.

A *residual* is a reading less what was expected. A *slot* is half an hour of the day.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.detection.state.layout import Rough, Small, Tiny
from streamcp.readings import Floats, Ints

SLOTS, DAYS = 48, 22
HABIT_SLOTS, NEARBY = 8 * SLOTS, 8  # the lengths of two rings
DAILY, WEEKLY, YESTERDAY, EARLY, LATE, FLAT = range(6)  # forecasts; EARLY and LATE shift DAILY
FORECASTS = 6

# The first tests are the mean residual at each horizon: `SHORT` of them at every reading, the rest
# after each block. The next three are for sudden moves: a bend, and a step at two horizons.
MEANS, SHORT = 7, 4
BEND, ROUGHNESS, DROPOUTS = MEANS, MEANS + 3, MEANS + 4
TESTS = DROPOUTS + 1
MEAN_OF = np.array([0, 1, 2, 3, 4, 5, 6, 0, 0, 1, 3, 4])  # whose horizon each test has
HORIZONS = 3.0**MEAN_OF  # readings

USUAL, AWAY, RETURNING = range(3)
CITED = 3

# By position in `Watched`, and in the literals of `streamcp.problems`.
LEVEL_PROBLEM, NOISE_PROBLEM, STUCK_PROBLEM, SILENCE_PROBLEM = range(4)
OPENED, WORSENED, CLOSED = range(3)
RECOVERED, NEW_NORMAL, GONE = range(3)
RECENT, SEASON, BOUND = range(3)
MISSING_READINGS, NO_MESSAGES, INTERMITTENT = range(3)

Codes = NDArray[np.uint16]  # numbers in 16 bits: see `problems/codes.py`
Knots = tuple[float, float, float]  # a forecast for the slot before, a slot, and the one after


class Reading(NamedTuple):
    """The newest, as the score took it."""

    usual: float
    residual: float  # cut back if it is a lone outlier
    pace: float  # seconds between readings
    seconds: float  # since the last


class Baseline:
    """A straight line through the ordinary readings, by weights that fade."""

    level: float  # their mean, and their mean position
    centre: float
    slope: float  # for each reading; 0 unless it explains most of the spread
    reach: float  # how far past the centre the slope is trusted
    spread: float  # their standard deviation
    error: float  # that of their residuals over the scale of each slot, from the mean absolute one
    total: float  # of the block under way: the readings less `level`, and the squares of those
    squares: float
    misses: float  # and the absolute residuals
    count: Small
    blocks: Small
    variance: float  # of the positions
    covariance: float  # of positions and readings
    roughness: float
    crossings: Small  # of the line
    side: Tiny


class Day:
    PACKED = True

    origin: float  # taken off each slot
    number: Small  # since 1970, plus 1
    slots: Annotated[Codes, np.uint16, SLOTS]


class Calendar:
    """The last three weeks by the half hour, and what follows from them for the present slot."""

    slot: int  # since 1970
    knots: Annotated[Floats, float, 3]  # NaN unless the stream is seasonal
    low: float  # how far other plausible forecasts are below and above the chosen one
    high: float
    weight: float  # 1 over the slot's scale
    discount: float  # of scores, for what happens at this time on most days
    total: float  # of the slot's readings and absolute residuals, and their highest score
    misses: float
    peak: float
    count: Small
    is_troubled: bool
    chosen: Tiny
    frozen: Annotated[Ints, np.int64, 2]  # the slots of the latest departure
    known: Small  # slots behind `lasting`, and behind `scatter`
    scattered: Small
    mean_scatter: float
    forecasts: Annotated[Floats, float, FORECASTS]
    daily: Annotated[Floats, float, NEARBY]  # for the slots within an hour of this one
    lately: Annotated[Floats, np.float32, FORECASTS]  # each one's error, over hours and over days
    lasting: Annotated[Floats, np.float32, FORECASTS]
    scatter: Annotated[Codes, np.uint16, SLOTS]  # the mean absolute residual at each time of day
    habits: Annotated[NDArray[np.uint8], np.uint8, HABIT_SLOTS]  # the `peak` of recent slots
    days: Annotated[Sequence[Day], Day, DAYS]


class Score:
    """The running means that are tested, and each test's history: downwards, then upwards."""

    level: float  # the present score: of the level, of its long horizons alone, and of the noise
    lasting: Rough
    noise: Rough
    means: Annotated[Floats, float, MEANS]  # of the residuals
    excess: Annotated[Floats, float, MEANS]  # of what no forecast explains, over the slot's scale
    slope: float  # of the residuals
    outliers: Annotated[Floats, float, 3]  # the fading largest residual, the second and the third
    total: float  # of both kinds of residual, over the block under way
    total_excess: float
    count: Tiny
    lowest: Rough  # reading, if below zero
    weights: Annotated[Floats, np.float32, TESTS, 2]  # 1 over the limit; 0 until there is one
    peaks: Annotated[Floats, np.float32, TESTS, 2]
    roughness: float
    dropouts: float  # the share of readings with which a gap begins
    departures: float  # a fading count
    seen: int  # ordinary readings
    due: int  # `seen` at which the limits are next worked out
    lengths: Annotated[Ints, np.int16, TESTS]  # readings behind each peak
    typical: Annotated[Floats, np.float32, TESTS]  # the mean peak
    largest: Annotated[Floats, np.float32, TESTS, 2, 3]  # the fading three largest


class Departure:
    """The latest time that the level left what was expected. See `problems/level.py`."""

    phase: Tiny
    sign: Tiny
    mean: Tiny  # the running mean that last showed it
    severity: Tiny  # the least
    is_paged: bool
    was_accepted: bool
    onset: int  # positions
    began: int
    steady: int  # since which it has been in this phase, and large enough
    ended: int
    offset: float  # from the usual value to the level just before a sudden move
    distance: float  # from what was expected when it last showed, and that over the slot's scale
    scaled: float
    level: float  # the level then
    paged_at: int  # the position and the distance of its last page, or of its beginning
    paged_distance: float
    foreseen: float  # the most that this may yet become
    calm: Small  # readings since it seemed to be back
    lull: Small  # the longest calm that did not last
    was: float  # the mean distance before that calm, and during it
    left: float
    would_show: float  # what the running mean would have reached if it had not come back
    furthest: float  # the greatest distance, and the seconds since that grew
    held: float
    shift: float  # the mean residual


class ProblemState:
    """The open problem of one kind, or the last."""

    PACKED = True

    key: np.uint64  # makes the id
    index: int  # of its onset
    time: int
    expected: float
    level: float
    score: Rough  # the highest so far
    paged: int  # position of its last page
    held: Rough  # seconds since then, for noise and sticking
    change_keys: Annotated[NDArray[np.uint64], np.uint64, CITED]
    change_indices: Annotated[NDArray[np.uint32], np.uint32, CITED]  # the low bits
    changes: Tiny
    severity: Tiny
    basis: Tiny
    cause: Tiny  # of a silence
    sign: Tiny  # of a level
    is_open: bool


class Health:
    usual: float  # the value that is usual for the newest reading
    problems: Annotated[Sequence[ProblemState], ProblemState, 4]
    departure: Departure
    accepted: int  # position at which a state last became the new normal
    quiet: Small  # readings in a row at the usual noise
    baseline: Baseline
    score: Score
    calendar: Calendar
