"""The warm solve against Algorithm 1 from cold, on the windows that a detector really meets."""

import numpy as np
import pytest

from benchmarks.scenarios import autoregressive
from streamcp import Detector, mean_filter
from streamcp.detection.readings.fit import BUFFER_FOR_CHANGE
from streamcp.detection.table import _scratch
from streamcp.solver.penalties import PENALTIES
from tests.support.detecting import eventful

SERIES = {
    "eventful": eventful(0),
    "correlated": autoregressive(np.random.default_rng(0), 3000, 0.95),
    "smooth": np.sin(np.arange(3000) / 70),
    "coarse": np.round(eventful(1) / 3),
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", SERIES)
def test_warm_equals_cold(penalty, name):
    """A solve of the window's end must give, past its buffer of jumps, what the whole gives."""
    detector = Detector(penalty=penalty)
    work, table = _scratch.workspace[0], detector._table
    solved, longest = set(), 0
    for k, value in enumerate(SERIES[name]):
        if k % 700 == 0:  # with no jump to hold on to, the next solve is of the whole window
            table._windows["pull"] = 0
        detector.update(value)
        n, segments, stream = work["n"], work["segments"], table._streams[0]
        counts = table.take_counts()
        assert counts.unconverged == 0
        if counts.solves and work["stride"] == 1:
            solved.add(n)
            warm = work["levels"][:segments].repeat(np.diff(work["edges"][: segments + 1]))
            positions = np.arange(max(stream["count"] - 256, 0), stream["cleared"])
            y = (table._windows[0]["value"][positions % 256] - work["centre"]) / work["unit"]
            lam, sigma = work["strength"] / len(y), work["strength"] * work["params"]["convexity"]
            cold = mean_filter(y, lam, sigma, penalty, tol=1e-10).x
            compared = n if n == len(y) else n - work["edges"][min(BUFFER_FOR_CHANGE, segments - 1)]
            longest = max(longest, compared)
            assert np.abs(warm[-compared:] - cold[-compared:]).max() < 0.005 * work["strength"]
    assert 256 in solved
    assert longest > 32, "no more was compared than a hop adds"
    assert min(solved) < 128


@pytest.mark.parametrize("penalty", ["exp", "l1"])
def test_a_problem_has_the_level_of_a_cold_fit(penalty):
    y = np.random.default_rng(0).standard_normal(2100) + np.repeat([0, 1.5], [2000, 100])
    detector, work = Detector(emit="problems", penalty=penalty), _scratch.workspace[0]
    detector.update(y[:2000])
    (opened,) = next(filter(None, map(detector.update, y[2000:])))
    stop, lam = opened.detected_index + 1, work["strength"] * work["unit"]
    sigma = lam * work["params"]["convexity"]
    cold = mean_filter(y[stop - 256 : stop], lam / 256, sigma, penalty).x
    assert stop > 2005
    assert opened.level == pytest.approx(cold[-1], abs=0.05)
