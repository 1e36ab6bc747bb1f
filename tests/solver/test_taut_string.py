import numpy as np
import pytest
from scipy.optimize import lsq_linear

from streamcp.solver import taut_string as module
from streamcp.solver.taut_string import WORK_PER_READING, follow_hulls, scan, taut_string
from tests.support.mean_filtering import noisy_steps, violation


def by_hulls(y, weights, strength, x, work):
    follow_hulls(y, weights, strength, x, work, 0, 0.0)


def run(method, y, weights, strength):
    x = np.full(len(y), np.nan)
    method(y, weights, strength, x, np.full(WORK_PER_READING * len(y), np.nan))
    return x


def random_problems(count, longest):
    """Noise, ties, curves and steps, under weights that are equal, random or partly zero."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        n = int(rng.integers(2, longest))
        series = [
            rng.standard_normal(n),
            rng.integers(0, 3, n) / 10,
            np.sin(np.arange(n) / rng.uniform(5, 100)),
            noisy_steps(rng, n),
        ]
        weights = [np.ones(n - 1), rng.random(n - 1), rng.random(n - 1) * (rng.random(n - 1) > 0.1)]
        yield series[rng.integers(4)], weights[rng.integers(3)], 10 ** rng.uniform(-3, 3)


# On these every reading is a level of its own, found only by looking far ahead.
SMOOTH = {
    "ramp": lambda n: np.arange(n) / n,
    "parabola": lambda n: -((np.arange(n) / n) ** 2),
    "wave": lambda n: np.sin(np.arange(n) / n * 9),
}

both_methods = pytest.mark.parametrize("method", [taut_string, by_hulls], ids=["full", "hulls"])


@both_methods
def test_lemma_1_certifies_the_result(method):
    for y, weights, strength in random_problems(2000, 400):
        assert violation(y, run(method, y, weights, strength), strength * weights) < 1e-9


@both_methods
def test_agrees_with_bounded_least_squares_on_the_dual(method):
    for y, weights, strength in random_problems(60, 40):
        widths = strength * weights + 1e-3  # scipy stalls on bounds that leave no room
        adjoint = np.diff(np.eye(len(y)), axis=0).T
        dual = lsq_linear(adjoint, y, (-widths, widths), method="bvls", tol=1e-14, max_iter=999).x
        np.testing.assert_allclose(run(method, y, widths, 1.0), y - adjoint @ dual, atol=1e-8)


@both_methods
def test_a_large_offset_costs_no_more_than_its_own_rounding(method):
    y, weights = noisy_steps(np.random.default_rng(1), 100_000) + 1e12, np.ones(99_999)
    expected = run(method, y - 1e12, weights, 500.0)
    assert np.abs(run(method, y, weights, 500.0) - 1e12 - expected).max() <= np.spacing(1e12)


@pytest.mark.parametrize("y", [[], [7.0]])
def test_fewer_than_two_readings_are_their_own_fit(y):
    assert run(taut_string, np.array(y), np.empty(0), 1.0).tolist() == y


@pytest.mark.parametrize("shape", SMOOTH)
def test_the_hulls_take_over_from_the_scan_without_a_seam(shape):
    n = 20_000
    y, weights, strength = SMOOTH[shape](n), np.ones(n - 1), n / 50
    settled, _ = scan(y, weights, strength, np.empty(n))
    assert 0 < settled < n
    assert violation(y, run(taut_string, y, weights, strength), strength * weights) < 1e-8


class Counted(np.ndarray):
    reads = 0

    def __getitem__(self, index):
        Counted.reads += 1
        return super().__getitem__(index)


@pytest.mark.parametrize("shape", SMOOTH)
def test_work_is_linear_where_the_scan_alone_is_quadratic(shape, monkeypatch):
    for name, function in list(vars(module).items()):
        if hasattr(function, "py_func"):
            monkeypatch.setattr(module, name, function.py_func)

    def reads(n):
        Counted.reads = 0
        y, work = SMOOTH[shape](n).view(Counted), np.empty(WORK_PER_READING * n).view(Counted)
        module.taut_string(y, np.ones(n - 1), n / 50, np.empty(n), work)
        return Counted.reads

    assert reads(1600) / reads(400) < 4.5
    monkeypatch.setattr(module, "_SCAN_BUDGET", 10**9)
    assert reads(1600) / reads(400) > 14
