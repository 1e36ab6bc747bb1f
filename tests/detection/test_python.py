"""The Python interface: `sensitivity`, `context`, `Fleet`, pandas, and a reading at a time."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks.scenarios import autoregressive
from streamcp import Detector, Fleet, mean_filter, segment
from tests.support.detecting import eventful, events, noisy

Y = noisy(100, 108)
DAYS = pd.date_range("2020-01-01", periods=len(Y))


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_a_step_well_over_the_sensitivity_alerts_and_one_well_under_does_not(correlation):
    heard = []
    for seed in range(20):
        y, detector = 3 * autoregressive(np.random.default_rng(seed), 3400, correlation), Detector()
        detector.update(y[:3000])
        steps = [y[3000:] + share * detector.sensitivity for share in (0.3, 1.7)]
        heard.append([bool(pickle.loads(pickle.dumps(detector)).update(step)) for step in steps])
    under, over = np.mean(heard, axis=0)
    assert under <= 0.15
    assert over >= 0.9


def test_sensitivity_is_unknown_at_first_and_never_under_min_change():
    detector = Detector(min_change=50)
    detector.update(Y[:10])
    assert detector.sensitivity is None
    detector.update(Y[10:100])
    assert detector.sensitivity == 50


def test_context_holds_the_readings_around_the_change():
    for event in events(Y, 10.0 * np.arange(len(Y))):
        index, time, value = event.context.values()
        assert index[0] < event.index - 20 < event.detected_index <= index[-1]
        assert (value, time) == (Y[index].tolist(), [10.0 * i for i in index])
    assert events(Y)[0].context["time"] is None
    assert events(Y, context=False)[0].context is None


def test_the_context_of_a_long_drift_reaches_beyond_the_window():
    event = events(noisy(0, each=2000) + 0.02 * np.maximum(np.arange(2000) - 1000, 0))[-1]
    index = event.context["index"]
    assert index == sorted(set(index))
    assert 30 < len(index) <= 100
    assert index[0] < event.index < event.detected_index - 256


def test_a_reading_at_a_time_gives_the_same_events():
    y, times, detector = eventful(0), 1.7e9 + 0.1 * np.arange(3000), Detector(watch="all")
    found = [
        e for pair in zip(y.tolist(), times.tolist(), strict=True) for e in detector.update(*pair)
    ]
    assert found + detector.flush() == events(y, times, watch="all")


def test_a_fleet_gives_each_stream_the_events_of_a_detector():
    series = {f"s{seed}": eventful(seed) for seed in range(5)}
    names, values = np.tile(list(series), 3000), np.array(list(series.values())).T.ravel()
    fleet = Fleet(min_change=2)
    found = fleet.update(names[:7001], values[:7001])
    fleet = pickle.loads(pickle.dumps(fleet))
    found += fleet.update(names[7001:], values[7001:]) + fleet.flush()
    for name, y in series.items():
        assert [e for e in found if e.stream == name] == events(y, stream=name, min_change=2)
    assert Fleet().update("one", Y) == events(Y, stream="one")
    with pytest.raises(ValueError, match="2 values but 1 streams"):
        fleet.update(["a"], [1, 2])


def test_detectors_run_side_by_side_in_threads():
    series = [eventful(seed, 30_000) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(events, series)) == list(map(events, series))


def test_a_detector_takes_little_memory():
    Detector().update(Y)
    tracemalloc.start()
    detectors = [Detector() for _ in range(100)]
    size = tracemalloc.get_traced_memory()[0] / len(detectors)
    tracemalloc.stop()
    assert size < 32_000


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        DAYS.to_period("D"),
        [date(2020, 1, 1) + timedelta(days=n) for n in range(len(Y))],
    ],
)
@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
def test_a_time_index_gives_the_times(index, kind):
    assert events(kind(Y, index=index))[0].time == "2021-08-23T00:00:00Z"


@pytest.mark.parametrize("dtype", ["Float64", object])
def test_pandas_missing_values_are_missing(dtype):
    series = pd.Series([pd.NA, *Y[1:]], dtype=dtype)
    assert events(series) == events(np.r_[np.nan, Y[1:]])


@pytest.mark.parametrize("fit", [segment, mean_filter])
def test_a_fit_keeps_the_index(fit):
    assert fit(pd.Series(Y, DAYS)).index.equals(DAYS)
    assert fit(Y).index is None


def test_readings_out_of_order_give_a_warning():
    with pytest.warns(RuntimeWarning, match="1199 of 1200 readings.*oldest first"):
        Detector().update(pd.Series(Y, DAYS)[::-1])
    detector = Detector()
    detector.update(1.0, 10.0)
    detector.update(1.0, 11.0)
    with pytest.warns(RuntimeWarning, match="1 of 1 readings"):
        detector.update(1.0, 5.0)


def test_a_large_fleet_gives_events_in_the_order_of_their_readings():
    order = np.random.default_rng(0).permutation(40)
    events = Fleet().update(np.tile(order, 200), np.repeat([20.0, 25.0], 4000))
    assert [e.stream for e in events] == [str(number) for number in order] * 2


def test_a_list_of_names_may_be_changed_between_calls():
    fleet, names = Fleet(), ["a", "b"]
    for _ in range(100):
        assert fleet.update(names, [20, 7]) == []
    names.reverse()
    found = [event for _ in range(10) for event in fleet.update(names, [7, 25])]
    assert [(e.stream, e.before, e.after) for e in found] == [("a", 20, 25)]


@pytest.mark.parametrize(
    "names", [np.array(["7", "8"]), np.array([7, 8]), np.array([7, 8], object)]
)
def test_an_array_of_names_may_be_changed_between_calls(names):
    fleet = Fleet()
    for _ in range(100):
        assert fleet.update(names, [20, 7]) == []
    names[:] = names[::-1].copy()
    found = [event for _ in range(10) for event in fleet.update(names, [7, 25])]
    assert [(e.stream, e.before, e.after) for e in found] == [("7", 20, 25)]


def test_names_that_are_equal_but_spelled_apart_are_two_streams():
    fleet, found = Fleet(), []
    for value in Y:
        for name in ([1], [1.0], np.array([1]), np.array([True]), []):
            found += fleet.update(name, [value] * len(name))
    assert {event.stream for event in found} == {"1", "1.0", "True"}
