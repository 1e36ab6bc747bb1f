"""Every setting, and the ways a Detector is called."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from streamcp import Detector
from streamcp.detection.settings import Settings
from streamcp.detection.table import StreamTable
from streamcp.readings import NO_TIME
from streamcp.solver.penalties import PENALTIES
from tests.support.detecting import (
    alerts,
    assert_each_alert_closes_once,
    changes,
    eventful,
    events,
    news,
    noisy,
)

Y = noisy(100, 108, 128, 120)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        *[({"penalty": penalty}, [600, 1200, 1800]) for penalty in PENALTIES],
        *[({"window": window}, [600, 1200, 1800]) for window in (32, 100, 4096)],
        ({"direction": "up"}, [600, 1200]),
        ({"direction": "down"}, [1800]),
        ({"min_change": 9}, [1200]),
        ({"min_change": 7.5}, [600, 1200, 1800]),
        ({"min_relative_change": 0.07}, [600, 1200]),
        ({"noise": 1}, [600, 1200, 1800]),
        ({"noise": 100}, []),
    ],
)
def test_which_changes_alert(settings, expected):
    assert [e.index for e in alerts(Y, **settings)] == changes(Y, **settings) == expected


@pytest.mark.parametrize("height", [4, 20])
@pytest.mark.parametrize("duration", [40, 128])
def test_min_duration_skips_both_edges_of_a_shorter_level(height, duration):
    y = noisy(0, 0, height)
    y[400 : 400 + duration - 10] += height
    (alert,) = alerts(y, min_duration=duration)
    assert (alert.index, alert.detected_index) == (1200, 1200 + duration - 1)


@pytest.mark.parametrize(
    "settings",
    [{"min_change": 4}, {"min_duration": 20}, {"direction": "up"}, {"false_alarm_interval": 100}],
)
def test_each_alert_closes_once_under_any_filter(settings):
    found = events(eventful(0, 200_000), **settings)
    assert len(found) > 400
    assert_each_alert_closes_once(found)


def test_a_drift_alerts_once_it_has_reached_min_change():
    y = noisy(0, each=4000) + 0.02 * np.maximum(np.arange(4000) - 1000, 0)
    (alert,) = news(y, min_change=10)
    assert alert.kind == "drift"
    assert 1500 < alert.detected_index < 1800


def test_severity_follows_the_size():
    found = alerts(noisy(0, 6, 18, 48), severity="info", warning_change=10, critical_change=20)
    assert [e.severity for e in found] == ["info", "warning", "critical"]


@pytest.mark.parametrize("period", [None, 10])
def test_rate_watches_a_counter_through_resets(period):
    counter = np.cumsum(noisy(50, 50, 70))
    counter[700:] -= counter[700] - 3
    times = None if period is None else period * np.arange(len(counter))
    _, confirmed = events(counter, times, transform="rate")
    assert confirmed.index == 1200
    assert confirmed.delta * (period or 1) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    "changed",
    [
        {"window": 32},
        {"window": 1000},
        {"min_change": 1e9},
        {"noise": 2},
        {"transform": "rate"},
        {"transform": "angle"},
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_new_settings_at_any_moment_repeat_and_lose_no_event(changed, seed):
    choices = [Settings(reorder_tolerance=5, watch="all"), Settings(**changed)]
    fleet, found = StreamTable(choices[0]), []
    row = fleet.add("s", {})
    for turn, batch in enumerate(np.array_split(eventful(seed), 31)):
        state, fleet = fleet.export(row), StreamTable(choices[turn % 2])
        row = fleet.adopt("s", {}, state)
        rows, times = np.full(len(batch), row), np.full(len(batch), NO_TIME)
        found += [event for _, event in fleet.advance(rows, times, batch)]
    assert found
    assert_each_alert_closes_once(found + fleet.flush(row))


@pytest.mark.parametrize("size", [0, 4, 500, -1])
def test_a_cut_state_is_refused(size):
    fleet = StreamTable(Settings())
    state = fleet.export(fleet.add("s", {}))
    with pytest.raises(ValueError, match="malformed"):
        fleet.adopt("s", {}, state[:size])


@pytest.mark.parametrize(
    "convert", [list, pd.Series, lambda y: y.astype(int), lambda y: y.repeat(2)[::2], np.ma.array]
)
def test_kinds_of_array(convert):
    y = np.round(10 * Y)
    assert events(convert(y)) == events(y)


@pytest.mark.parametrize(
    "spell",
    [
        lambda moment: moment,
        lambda moment: moment.timestamp(),
        lambda moment: moment.isoformat(),
        lambda moment: moment.astimezone(timezone(timedelta(hours=2))),
        lambda moment: np.datetime64(moment.replace(tzinfo=None), "ns"),
        pd.Timestamp,
    ],
)
def test_kinds_of_timestamp(spell):
    start = datetime(2026, 1, 1, microsecond=500_000, tzinfo=UTC)
    alert = alerts(Y, [spell(start + timedelta(seconds=i)) for i in range(len(Y))])[0]
    assert alert.time == "2026-01-01T00:10:00.500000Z"
    assert alert.detected_time == "2026-01-01T00:10:04.500000Z"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Detector(windw=5), "windw"),
        (lambda: Detector(hop=200), "more than half of window"),
        (lambda: Detector().update(np.ones((3, 2))), r"shape \(3, 2\)"),
        (lambda: Detector().update(["high"]), "high"),
        (lambda: Detector().update([1, 2], [0]), "2 values but 1 timestamps"),
        (lambda: Detector().update(1, 1.7e12), "seconds since 1970"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
