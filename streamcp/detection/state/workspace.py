"""What streams share: settings, scratch space, counts and outgoing notices."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from streamcp.detection.changes.outcomes import OUTCOMES
from streamcp.detection.settings import MAX_MISSING_VALUES, MAX_WINDOW
from streamcp.detection.state.health import ProblemState
from streamcp.detection.state.stream import Change
from streamcp.readings import Floats, Ints
from streamcp.solver.taut_string import WORK_PER_READING

DETECTED, CONFIRMED, RETRACTED = range(3)
INFO, WARNING, CRITICAL = range(3)
PLAIN, RATE, ANGLE = range(3)
READ, FLUSH, FALL_SILENT, ABANDON, ACCEPT = range(5)  # what the engine can do with a row
MAX_NOTICES = 1024
FULL_PULL = 32767  # a weight of 1, as the window stores it

_ROOM = MAX_WINDOW + 40  # not a power of two, or the columns would compete for cache lines
Column = Annotated[Floats, float, _ROOM]
Offsets = Annotated[Ints, np.int64, _ROOM]


class Parameters:
    """`Settings`, as compiled code needs them."""

    window: int
    hop: int
    penalty: int
    convexity: float  # σ over λn
    threshold: float  # a z-score
    caution: float  # the threshold over the default one
    min_change: float
    min_relative_change: float
    min_duration: int
    direction: int  # 0 for both
    noise: float  # 0 to learn it
    reorder_tolerance: int
    transform: int
    hold_interval: int  # 0 for none
    watches_level: bool
    watches_noise: bool
    watches_stuck: bool
    watches_silence: bool
    has_bounds: bool  # critical ones
    has_warning_bounds: bool
    finds_problems: bool
    min_score: float
    breach_after: float  # seconds; negative for the default
    silent_after: int  # 0 for none
    accept_after: float  # seconds; 0 for the default
    severity: int
    # What is not set is infinite.
    warning_change: float
    critical_change: float
    warning_below: float
    warning_above: float
    critical_below: float
    critical_above: float
    lowest_valid: float
    highest_valid: float
    missing_count: int
    missing_values: Annotated[Floats, float, MAX_MISSING_VALUES]


@dataclass
class Counts:
    """What a table did. `readings` includes the missing, late and duplicate ones."""

    readings: int
    missing: int
    late: int
    duplicate: int
    reordered: int
    clock_jumps: int
    solves: int
    rounds: int
    unconverged: int


class Notice:
    """An event, before it has its stream's name."""

    position: int  # in the batch
    status: int
    change: Change


class Bulletin:
    """A message about a problem, before it has its stream's name."""

    position: int  # in the batch
    kind: int
    status: int
    outcome: int
    spread: float
    index: int  # of the reading that caused it
    time: int
    end_index: int
    end_time: int
    problem: ProblemState


class Control:
    """What a table brings to the workspace, and takes away."""

    params: Parameters
    counts: Counts
    kinds: Annotated[Any, np.uint8, 4]  # the problems that ABANDON or ACCEPT is to close


class Workspace:
    """Where one stream at a time is worked on. The tables of a thread share one."""

    params: Parameters
    counts: Counts
    position: int  # in the batch, of the reading being taken
    notice_count: int
    bulletin_count: int
    outcomes: Annotated[Ints, np.int64, len(OUTCOMES)]  # of all the alarms of this thread

    # The cleared readings in order, in noise units about the newest.
    first: int  # position of y[0]
    stride: int  # readings in each y: 1, or BLOCK for the history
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
    means: Column  # of each segment's readings
    gives: Column  # by how much a pull of 1 moves its level

    fitted: Column  # each reading's level, for a problem

    draft: Change
    breach: Change
    ones: Column
    scratch: Column
    found: Offsets
    string: Annotated[Floats, float, WORK_PER_READING * _ROOM]
    notices: Annotated[Any, Notice, MAX_NOTICES]
    bulletins: Annotated[Any, Bulletin, MAX_NOTICES]
