"""The outlier filter, which keeps spikes and bursts out of the fit and the tests.

A reading that leaps from the last one waits. If the stream comes back soon it was an outlier and
is replaced by the level; if not, it is passed on. "Soon" grows with the stream's usual bursts.
"""

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection import thresholds as th
from streamcp.detection.readings.window import raw, replace, slot_at
from streamcp.detection.state.stream import OutlierFilter, Stream, Window


@kernel
def start_filter(stream: Stream, window: Window) -> None:
    """Begin at the median of three early readings, in case the first is a spike."""
    a = slot_at(window, stream.start).value
    b = slot_at(window, stream.start + 2).value
    c = slot_at(window, stream.start + 4).value
    stream.outliers.last = stream.outliers.slow = max(min(a, b), min(max(a, b), c))


@inline_kernel
def clear_next(stream: Stream, window: Window) -> bool:
    """Pass or replace the first waiting reading. False if there is none, or its fate is open."""
    if stream.cleared == stream.count:
        return False
    outliers, slot = stream.outliers, slot_at(window, stream.cleared)
    is_near = abs(slot.value - outliers.last) <= th.GATE * stream.noise.scale
    if is_near or stream.bounds.owed or stream.warning_bounds.owed:
        _pass(outliers, slot.value)
    elif not _decide_leap(stream, window):
        return False
    outliers.slow += (slot.value - outliers.slow) / 16
    stream.cleared += 1
    return True


@kernel
def _decide_leap(stream: Stream, window: Window) -> bool:
    outliers, scale = stream.outliers, stream.noise.scale
    slot = slot_at(window, stream.cleared)
    leap = slot.value - outliers.last
    sign = 1 if leap > 0 else -1
    stop = stream.cleared + 1 + patience(outliers, sign, len(window))
    for later in range(stream.cleared + 1, min(stop, stream.count)):
        fall = sign * (slot.value - slot_at(window, later).value)
        # A fall far past the old level is a spike of its own, not a return.
        if max(th.GATE * scale, abs(leap) / 2) < fall < 3 * abs(leap):
            near = outliers.last
            replace(slot, min(max(outliers.slow, near - 2 * scale), near + 2 * scale))
            outliers.run = outliers.run + sign if outliers.run * sign > 0 else sign
            return True
    if stream.count < stop:
        return False
    _pass(outliers, slot.value)
    return True


@inline_kernel
def _pass(outliers: OutlierFilter, value: float) -> None:
    if outliers.run != 0:
        note_burst(outliers, 1 if outliers.run > 0 else -1, abs(outliers.run))
    outliers.last, outliers.run = value, 0


@kernel
def patience(outliers: OutlierFilter, sign: int, window_size: int) -> int:
    """How many more readings a leap in this direction has to last to pass."""
    usual = int(th.BURST_WAIT * (outliers.second_burst[int(sign > 0)] - 1))
    return max(th.SHORTEST_LEVEL - 1, min(usual, th.LONGEST_WAIT, window_size // 8))


@kernel
def note_burst(outliers: OutlierFilter, sign: int, length: int) -> None:
    longest, second, side = outliers.longest_burst, outliers.second_burst, int(sign > 0)
    second[side] = max(second[side], min(longest[side], length))
    longest[side] = max(longest[side], length)


@kernel
def fade_bursts(outliers: OutlierFilter, readings: int) -> None:
    for side in range(2):
        outliers.longest_burst[side] *= 1 - readings / th.BURST_MEMORY
        outliers.second_burst[side] *= 1 - readings / th.BURST_MEMORY


@kernel
def reinstate(window: Window, start: int, place: int, level: float, scale: float) -> bool:
    """Put back a new level's first readings, if a stray one made them look like a spike."""
    found = False
    for position in range(max(start, place - th.SHORTEST_LEVEL), place):
        slot = slot_at(window, position)
        if abs(raw(slot) - level) < min(abs(slot.value - level), th.GATE * scale):
            slot.value, slot.spike, found = raw(slot), 0.0, True
    return found
