import io
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import streamcp
from tests.support.console import steps

READINGS = steps((10, 150), (30, 150))


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def lines(ax):
    ax.figure.savefig(io.BytesIO())
    return {line.get_label(): line for line in ax.lines}


def test_a_fit_is_plotted_and_framed():
    readings = np.where(np.arange(300) == 7, np.nan, READINGS)
    fit = streamcp.segment(readings)
    assert np.array_equal(lines(streamcp.plot(fit))["fitted level"].get_ydata(), fit.x)
    frame = streamcp.to_frame(fit)
    assert frame.index[frame["change"]].tolist() == [150]
    assert np.array_equal(frame["value"], readings, equal_nan=True)


def test_events_are_plotted_on_a_series_dates_and_framed():
    series = pd.Series(READINGS, pd.date_range("2026-01-01", periods=300, freq="min", tz="UTC"))
    events = streamcp.Detector().update(series, series.index)
    _, ax = pyplot.subplots()
    assert streamcp.plot(series, events, ax=ax) is ax
    assert lines(ax)["step, confirmed"].get_xdata()[0] == np.datetime64("2026-01-01T02:30")
    assert "step, detected" not in lines(ax)
    frame = streamcp.to_frame(events)
    assert frame["status"].tolist() == ["detected", "confirmed"]
    assert frame["time"].iloc[-1] == series.index[150]


def test_nothing_is_plotted_and_framed_too():
    events = streamcp.Detector().update(READINGS)
    assert list(streamcp.to_frame([])) == list(streamcp.to_frame(events)) == [*events[0].to_dict()]
    assert "readings" in lines(streamcp.plot([]))
    assert "readings" in lines(streamcp.plot(streamcp.segment([])))


def test_errors_are_named():
    events = streamcp.Detector().update(READINGS)
    with pytest.raises(TypeError, match=r"plot\(readings, events\)"):
        streamcp.plot(events)
    with pytest.raises(ValueError, match="all that the detector was given"):
        streamcp.plot(READINGS[:100], events)
    with pytest.raises(ValueError, match="several streams"):
        streamcp.plot(READINGS, events + streamcp.Detector(stream="other").update(READINGS))
    with pytest.raises(ValueError, match="one series"):
        streamcp.plot(np.zeros((3, 2)))
    with pytest.raises(TypeError, match="takes a Fit"):
        streamcp.to_frame(READINGS)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    for module in ("pandas", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, module, None)
    for function in (streamcp.plot, streamcp.to_frame):
        with pytest.raises(ImportError, match=r"pip install 'streamcp\[plot\]'"):
            function([])


def test_the_level_ignores_bursts():
    y = np.random.default_rng(0).normal(size=600)
    y[305:314] += 20
    (level,) = [line for line in streamcp.plot(y).lines if line.get_label() == "fitted level"]
    assert np.abs(level.get_ydata()).max() < 0.5


def test_every_kind_is_marked_and_framed():
    *_, step = streamcp.Detector().update(READINGS)
    events = [replace(step, id=kind, kind=kind) for kind in ("drift", "noise", "stuck", "silence")]
    events.append(replace(step, routine=True, continues="drift"))
    marks = lines(streamcp.plot(READINGS, events))
    assert {f"{event.kind}, confirmed" for event in events[:4]} <= marks.keys()
    assert marks["step, confirmed, routine"].get_alpha() < marks["noise, confirmed"].get_alpha()
    assert streamcp.to_frame(events).query("routine")["continues"].tolist() == ["drift"]


DAYS = pd.date_range("2026-01-01", periods=300)


@pytest.mark.parametrize("index", [DAYS.to_period(), DAYS.date], ids=["periods", "dates"])
def test_periods_and_dates_are_an_axis_too(index):
    series = pd.Series(READINGS, index, "Float64")
    series.iloc[7] = pd.NA
    readings = lines(streamcp.plot(series))["readings"]
    assert readings.get_xdata()[150] == DAYS[150]
    assert np.isnan(readings.get_ydata()[7])


@pytest.mark.parametrize("shape", [pd.Series, pd.DataFrame])
def test_a_time_index_stays_on_fits_frames_and_plots(shape):
    data = shape(READINGS, DAYS)
    fit = streamcp.segment(data)
    assert streamcp.to_frame(fit).query("change").index.tolist() == [DAYS[150]]
    assert lines(streamcp.plot(fit))["fitted level"].get_xdata()[150] == DAYS[150]
    events = streamcp.Detector().update(data)
    assert streamcp.to_frame(events)["time"].iloc[-1] == DAYS[150].tz_localize("UTC")
    assert lines(streamcp.plot(data, events))["step, confirmed"].get_xdata()[0] == DAYS[150]
