"""What the streams of a fleet share: settings, scratch space, counts and outgoing reports."""

from typing import Annotated, Any

import numpy as np

from streamcp.detection.settings import MAX_WINDOW
from streamcp.detection.state import SCALES, Change
from streamcp.readings import Floats, Ints
from streamcp.solver.taut_string import WORK_PER_READING

DETECTED, CONFIRMED, RETRACTED = range(3)
MAX_REPORTS = 256

_ROOM = MAX_WINDOW + 40  # not a power of two, or the columns would compete for cache lines
Column = Annotated[Floats, float, _ROOM]


class Tuning:
    """`Settings`, as compiled code needs them."""

    window: int
    hop: int
    penalty: int
    convexity: float  # σ over λn
    threshold: float  # in standard errors
    min_change: float
    min_relative_change: float
    min_duration: int
    direction: int  # 0 for both
    noise: float  # 0 to learn it
    reorder_tolerance: int
    rate: bool
    k: Annotated[Floats, float, 64]


class Tally:
    readings: int
    missing: int
    late: int
    duplicate: int
    reordered: int
    clock_jumps: int
    solves: int
    rounds: int
    unconverged: int


class Report:
    position: int  # in the batch
    status: int
    change: Change


class Desk:
    """One stream's window laid out in order, in noise units about its newest value."""

    first: int  # position of y[0]
    n: int
    centre: float
    unit: float
    y: Column
    sums: Column  # sums[k] is the sum of y[:k]
    x: Column
    weights: Column
    odds: Column
    work: Annotated[Floats, float, WORK_PER_READING * _ROOM]
    jumps: Annotated[Ints, np.int64, _ROOM]  # where the fit proposes a change
    jump_count: int
    colour: Annotated[Floats, float, SCALES + 1]
    wander: Annotated[Floats, float, SCALES + 1]
    tuning: Tuning
    tally: Tally
    position: int  # in the batch, of the reading being taken
    reports: Annotated[Any, Report, MAX_REPORTS]
    report_count: int
