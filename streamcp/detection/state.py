"""Everything that is remembered about a stream.

These layouts are what snapshots store: changing one needs a new format version and a migration.
A *position* counts the readings that entered the window; an *index* also counts missing ones.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from streamcp.readings import Floats

OCTAVES = 11  # noise is learned on blocks of 1, 2, 4 ... 1024 readings
MARKS = 64

Small = Annotated[int, np.int32]


class Slot:
    """One reading in the window."""

    value: float  # with a spike replaced by the level around it
    time: int
    index: Annotated[int, np.uint32]  # the low bits
    spike: Annotated[float, np.float32]  # what was taken off, for display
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
    digest: np.uint64  # of every reading so far
    counter: float  # for `transform: rate`: the last value, and its time and index
    counter_time: int
    counter_index: int
    held: Small
    late_run: Small  # late readings in a row that look like a clock set back
    replaying: bool


class Noise:
    """The noise in one reading."""

    scale: float  # standard deviation, from successive differences
    resolution: float  # the smallest difference seen
    last: float
    surprise: float  # recent squared differences, in units of the expected
    samples: float  # behind `scale`


class Colour:
    """The noise in the means of blocks, with an entry per octave of block length."""

    run: int  # readings since the blocks were last restarted
    block: Annotated[Floats, float, OCTAVES]  # mean of the last whole block
    ratio: Annotated[Floats, np.float32, OCTAVES]  # Allan variance over that of white noise
    pending: Annotated[Floats, np.float32, OCTAVES]  # its newest sample, not yet learned
    weight: Annotated[Floats, np.float32, OCTAVES]  # samples behind it


class Screen:
    """Tells spikes and bursts from new levels."""

    last: float  # the last cleared value
    fast: float  # running means of the cleared values
    slow: float
    slowest: float
    run: Small  # readings just replaced, signed by their direction


class Habits:
    """Recent excursions, in readings. All of it fades with time."""

    longest_burst: Annotated[Floats, np.float32, 2]  # downwards and upwards
    second_burst: Annotated[Floats, np.float32, 2]
    longest_swing: Annotated[float, np.float32]
    swings: Annotated[float, np.float32]


class Change:
    """A change as it will be reported."""

    key: np.uint64  # with the stream's name, makes the id
    index: int
    time: int
    earliest: int
    latest: int
    detected_index: int
    detected_time: int
    before: float
    after: float
    score: float
    detected_delta: float
    is_drift: bool


class Ledger:
    """The open change, and the edge of settled history."""

    change: Change
    floor: int  # position of the last settled change
    place: int  # position of the open change
    opened: int  # position at which it was found
    last_time: int  # of the last confirmed change
    sign: int  # of the open change; 0 for none
    floor_sign: Small
    announced: bool  # its alert has gone out
    announced_drift: bool  # as a drift


class Band:
    """The levels at which the stream has been seen, for drifts slower than the window."""

    low: float
    high: float
    seen_low: float  # over the current epoch
    seen_high: float
    samples: float  # behind the band's place; 0 when it has to be placed anew
    onset_index: int  # where the level was last on the other side
    onset_time: int
    began: int  # positions at which the drift under way began and last gained ground
    advanced: int
    side: Small
    trend: Small  # direction of the drift under way


class Stream:
    """Everything but the window. What every reading touches comes first."""

    start: int  # position of the oldest reading that may be used
    cleared: int  # position of the first reading that the screen has not passed
    count: int  # position of the next reading
    solved: int  # `cleared` at the last solve
    due: int  # `cleared` at which to solve next
    level: float
    intake: Intake
    noise: Noise
    screen: Screen
    colour: Colour
    habits: Habits
    ledger: Ledger
    band: Band
    marks: Annotated[NDArray[np.uint32], np.uint32, MARKS]  # fingerprints of older readings
