"""The warm solve against Algorithm 1 from cold, on the windows that a detector really meets."""

import numpy as np
import pytest

from benchmarks.scenarios import autoregressive
from streamcp import Detector, mean_filter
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
    detector = Detector(penalty=penalty)
    desk = detector._fleet._desk[0]
    solved = set()
    for value in SERIES[name]:
        detector.update(value)
        n, segments = desk["n"], desk["segments"]
        counts = detector._fleet.take_counts()
        assert counts.unconverged == 0
        if counts.solves:
            solved.add(n)
            warm = desk["levels"][:segments].repeat(np.diff(desk["edges"][: segments + 1]))
            lam, sigma = desk["strength"] / n, desk["strength"] * desk["tuning"]["convexity"]
            cold = mean_filter(desk["y"][:n], lam, sigma, penalty, tol=1e-10)
            assert np.abs(warm - cold.x).max() < 0.005 * desk["strength"]
    assert 256 in solved
