"""Keeps spikes and bursts out of the fit.

A reading that leaps from the last one waits. If the stream comes back soon it was an excursion
and is replaced by the level; if not, it is passed on. Each stream learns from its own excursions
how long "soon" is.
"""

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.colour import learn_colour
from streamcp.detection.state import Screen, Stream, Window
from streamcp.detection.window import replace, slot_at

GATE = 4.2  # noise units: three standard deviations of a difference
SHORTEST_LEVEL = 5  # readings; anything shorter is a spike
LONGEST_WAIT = 32
HABIT_MEMORY = 8192  # readings
FADE_EVERY = 64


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
            _pass(screen, slot.value)
        elif not _decide_leap(stream, window):
            return
        screen.fast += (slot.value - screen.fast) / 4
        screen.slow += (slot.value - screen.slow) / 16
        screen.slowest += (slot.value - screen.slowest) / 128
        learn_colour(stream.colour, slot.value, stream.noise.scale)
        stream.cleared += 1
        if stream.cleared % FADE_EVERY == 0:
            _fade_habits(screen)


@kernel
def _decide_leap(stream: Stream, window: Window) -> bool:
    """Pass or replace the first waiting reading. False if it is too early to say."""
    screen, scale = stream.screen, stream.noise.scale
    slot = slot_at(window, stream.cleared)
    leap = slot.value - screen.last
    sign = 1 if leap > 0 else -1
    stop = stream.cleared + 1 + patience(screen, sign, len(window))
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
    _pass(screen, slot.value)
    return True


@kernel
def _pass(screen: Screen, value: float) -> None:
    if screen.run != 0:
        note_excursion(screen, 1 if screen.run > 0 else -1, abs(screen.run))
    screen.last, screen.run = value, 0


@kernel
def patience(screen: Screen, sign: int, window_size: int) -> int:
    """How many more readings a leap in this direction has to last. One excursion is no habit."""
    habit = int(3 * (screen.second[int(sign > 0)] - 1))
    return max(SHORTEST_LEVEL - 1, min(habit, LONGEST_WAIT, window_size // 8))


@kernel
def note_excursion(screen: Screen, sign: int, length: int) -> None:
    side = int(sign > 0)
    screen.second[side] = max(screen.second[side], min(screen.longest[side], length))
    screen.longest[side] = max(screen.longest[side], length)


@kernel
def _fade_habits(screen: Screen) -> None:
    for side in range(2):
        screen.longest[side] *= 1 - FADE_EVERY / HABIT_MEMORY
        screen.second[side] *= 1 - FADE_EVERY / HABIT_MEMORY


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
