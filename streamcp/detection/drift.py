"""Slow movement: one alert when the level leaves the band in which it has been seen.

While a drift goes on it widens the band in silence. So a long degradation alerts once, and a slow
cycle alerts in its first round and not again.
"""

from streamcp.compiled import kernel
from streamcp.detection.colour import standard_error, tabulate
from streamcp.detection.desk import Desk
from streamcp.detection.noise import threshold
from streamcp.detection.reports import announce, is_large_enough
from streamcp.detection.state import Band, Stream, Window
from streamcp.detection.window import FARTHEST, in_sensor_units, index_at, mean, slot_at

LEVEL_READINGS = 128
LAG = 8  # the newest readings are left out: a step among them is not this module's to report
SMALLEST = 1.5  # noise units
ANCHOR_LEVELS = 3.0  # independent levels averaged to place the band
SHORTEST_REST = 512  # readings without new ground after which a drift is over
EPOCH = 1 << 18  # readings


@kernel
def watch(stream: Stream, window: Window, desk: Desk) -> None:
    band, ledger = stream.band, stream.ledger
    length = min(desk.tuning.window // 2, LEVEL_READINGS)
    if stream.cleared - max(ledger.opened + LAG, desk.first) < length + LAG:
        return
    level = in_sensor_units(desk, mean(desk, desk.n - length - LAG, desk.n - LAG))
    if band.samples < ANCHOR_LEVELS:
        _anchor(band, level, (stream.cleared - stream.solved) / length)
    _forget(stream, level)
    side = 1 if level > band.high else -1 if level < band.low else 0
    if side != band.side or side == 0:
        middle = stream.cleared - LAG - length // 2
        band.side, band.onset_time = side, slot_at(window, middle).time
        band.onset_index = index_at(stream, window, middle)
    if band.trend != 0:
        _continue(stream, level)
    if side != 0 and side != band.trend:
        _test(stream, window, desk, level, length)


@kernel
def _test(stream: Stream, window: Window, desk: Desk, level: float, length: int) -> None:
    """The fit proposes a drift by ending outside the band; the mean level has to bear it out."""
    band, ledger, change = stream.band, stream.ledger, stream.ledger.change
    edge = band.high if band.side > 0 else band.low
    distance = min(band.side * (stream.level - edge), band.side * (level - edge)) / desk.unit
    if distance < SMALLEST or not is_large_enough(edge, level - edge, desk.tuning):
        return
    tabulate(stream.colour, desk)
    error = standard_error(desk, length, length)
    if distance < threshold(stream.noise, desk.tuning) * error:
        return
    now = index_at(stream, window, stream.count - 1)
    change.index, change.time = band.onset_index, band.onset_time
    change.earliest, change.latest = max(0, change.index - (now - change.index)), now
    change.before, change.after, change.is_drift = edge, level, True
    change.score = min(abs(level - edge) / desk.unit, FARTHEST) / error
    ledger.sign, ledger.opened, ledger.place = band.side, stream.cleared, ledger.floor
    announce(stream, window, desk, 0.0)


@kernel
def _continue(stream: Stream, level: float) -> None:
    band = stream.band
    if band.side == band.trend:
        _widen(band, level)
        band.advanced = stream.cleared
    elif stream.cleared - band.advanced > max(SHORTEST_REST, (band.advanced - band.began) // 2):
        band.trend = 0


@kernel
def follow(stream: Stream, desk: Desk) -> None:
    """Bring the band up to date with the open change, which has proved real."""
    band, ledger, change = stream.band, stream.ledger, stream.ledger.change
    if change.is_drift:
        if is_large_enough(change.before, change.after - change.before, desk.tuning):
            _anchor(band, change.before, 0.0)
            _widen(band, change.after)
            band.trend, band.began, band.advanced = ledger.sign, stream.cleared, stream.cleared
    elif band.samples > 0:
        # A step carries the band along: keep its edges as distances until the new level is known.
        inside = min(max(change.before, band.low), band.high)
        band.low, band.high = band.low - inside, band.high - inside
        band.samples, band.advanced = 0.0, stream.cleared
        is_repair = band.trend * (change.before - change.after) > (band.high - band.low) / 2
        if is_repair:
            band.trend = 0


@kernel
def _anchor(band: Band, level: float, weight: float) -> None:
    if band.samples == 0:
        band.low, band.high, band.samples = band.low + level, band.high + level, 1.0
        band.seen_low, band.seen_high = band.low, band.high
    elif band.low == band.high:
        band.samples += weight
        band.low = band.high = band.low + (level - band.low) * weight / band.samples


@kernel
def _widen(band: Band, level: float) -> None:
    band.low, band.high = min(band.low, level), max(band.high, level)


@kernel
def _forget(stream: Stream, level: float) -> None:
    """Give up the part of the band that the level has not visited for a whole epoch."""
    band = stream.band
    band.seen_low, band.seen_high = min(band.seen_low, level), max(band.seen_high, level)
    if stream.cleared // EPOCH != stream.solved // EPOCH:
        band.low = min(max(band.low, band.seen_low), band.high)
        band.high = max(min(band.high, band.seen_high), band.low)
        band.seen_low = band.seen_high = level
