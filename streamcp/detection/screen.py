"""Keeps spikes and bursts out of the fit.

A reading that leaps from the last one waits. If the stream comes back soon it was an excursion
and is replaced by the level; if not, it is passed on. How long "soon" is, each stream learns
from its own excursions.
"""

from streamcp.compiled import kernel
from streamcp.detection.desk import Tuning
from streamcp.detection.noise import learn_colour
from streamcp.detection.state import Screen, Stream, Window
from streamcp.detection.window import replace, slot_at

SHORTEST_LEVEL = 5  # readings; anything shorter is a spike
LONGEST_WAIT = 32


@kernel
def clear(stream: Stream, window: Window, tuning: Tuning) -> None:
    """Pass or replace the waiting readings, up to the first whose fate is still open."""
    screen = stream.screen
    gate = tuning.k[14] * stream.noise.scale
    while stream.cleared < stream.count:
        slot = slot_at(window, stream.cleared)
        leap = slot.value - screen.last
        if abs(leap) > gate:
            sign = 1 if leap > 0 else -1
            wait = patience(screen, sign, tuning)
            if _comes_back(stream, window, wait, sign, max(gate, abs(leap) / 2)):
                replace(slot, screen.fast)
                screen.run = screen.run + sign if screen.run * sign > 0 else sign
                _take(stream, screen.fast, tuning)
                continue
            if stream.count - stream.cleared <= wait:
                return
            screen.fast = slot.value
        if screen.run != 0:
            note_excursion(screen, 1 if screen.run > 0 else -1, abs(screen.run))
            screen.run = 0
        screen.last = slot.value
        _take(stream, slot.value, tuning)


@kernel
def _comes_back(stream: Stream, window: Window, wait: int, sign: int, distance: float) -> bool:
    value = slot_at(window, stream.cleared).value
    for later in range(stream.cleared + 1, min(stream.cleared + wait + 1, stream.count)):
        if sign * (value - slot_at(window, later).value) > distance:
            return True
    return False


@kernel
def _take(stream: Stream, value: float, tuning: Tuning) -> None:
    screen = stream.screen
    screen.fast += (value - screen.fast) / 4
    screen.slow += (value - screen.slow) / 16
    learn_colour(stream.noise, value, tuning)
    stream.cleared += 1
    if stream.cleared % 64 == 0:
        for side in range(2):
            screen.longest[side] *= 1 - 64 / tuning.k[15]
            screen.second[side] *= 1 - 64 / tuning.k[15]


@kernel
def patience(screen: Screen, sign: int, tuning: Tuning) -> int:
    """How many more readings a level in this direction has to last. One excursion is no habit."""
    habit = int(tuning.k[16] * (screen.second[int(sign > 0)] - tuning.k[17]))
    return max(SHORTEST_LEVEL - 1, min(habit, LONGEST_WAIT, tuning.window // 8))


@kernel
def note_excursion(screen: Screen, sign: int, length: int) -> None:
    side = int(sign > 0)
    screen.second[side] = max(screen.second[side], min(screen.longest[side], length))
    screen.longest[side] = max(screen.longest[side], length)
