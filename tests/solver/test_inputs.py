"""What `mean_filter` and `segment` take, refuse and give back."""

import doctest

import numpy as np
import pandas as pd
import pytest

from streamcp import mean_filter, segment
from streamcp.solver import filtering, segmentation
from tests.support.mean_filtering import STAIRS

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("fit", [mean_filter, segment])

READINGS = np.round(200 * STAIRS + 3 * np.random.default_rng(0).standard_normal(200))

CONTAINERS = {
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "int64": lambda y: y.astype(np.int64),
    "uint16": lambda y: y.astype(np.uint16),
    "float32": lambda y: y.astype(np.float32),
    "big-endian": lambda y: y.astype(">f8"),
    "read-only": lambda y: np.frombuffer(y.tobytes()),
    "strided": lambda y: np.repeat(y, 3)[::3],
    "reversed": lambda y: y[::-1].copy()[::-1],
    "series": lambda y: pd.Series(y, index=pd.date_range("2026-01-01", periods=len(y))),
    "nullable": lambda y: pd.Series(y, dtype="Int64"),
}


@both
@pytest.mark.parametrize("container", CONTAINERS)
def test_the_container_makes_no_difference(fit, container):
    result = fit(CONTAINERS[container](READINGS))
    assert result.change_points.tolist() == [50, 100]
    assert np.array_equal(result.x, fit(READINGS).x)


@both
def test_the_fit_has_its_own_copy_of_the_readings(fit):
    y = READINGS.copy()
    y[20] = 1e6
    before, result = y.copy(), fit(y)
    assert np.array_equal(y, before)
    assert np.array_equal(result.y, before)
    assert not np.shares_memory(result.y, y)


@both
@pytest.mark.parametrize("y", [[], [3], [3, 3], [0.1] * 1000, [0] * 7])
def test_a_constant_is_its_own_fit(fit, y):
    result = fit(y)
    assert result.x.tolist() == y
    assert result.change_points.tolist() == []
    assert result.converged


@both
def test_two_readings_cannot_be_told_from_noise(fit):
    assert fit([0, 10]).x.tolist() == [5, 5]


@both
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1, 1e12), (-1e305, 0), (1e-305, 0)])
def test_units_and_offset_make_no_difference(fit, scale, offset):
    rng = np.random.default_rng(1)
    for _ in range(20):
        y = np.round(64 * (4 * STAIRS + rng.standard_normal(200))) / 64
        plain, moved = fit(y), fit(y * scale + offset)
        assert np.array_equal(moved.change_points, plain.change_points)
        np.testing.assert_allclose((moved.x - offset) / scale, plain.x, atol=1e-3)


@both
@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.ones((5, 2)), r"one-dimensional, but has shape \(5, 2\)"),
        (3.0, "one-dimensional"),
        (["high", "low"], "real numbers"),
        ([1j, 2j], "real numbers"),
        ([[1], [2, 3]], "real numbers"),
        (pd.date_range("2026-01-01", periods=3), "real numbers"),
    ],
)
def test_what_is_not_a_series_is_refused(fit, y, cause):
    with pytest.raises(ValueError, match=cause):
        fit(y)


@pytest.mark.parametrize(
    "y",
    [
        [1, 1, np.nan, 5, 5],
        [1, 1, np.inf, 5, 5],
        [1, 1, -np.inf, 5, 5],
        [1, 1, None, 5, 5],
        np.ma.masked_equal([1, 1, -999, 5, 5], -999),
        pd.Series([1, 1, None, 5, 5], dtype="Int64"),
    ],
)
def test_a_missing_reading_is_skipped_by_segment_and_named_by_mean_filter(y):
    fit = segment(y)
    assert (fit.change_points.tolist(), fit.x.tolist()) == ([3], [1, 1, 1, 5, 5])
    assert np.isnan(fit.y[2])
    with pytest.raises(ValueError, match="at index 2 "):
        mean_filter(y)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"penalty": "cauchy"}, "one of exp, log, atan, rational, l1"),
        ({"lam": -1}, "lam must be"),
        ({"lam": np.nan}, "lam must be"),
        ({"lam": np.inf}, "lam must be"),
        ({"sigma": 0}, "sigma must be"),
        ({"sigma": np.nan}, "sigma must be"),
        ({"tol": -1}, "tol must be"),
        ({"weights": [1, 1]}, "200 readings need 199 weights"),
        ({"weights": [1] * 198 + [1.5]}, "index 198"),
        ({"weights": [np.nan] * 199}, "index 0"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mean_filter(READINGS, **arguments)


def test_the_extremes_of_lam_give_the_readings_and_their_mean():
    assert np.array_equal(mean_filter(READINGS, lam=0).x, READINGS)
    for scale in (1, 1e-100):
        np.testing.assert_allclose(mean_filter(READINGS * scale, 1e300).x, READINGS.mean() * scale)


def test_a_fit_without_jumps_takes_one_round():
    assert mean_filter(READINGS[:50], lam=100, weights=np.full(49, 0.5)).iterations == 1


def test_change_points_are_exactly_where_the_fit_moves_even_with_ties():
    rng = np.random.default_rng(2)
    for _ in range(200):
        fit = mean_filter(rng.integers(0, 4, 100) / 10, lam=0.001, penalty="l1")
        jumps = np.abs(np.diff(fit.x))
        assert np.array_equal(fit.change_points, np.flatnonzero(jumps) + 1)
        assert jumps[jumps > 0].min() > 1e-6


@pytest.mark.parametrize("module", [filtering, segmentation])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed
