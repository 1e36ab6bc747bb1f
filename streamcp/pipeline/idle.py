"""When to look for idle streams, going by record timestamps that cannot all be trusted.

Time is cut into steps of an eighth of the timeout. No single timestamp says what time it is:
a timeout has passed only once records have arrived in more than eight earlier steps. So a record
from the year 9999 is one step and no more, and so is an outage of any length.
"""

from itertools import pairwise
from typing import NamedTuple

from streamcp.readings import SECOND, Ints

_STEPS_PER_TIMEOUT = 8
_STEPS_REMEMBERED = 256


class Sweep(NamedTuple):
    """Before the reading at `position`, evict the streams whose last reading is behind both marks.

    The serial spares live streams from a clock that is set ahead. The time spares them from a
    backlog, in which weeks pass within a second.
    """

    position: int
    serial: int
    time: int


class IdleClock:
    """The steps in which records were seen, each with the serial number of its first reading."""

    def __init__(self, timeout: float) -> None:
        self._step_length = round(timeout * SECOND / _STEPS_PER_TIMEOUT)
        self.steps: dict[int, int] = {}

    def advance(self, times: Ints, first_serial: int) -> list[Sweep]:
        """Take the record time of each reading of a batch."""
        steps = times // self._step_length
        changes = (steps[1:] != steps[:-1]).nonzero()[0] + 1
        entered = [int(steps[0]), *steps[changes].tolist()]
        if self.steps.keys() >= set(entered):
            return []
        sweeps = []
        for position, step in zip([0, *changes.tolist()], entered, strict=True):
            if step in self.steps:
                continue
            if (past := self._a_timeout_before(step)) is not None:
                sweeps.append(Sweep(position, self.steps[past], past * self._step_length))
            self.steps[step] = first_serial + position
            if len(self.steps) > _STEPS_REMEMBERED:
                del self.steps[next(iter(self.steps))]
        return sweeps

    def _a_timeout_before(self, step: int) -> int | None:
        # One more than a timeout has, since `step` itself may be a stray.
        needed = _STEPS_PER_TIMEOUT + 1
        earlier = sorted(seen for seen in self.steps if seen < step)[-needed:]
        is_one_clock = all(b - a <= _STEPS_PER_TIMEOUT for a, b in pairwise([*earlier, step]))
        return earlier[0] if len(earlier) == needed and is_one_clock else None
