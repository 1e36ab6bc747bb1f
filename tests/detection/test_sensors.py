"""What an operator can declare about a sensor."""

import numpy as np
import pytest

from streamcp import Detector
from tests.support.detecting import events, noisy


def test_declared_values_are_counted_as_missing():
    detector = Detector(missing_values=[85], valid_range=(-40, 125))
    detector.update([20, 85, -999, 126, 125])
    assert detector._table.take_counts().missing == 3


@pytest.mark.parametrize(("start", "turn"), [(350, 40), (10, -40), (0, 90)])
def test_angles_are_shown_within_a_turn_and_move_the_short_way(start, turn):
    y = (start + 4 * noisy(0, turn / 4)) % 360
    _, closing = events(y, transform="angle")
    assert closing.delta == pytest.approx(turn, abs=2)
    assert closing.after == pytest.approx((start + turn) % 360, abs=2)
    assert all(0 <= value <= 360 for value in (closing.before, *closing.context["value"]))


def test_a_meter_that_counts_down_has_a_negative_rate_through_its_refills():
    meter = 1e6 - np.cumsum(noisy(50, 50, 70))
    meter[700:] += 5e4
    _, closing = events(meter, transform="rate")
    assert closing.index == 1200
    assert (closing.before, closing.after) == pytest.approx((-50, -70), abs=1)


def test_a_value_reported_once_stands_for_as_long_as_it_held():
    y, times = noisy(50, 50), 60.0 * np.arange(1200)
    y[600], times[601:] = 0, times[601:] + 6 * 3600
    assert events(y, times) == []
    fall, rise = events(y, times, hold_interval=60, watch="all")[1::2]
    assert (fall.status, fall.index, fall.after) == ("confirmed", 600, 0)
    assert (rise.status, rise.index) == ("confirmed", 601)
    assert fall.detected_index == 601


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"valid_range": (5, 1)}, "lower end first"),
        ({"critical_below": 5, "critical_above": 1}, "must be under"),
        ({"critical_below": 90, "warning_below": 88}, "must be under warning_below"),
        ({"watch": ["levels"]}, "level"),
    ],
)
def test_settings_that_contradict_themselves_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Detector(**settings)
