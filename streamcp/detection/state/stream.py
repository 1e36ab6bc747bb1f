"""Everything that is remembered about a stream.

These layouts are what snapshots store: changing one needs a new format in `migration.py`.
A *position* counts the readings that entered the window; an *index* also counts missing ones.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from streamcp.detection.state.health import Health
from streamcp.detection.state.layout import Rough, Small, Tiny
from streamcp.readings import Floats

NO_MOVE, AT_REST, UNDER_WAY, ON_TRIAL, RETRIAL = range(5)

HORIZONS = np.array([1, 2, 4, 8, 16, 24, 32, 48, 64, 96, 128, 256])  # readings
STRIDES = np.array([1, 4, 32])  # readings between the running sums of each tier
RING = 64  # running sums in a tier
BLOCK, BLOCKS = 32, 32  # the history: readings in a block, and blocks kept
PRECEDENTS = 20
MARKS = 64


class Slot:
    """One reading in the window, or the mean of one block in the history."""

    PACKED = True

    value: float  # with an outlier replaced by the level around it
    time: int
    index: Annotated[int, np.uint32]  # the low bits
    spike: Rough  # what was taken off, for display
    pull: Annotated[int, np.int16]  # the signed weight of the fit's jump to it; 0 for none


class Held:
    """A reading that waits to be put in order."""

    value: float
    time: int
    arrival: int


# Rings of Slot and lists of Held.
Window = Any
Queue = Any


class Intake:
    """The stream's clock, and what else is needed before a reading enters the window."""

    arrivals: int
    index: int  # of the next reading
    time: int  # of the newest reading
    prior_time: int  # of the one before it
    late_time: int  # of the last reading that was refused
    skipped: Annotated[NDArray[np.int64], np.int64, 2]  # the times around a gap that may be filled
    digest: np.uint64  # of every reading so far
    pace: Rough  # a running median of the time between readings
    quick: Small  # readings in a row that came far sooner
    held: Small
    late_run: Small  # late readings in a row that look like a clock set back
    replaying: bool


class Transform:
    """What `rate` and `angle` need of earlier readings."""

    counter: float  # the last value, and its time and index
    counter_time: int
    counter_index: int
    last: float  # the last rate, or the running mean of the unwrapped angle
    falls: Small  # by how much a counter's recent falls outnumber its rises
    wraps: bool  # it has been seen to wrap at 32 bits


class Noise:
    """The noise in one reading."""

    scale: float  # standard deviation, from successive differences
    settled: float  # the same, but slow to rise
    finest: float  # the smallest difference seen
    resolution: float  # the same, once there have been two
    last: float
    slope: float  # the last difference
    surprise: float  # recent squared differences, in units of the expected
    samples: float  # behind `scale`
    sentinel: float  # NaN for none
    lowest: float  # raw readings, among which a sentinel would be
    highest: float


class OutlierFilter:
    """Tells spikes and bursts from new levels."""

    last: float  # the last value that passed
    slow: float  # a running mean of the cleared values
    run: Small  # readings just replaced, signed by their direction
    longest_burst: Annotated[Floats, np.float32, 2]  # downwards and upwards, in readings
    second_burst: Annotated[Floats, np.float32, 2]


# The largest few past peaks of some statistic, largest first, as logarithms.
Peaks = Annotated[Floats, np.float32, 3]


class Horizon:
    """What is known of the contrast at one length."""

    peak: float  # of the swing under way, with its sign
    notable: float  # the least peak that could become a record
    peaks: Annotated[Floats, np.float32, 2, 3]
    # Moments of the newest mean's move (y) and of the one before (x), in noise units.
    xx: Rough
    xy: Rough
    yy: Rough  # twice the Allan variance
    x: Rough  # the newest sample, not yet learned; NaN for none
    y: Rough
    gain: Rough  # the share of x that is expected in y
    error: Rough  # the contrast's standard deviation
    weight: Rough  # samples behind the moments
    blocks: Rough  # lengths of this horizon that the records have seen
    swing: Small  # readings since the swing began
    least: Rough  # no limit is lower, in noise units
    rest: Annotated[int, np.uint32]  # low bits of the position until which it raises no alarm


class Alarm:
    """A contrast that has passed its limit and is yet to be judged."""

    excess: float  # over the limit; 0 for no alarm
    contrast: float
    error: float  # its standard error on unit white noise
    slope: float  # expected of the stream, per reading
    position: int
    due: int
    horizon: Small
    baseline: Small  # readings that the contrast leaned on
    is_partial: bool  # a change or the stream's start cut the baseline short


class Contrasts:
    """Running sums of the cleared readings, less their steps, and a test at each horizon."""

    since: int  # position from which the sums and the history are known
    floor: int  # position of the last change, before which no test looks
    origin: float  # taken off each reading, to keep the sums exact
    total: float
    crowding: float  # a fading count of recent changes
    alarm: Alarm
    horizons: Annotated[Sequence[Horizon], Horizon, len(HORIZONS)]
    sums: Annotated[Floats, float, len(STRIDES), RING]


class Envelope:
    """The range over which the level wanders. Each pair is low, then high."""

    edge: Annotated[Floats, float, 2]
    seen: Annotated[Floats, float, 2]  # beyond the edge, and not yet part of the range
    left: Annotated[NDArray[np.int64], np.int64, 2]  # position when last far from that edge
    ground: Annotated[Floats, float, 2]  # all levels, whatever steps lie between them
    born: int  # position from which the stream has been alive


class Change:
    """A change as it will be reported."""

    key: np.uint64  # with `detected_index` and the stream's name, makes the id
    index: int
    time: int
    earliest: int
    latest: int
    detected_index: int
    detected_time: int
    before: float
    after: float
    score: float
    continued_key: np.uint64
    continued_index: int  # -1 if it continues nothing
    kind: Tiny
    severity: Tiny
    routine: bool


class Trial:
    """The test of a move on fresh readings."""

    opened: int  # position at which the move was found, or last announced again
    deadline: int  # for the verdict
    proved: bool  # fresh readings have borne it out
    announced: bool  # its alert is open
    announced_kind: Tiny


class Move:
    """The latest change in level, from its onset until the next one. See `changes/move.py`."""

    state: Tiny
    sign: Tiny  # 0 for no move
    is_sharp: bool
    is_wander: bool  # routine, though no precedent ended just here
    is_recovery: bool  # it undoes a change that has only just been announced
    duration: Small  # readings that it took to be found; 0 for a step
    change: Change
    trial: Trial
    start: int  # position of its baseline
    place: int  # of its onset
    furthest: float  # the level that it has reached, and the position at which it did
    advanced: int
    landing: float  # the level when it was found
    told: float  # the distance last announced; 0 if none was
    last_time: int  # of the last confirmed change


class Stay:
    """The state that the last large step led to. Far smaller moves do not end it."""

    change: Change
    began: int  # a position; 0 for no state
    overdue: int  # the position at which it has lasted too long; 0 for never
    precedent: Tiny  # its entry; -1 while it is the latest move


class Promises:
    """What `critical_change` goes by. Each pair is for a fall, then a rise."""

    anchor: Annotated[Floats, float, 2]  # the level from which a move that way is measured
    anchored: Annotated[NDArray[np.int64], np.int64, 2]  # its position


class Bounds:
    """Where the readings are against a pair of bounds: -1 is below, 1 above and 0 inside."""

    sign: Tiny  # of the latest readings in a row, then their count, first index and time, and sum
    run: int
    first: int
    since: int
    total: float
    has_lasted: bool  # past the bound, for long enough to count
    owed: Tiny  # they are due an alert
    breach: Tiny  # from that alert until they are well inside again
    paged: Tiny  # from a page until they have clearly been away
    key: np.uint64  # of the alert


class Precedent:
    """A past move."""

    PACKED = True

    low: float  # the levels at which it landed and then stayed
    high: float
    size: Rough  # a logarithm
    stay: Rough  # readings until the next move
    minute: Annotated[int, np.int32]  # since 1970; negative without a time
    position: Annotated[int, np.uint32]  # the low bits
    duration: Annotated[int, np.int16]
    sign: Tiny  # 0 for an empty entry


class Loudness:
    """How rough the raw readings are, in blocks."""

    last: float  # the last two of them
    prior: float
    roughness: float  # sum over the block under way
    latest: float  # of the last block
    usual: float
    before: float  # `usual` when the CUSUM left zero
    total: float  # of the blocks since then, and their count
    blocks: Small
    cusum: Rough
    peak: Rough
    variance: Rough  # of a block's log ratio
    weight: Rough  # blocks behind `usual`
    peaks: Peaks


class Runs:
    """Equal readings in a row."""

    value: float
    length: Small
    needed: Small  # for this run to be stuck
    moves: Small  # changes of value, counted until there are enough
    repeats: Rough  # the share of readings that equal the last
    peaks: Peaks


class Gap:
    """Missing readings in a row, and the latest silence. See `quality/silence.py`."""

    length: int
    is_silent: bool
    cause: Tiny
    onset_index: int
    onset_time: int
    since: int  # the time of the first
    alerted_at: int  # the length at which it raised an alert; 0 until then
    peaks: Peaks


class QualityAlert:
    """The open change of kind `noise`, `stuck` or `silence`."""

    deadline: int  # 0 for none
    change: Change


class Stream:
    """Everything but the window. What every reading touches comes first."""

    start: int  # position of the oldest reading that may be used
    cleared: int  # position of the first reading that the outlier filter has not passed
    count: int  # position of the next reading
    solved: int  # `cleared` at the last solve
    block: float  # sum of the history's block under way
    intake: Intake
    noise: Noise
    outliers: OutlierFilter
    runs: Runs
    gap: Gap
    loudness: Loudness
    contrasts: Contrasts
    level: float
    sensitivity: float
    alerts: int  # raised so far
    transform: Transform
    quality: QualityAlert
    envelope: Envelope
    move: Move
    stay: Stay
    promises: Promises
    bounds: Bounds  # the critical ones
    warning_bounds: Bounds
    precedents: Annotated[Sequence[Precedent], Precedent, PRECEDENTS]
    history: Annotated[Window, Slot, BLOCKS]
    marks: Annotated[NDArray[np.uint32], np.uint32, MARKS]  # fingerprints of older readings
    health: Health
