"""What is remembered about a stream for its problems: what is normal, and what is wrong now.

A *tick* is a few readings, taken as their median. A *slot* is half an hour of the day.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.detection.state.layout import Rough, Small, Tiny
from streamcp.readings import Floats

SLOTS, DAYS = 48, 21
DAILY, WEEKLY, YESTERDAY, EARLY, LATE = range(5)  # the forecasts; the last two are DAILY, shifted
PROFILES, FORECASTS = 3, 5
RUNGS, RUN, PERIODS = 4, 4, 12
STAY = RUNGS  # the row of a ladder for what lasts: a stay on one side, or a CUSUM
JUMPS, CITED = 8, 3

# By position in `Watched`, and in the literals of `streamcp.problems`.
LEVEL_STORY, NOISE_STORY, STUCK_STORY, SILENCE_STORY = range(4)
OPENED, WORSENED, CLOSED = range(3)
RECOVERED, NEW_NORMAL, GONE = range(3)
RECENT, SEASON, BOUND = range(3)

Codes = NDArray[np.uint16]  # numbers in 16 bits: see `problems/codes.py`


class Tick(NamedTuple):
    value: float
    time: int  # of its middle
    seconds: float  # since the last
    readings: int  # in a tick, at this pace
    pace: float  # seconds between readings


class Baseline:
    """A straight line through the ticks outside problems, by weights that fade."""

    level: float  # the ticks' mean, and their mean position
    centre: float
    deviation: float  # their standard deviation
    variance: float  # of their positions
    covariance: float  # of the two, over `deviation`
    slope: float  # for each reading; 0 unless it explains most of the deviation
    ticks: Small
    crossings: Small  # of the line
    side: Tiny


class Ladder:
    """How far a stream has stayed from what was expected, for each of several durations."""

    steps: int
    stay: Small  # steps in a row on one side, with its sign
    total: Rough  # their CUSUM, for slots
    stays: Small  # that have ended
    span: Small  # steps in a period
    due: Small  # steps until this one ends
    seconds: Rough  # that it has lasted
    periods: Tiny
    is_grown: bool  # periods are as long as they get
    blocks: Annotated[Floats, np.float32, RUNGS, RUN]  # the latest means at each rung
    peak: Annotated[Floats, np.float32, RUNGS + 1, 2]  # of this period: downwards, upwards
    usual: Annotated[Codes, np.uint16, RUNGS + 1, 2]  # from `peaks`
    peaks: Annotated[Codes, np.uint16, RUNGS + 1, 2, PERIODS]


class Day:
    PACKED = True

    origin: float  # taken off each slot
    number: Small  # since 1970, plus 1
    slots: Annotated[Codes, np.uint16, SLOTS]


class Calendar:
    """The last three weeks by the half hour, and the forecasts for today."""

    slot: int  # since 1970: the latest
    total: float  # of its ticks
    ticks: Small  # 0 once it has ended
    today: Small  # its `number`
    origin: float  # of today's profiles
    known: Small  # slots that were forecast
    resting: Small  # slots for which no forecast is trusted
    error: Rough  # the mean absolute residual
    amplitude: Rough  # the mean absolute deviation of the forecast from its daily mean
    chosen: Tiny  # the forecast in use
    has_pattern: bool
    lately: Annotated[Floats, np.float32, FORECASTS]  # each one's error, over hours and over days
    lasting: Annotated[Floats, np.float32, FORECASTS]
    lean: Annotated[Floats, np.float32, FORECASTS]  # how far each has been out, in `scatter`s
    profiles: Annotated[Codes, np.uint16, PROFILES, SLOTS]
    scatter: Annotated[Codes, np.uint16, SLOTS]  # the mean absolute residual at each slot
    days: Annotated[Sequence[Day], Day, DAYS]


class Story:
    """The open problem of one kind, or the last."""

    PACKED = True

    key: np.uint64  # makes the id
    index: int  # of its onset
    time: int
    expected: float
    level: float
    paged: int  # position of its last message
    change_keys: Annotated[NDArray[np.uint64], np.uint64, CITED]
    change_indices: Annotated[NDArray[np.uint32], np.uint32, CITED]  # the low bits
    changes: Tiny
    severity: Tiny
    basis: Tiny
    is_open: bool


class Course:
    """How the problem of level has gone. Distances are from the expected level, its way."""

    began: int  # position at which it opened
    offset: float  # from the baseline to what was expected when it did
    told: float  # the distance at its last page
    worst: float
    extreme: float  # the furthest level
    solved: int  # position of the last fit
    sign: Tiny
    is_seasonal: bool
    was_accepted: bool  # it closed as the new normal
    has_breached: bool  # it has paged for a bound
    jumps: Tiny  # the last fit's newest, as readings before `solved`, with their pulls
    ages: Annotated[Any, np.int16, JUMPS]
    pulls: Annotated[Any, np.int16, JUMPS]


class Health:
    due: int  # position at which the tick ends
    ticked: int  # position and time of the last tick
    time: int
    lead: float  # the spread when the latest move was announced; NaN if it cannot open a problem
    held: Annotated[Floats, float, 4]  # seconds for which each kind's new state has held
    unrest: Rough  # a fading count of pages
    calm: Small  # ticks in a row at the usual noise
    baseline: Baseline
    course: Course
    stories: Annotated[Sequence[Story], Story, 4]
    by_ticks: Ladder
    by_slots: Ladder
    calendar: Calendar
