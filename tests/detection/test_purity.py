"""Events are a function of a stream's readings and settings, and of nothing else."""

import copy
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from streamcp import Detector
from streamcp.detection.settings import Settings
from streamcp.detection.table import StreamTable
from streamcp.readings import NO_TIME
from tests.support.detecting import assert_each_alert_closes_once, eventful, events

seeds = pytest.mark.parametrize("seed", range(8))


@seeds
def test_batching_is_invisible(seed):
    y = eventful(seed)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(y), 200))
    detector = Detector()
    found = [event for batch in np.split(y, cuts) for event in detector.update(batch)]
    assert found + detector.flush() == events(y) != []


@seeds
@pytest.mark.parametrize(("window", "bound"), [(256, 160), (64, 64)])
def test_alerts_come_with_their_reading_and_close_in_time(seed, window, bound):
    y = np.nan_to_num(eventful(seed))
    detector = Detector(window=window)
    arrivals = [(i, event) for i, value in enumerate(y) for event in detector.update(value)]
    for i, event in arrivals:
        assert 0 <= i - event.detected_index <= (0 if event.status == "detected" else bound)
    assert_each_alert_closes_once([event for _, event in arrivals] + detector.flush())


@seeds
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-37.0, 1e5), (1e9, -1e12)])
def test_units_and_offset_are_invisible(seed, scale, offset):
    y = eventful(seed)
    for plain, scaled in zip(events(y), events(y * scale + offset), strict=True):
        for name in ("status", "kind", "index", "index_range", "detected_index"):
            assert getattr(scaled, name) == getattr(plain, name)
        assert scaled.delta == pytest.approx(plain.delta * scale, rel=1e-6)
        assert scaled.score == pytest.approx(plain.score, rel=1e-4)


def test_other_streams_are_invisible():
    series = np.array([eventful(seed, 1500) for seed in range(300)])
    fleet = StreamTable(Settings())
    fleet.release(fleet.add("gone", {}))
    rows = np.array([fleet.add(str(n), {}) for n in range(len(series))]).repeat(series.shape[1])
    np.random.default_rng(0).shuffle(rows)
    values = np.empty(len(rows))
    values[np.argsort(rows, kind="stable")] = series.ravel()
    found = [event for _, event in fleet.advance(rows, np.full(len(rows), NO_TIME), values)]
    for row, y in enumerate(series):
        own = [event for event in found if event.stream == str(row)] + fleet.flush(row)
        assert own == events(y, stream=str(row))


@seeds
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_a_copy_carries_on_and_leaves_the_original_alone(seed, clone):
    y, settings = eventful(seed), {"window": 200, "reorder_tolerance": seed % 3, "stream": "s"}
    detector, found = Detector(**settings), []
    for batch in np.array_split(y, 300):
        detector, original = clone(detector), detector
        original.update(np.full(20, 1e6))
        found += detector.update(batch)
    assert found + detector.flush() == events(y, **settings)


def test_ids_differ_between_streams_and_between_lives_of_one():
    y, times = eventful(0), np.arange(3000.0)
    runs = [
        events(y, times),
        events(y, times, stream="b"),
        events(y, times + 9e3),
        events(y + 1, times),
    ]
    assert len({run[0].id for run in runs}) == 4


def test_the_plain_reference_gives_the_same_events():
    """Interpreted, bounds-checked, a reading at a time, and solved from cold on every hop."""
    command = [sys.executable, "-m", "tests.detection.reference", "0", "1"]
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    expected = [json.loads(line) for line in output.splitlines()]
    settings = {"watch": "all", "context": False}
    found = [
        json.loads(e.to_json())
        for seed in range(2)
        for e in events(eventful(seed, 1500), **settings)
    ]
    assert len(found) > 12
    for event, reference in zip(found, expected, strict=True):
        for name in ("before", "after", "delta", "score"):
            assert event.pop(name) == pytest.approx(reference.pop(name), rel=1e-4, abs=1e-6)
        assert event == reference
