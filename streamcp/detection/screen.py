"""Keeps spikes and bursts out of the fit.

A reading that leaps from the last one waits. If the stream comes back soon it was an excursion
and is replaced by the level; if not, it is passed on. `habits.py` says how long "soon" is.
"""

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.colour import learn_colour
from streamcp.detection.desk import Desk
from streamcp.detection.habits import FADE_EVERY, SHORTEST_LEVEL, fade, note_burst, patience
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import in_sensor_units, mean, raw, replace, slot_at

GATE = 4.2  # noise units: three standard deviations of a difference


@kernel
def start_screen(stream: Stream, window: Window) -> None:
    """Begin at the median of three early readings, in case the first is a spike."""
    a = slot_at(window, stream.start).value
    b = slot_at(window, stream.start + 2).value
    c = slot_at(window, stream.start + 4).value
    screen = stream.screen
    screen.last = screen.fast = screen.slow = screen.slowest = max(min(a, b), min(max(a, b), c))


@inline_kernel
def clear(stream: Stream, window: Window) -> None:
    """Pass or replace the waiting readings, up to the first whose fate is still open."""
    screen = stream.screen
    while stream.cleared < stream.count:
        slot = slot_at(window, stream.cleared)
        if abs(slot.value - screen.last) <= GATE * stream.noise.scale:
            _pass(stream, slot.value)
        elif not _decide_leap(stream, window):
            return
        screen.fast += (slot.value - screen.fast) / 4
        screen.slow += (slot.value - screen.slow) / 16
        screen.slowest += (slot.value - screen.slowest) / 128
        learn_colour(stream.colour, slot.value, stream.noise.scale)
        stream.cleared += 1
        if stream.cleared % FADE_EVERY == 0:
            fade(stream.habits)


@kernel
def _decide_leap(stream: Stream, window: Window) -> bool:
    """Pass or replace the first waiting reading. False if it is too early to say."""
    screen, scale = stream.screen, stream.noise.scale
    slot = slot_at(window, stream.cleared)
    leap = slot.value - screen.last
    sign = 1 if leap > 0 else -1
    stop = stream.cleared + 1 + patience(stream.habits, sign, len(window))
    for later in range(stream.cleared + 1, min(stop, stream.count)):
        fall = sign * (slot.value - slot_at(window, later).value)
        # A fall far past the old level is a spike of its own, not a return.
        if max(GATE * scale, abs(leap) / 2) < fall < 3 * abs(leap):
            replace(slot, min(max(screen.slow, screen.fast - scale), screen.fast + scale))
            screen.run = screen.run + sign if screen.run * sign > 0 else sign
            return True
    if stream.count < stop:
        return False
    if abs(leap) > 2 * GATE * scale:  # too far for the mean to catch up before it is needed
        screen.fast = slot.value
    _pass(stream, slot.value)
    return True


@kernel
def _pass(stream: Stream, value: float) -> None:
    screen = stream.screen
    if screen.run != 0:
        note_burst(stream.habits, 1 if screen.run > 0 else -1, abs(screen.run))
    screen.last, screen.run = value, 0


@kernel
def reinstate(window: Window, desk: Desk, place: int) -> bool:
    """Put back a new level's first readings, if a stray one made them look like a spike."""
    level, found = in_sensor_units(desk, mean(desk, place, desk.n)), False
    for position in range(desk.first + max(0, place - SHORTEST_LEVEL), desk.first + place):
        slot = slot_at(window, position)
        if abs(raw(slot) - level) < min(abs(slot.value - level), GATE * desk.unit):
            slot.value, slot.spike, found = raw(slot), 0.0, True
    return found


@inline_kernel
def is_stirring(stream: Stream) -> bool:
    """Whether two running means are about three standard deviations apart: worth a solve."""
    screen, ratio, scale = stream.screen, stream.colour.ratio, stream.noise.scale
    unsolved = stream.cleared - stream.solved
    if _exceeds(screen.fast - screen.slow, 0.9 * scale, ratio[3]):
        return unsolved >= 1
    if _exceeds(screen.slow - screen.slowest, 0.5 * scale, ratio[7]):
        return unsolved >= 4 and stream.ledger.sign == 0
    return False


@kernel
def _exceeds(gap: float, white_limit: float, colour: float) -> bool:
    return abs(gap) > white_limit > 0 and (gap / white_limit) ** 2 > colour
