"""What the streams of a fleet share: settings, scratch space, counts and outgoing reports."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from streamcp.detection.settings import MAX_WINDOW
from streamcp.detection.state import OCTAVES, Change
from streamcp.readings import Floats, Ints
from streamcp.solver.taut_string import WORK_PER_READING

DETECTED, CONFIRMED, RETRACTED = range(3)
MAX_REPORTS = 256
FULL_PULL = 32767  # a weight of 1, as the window stores it

_ROOM = MAX_WINDOW + 40  # not a power of two, or the columns would compete for cache lines
Column = Annotated[Floats, float, _ROOM]
Offsets = Annotated[Ints, np.int64, _ROOM]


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


@dataclass
class Counts:
    """What a fleet did. `readings` includes the missing, late and duplicate ones."""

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
    """Where one stream at a time is worked on."""

    tuning: Tuning
    tally: Counts
    position: int  # in the batch, of the reading being taken
    report_count: int

    # The cleared readings in order, in noise units about the newest.
    first: int  # position of y[0]
    n: int
    centre: float
    unit: float
    y: Column
    sums: Column  # sums[b] - sums[a] is the sum of y[a:b]

    # The fit: segment j is y[edges[j]:edges[j + 1]]. A pull is a jump's weight, with its sign.
    strength: float  # λn
    segments: int
    edges: Offsets
    pulls: Column
    levels: Column

    # By octave: the colour to judge by, and the variance of a block's mean.
    is_tabulated: bool
    colour: Annotated[Floats, float, OCTAVES + 1]
    wander: Annotated[Floats, float, OCTAVES + 1]

    ones: Column
    scratch: Column
    found: Offsets
    work: Annotated[Floats, float, WORK_PER_READING * _ROOM]
    reports: Annotated[Any, Report, MAX_REPORTS]
