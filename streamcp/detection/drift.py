"""Slow movement: one alert when the level leaves the band in which it has been seen.

While a drift goes on it widens the band in silence. So a slow cycle alerts in its first round and
not again, and a long degradation alerts once.
"""

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk
from streamcp.detection.noise import standard_error, threshold
from streamcp.detection.reports import MAX_SCORE, announce, conclude, is_large_enough
from streamcp.detection.state import Band, Stream, Window
from streamcp.detection.window import in_sensor_units, index_at, mean, slot_at

EPOCH = 1 << 18


@kernel
def watch(stream: Stream, window: Window, desk: Desk) -> None:
    band, ledger, tuning = stream.band, stream.ledger, desk.tuning
    length = min(tuning.window // 2, 128)
    if ledger.sign != 0 or stream.cleared - max(ledger.floor, desk.first) < length:
        return
    level = in_sensor_units(desk, mean(desk, desk.n - length, desk.n))
    fresh = (stream.cleared - stream.solved) / length
    if band.samples < tuning.k[39] and band.trend == 0:
        _anchor(band, level, fresh)
    _forget(stream, level)
    error = desk.unit * standard_error(desk, length, length)
    side = 1 if level > band.high else -1 if level < band.low else 0
    edge = band.high if side > 0 else band.low
    if side != band.side or side == 0:
        middle = stream.cleared - length // 2
        band.onset_index, band.onset_time = index_at(stream, window, middle), slot_at(window, middle).time
        band.side = side
    if band.trend != 0:
        if side == band.trend:
            _widen(band, level)
            band.advanced = stream.cleared
        elif stream.cleared - band.advanced > max(tuning.k[40], (band.advanced - band.began) // 2):
            band.trend = 0
    if side == 0 or side == band.trend:
        return
    margin = max(tuning.k[41] * threshold(stream.noise, tuning) * error, tuning.k[42] * desk.unit)
    proposed = side * (stream.level - edge) > margin
    if proposed and side * (level - edge) > margin and is_large_enough(edge, level, tuning):
        _raise(stream, window, desk, edge, level, error)


@kernel
def _anchor(band: Band, level: float, fresh: float) -> None:
    if band.samples == 0:
        band.low, band.high = band.low + level, band.high + level
        band.seen_low, band.seen_high = band.low, band.high
        band.samples = 1.0
    elif band.low == band.high:
        band.samples += fresh
        band.low = band.high = band.low + (level - band.low) * fresh / band.samples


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


@kernel
def _raise(stream: Stream, window: Window, desk: Desk, edge: float, level: float, error: float) -> None:
    band, ledger, change = stream.band, stream.ledger, stream.ledger.change
    now = stream.intake.index - 1
    change.index, change.time = band.onset_index, band.onset_time
    change.earliest, change.latest = max(0, change.index - (now - change.index)), now
    change.before, change.after, change.is_drift = edge, level, True
    change.score = min(abs(level - edge) / error, MAX_SCORE)
    ledger.sign, ledger.opened, ledger.place = band.side, stream.cleared, ledger.floor
    announce(stream, window, desk)


@kernel
def follow(stream: Stream, desk: Desk) -> None:
    """Bring the band up to date with the open change, which has proved real."""
    band, ledger, change = stream.band, stream.ledger, stream.ledger.change
    if change.is_drift:
        if is_large_enough(change.before, change.after, desk.tuning):
            if band.samples == 0:
                _anchor(band, change.before, 0.0)
            band.trend, band.began, band.advanced = ledger.sign, stream.cleared, stream.cleared
            _widen(band, change.after)
    elif band.samples > 0:
        # A step carries the band along: keep its edges as distances until the new level is known.
        inside = min(max(change.before, band.low), band.high)
        band.low, band.high, band.samples, band.trend = band.low - inside, band.high - inside, 0.0, 0
