"""The paper's claims, checked on the solver."""

import numpy as np
import pytest
from scipy.optimize import minimize

from streamcp import mean_filter
from streamcp.solver import filtering, penalties
from streamcp.solver.reweighting import minimise
from streamcp.solver.taut_string import WORK_PER_READING
from tests.support.mean_filtering import (
    PENALTIES,
    STAIRS,
    design_matrix,
    noisy_steps,
    objective,
    violation,
)

every_penalty = pytest.mark.parametrize("penalty", PENALTIES)
concave_penalties = pytest.mark.parametrize("penalty", [p for p in PENALTIES if p != "l1"])


def random_problems(count, longest):
    """Readings, lam, and a sigma at which every penalty is convex."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        n, strength = int(rng.integers(2, longest)), rng.uniform(0.5, 40)
        yield noisy_steps(rng, n), strength / n, strength * rng.uniform(8.5, 20)


def irrepresentability(n, support):
    """The paper's B, and the Gram matrix of the true jumps."""
    inside, outside = design_matrix(n)[:, support], np.delete(design_matrix(n), support, axis=1)
    gram = inside.T @ inside
    return outside.T @ inside @ np.linalg.inv(gram), gram


@every_penalty
def test_weights_and_concavity_are_the_derivatives_of_the_penalty(penalty):
    code, sizes = penalties.PENALTIES.index(penalty), np.linspace(0, 5, 20_001)
    weights = np.array([penalties.jump_weight(code, size) for size in sizes])
    slopes = np.gradient(PENALTIES[penalty][0](sizes), sizes, edge_order=2)
    np.testing.assert_allclose(weights, slopes, atol=1e-6)
    concavity = -np.gradient(weights, sizes).min()
    assert concavity == pytest.approx(penalties.CONCAVITY[code], abs=1e-3)


@concave_penalties
@pytest.mark.parametrize("n", [2, 3, 10, 200])
def test_theorem_1_is_enforced_at_the_true_eigenvalue(penalty, n):
    y, lam, mu = np.arange(n), 0.3, 2 if penalty == "rational" else 1
    bound = lam * n * mu / np.linalg.eigvalsh(design_matrix(n).T @ design_matrix(n))[0]
    assert mean_filter(y, lam, bound, penalty).converged
    with pytest.raises(ValueError, match="convex only from") as refusal:
        mean_filter(y, lam, bound * (1 - 1e-6), penalty)
    assert f"{bound:.10g}" in str(refusal.value)


@every_penalty
def test_lemma_1_certifies_the_fit(penalty):
    for y, lam, sigma in random_problems(200, 600):
        x, strength = mean_filter(y, lam, sigma, penalty, tol=1e-12).x, lam * len(y)
        weights = PENALTIES[penalty][1](np.abs(np.diff(x)) / sigma)
        assert violation(y, x, strength * weights) < 1e-9 * strength


def quasi_newton(y, lam, sigma, penalty):
    """Proposition 2: a smooth program in the upward and downward parts of the jumps."""
    f, derivative = PENALTIES[penalty]
    both_ways = np.hstack([design_matrix(len(y)), -design_matrix(len(y))])

    def cost(parts):
        residual = both_ways @ parts + y.mean() - y
        value = np.mean(residual**2) / 2 + lam * sigma * f(parts / sigma).sum()
        return value, both_ways.T @ residual / len(y) + lam * derivative(parts / sigma)

    start = np.zeros(both_ways.shape[1])
    options = {"ftol": 0, "gtol": 1e-9}
    parts = minimize(cost, start, jac=True, bounds=[(0, None)] * len(start), options=options).x
    return both_ways @ parts + y.mean()


@every_penalty
def test_proposition_4_the_rounds_reach_the_minimum_that_another_solver_finds(penalty):
    for y, lam, sigma in random_problems(8, 30):
        x = mean_filter(y, lam, sigma, penalty, tol=1e-12).x
        other = quasi_newton(y, lam, sigma, penalty)
        np.testing.assert_allclose(x, other, atol=1e-4)
        least = objective(y, other, lam, sigma, penalty)
        assert objective(y, x, lam, sigma, penalty) <= least + 1e-12


@concave_penalties
def test_the_objective_never_rises(penalty):
    code, falls = penalties.PENALTIES.index(penalty), []
    for y, lam, sigma in random_problems(30, 300):
        n, values = len(y), []
        weights, x, work = np.ones(n - 1), np.empty(n), np.empty(WORK_PER_READING * n)
        for _ in range(10):
            minimise(y, weights, lam * n, sigma, code, 0.0, 1, x, work)
            values.append(objective(y, x, lam, sigma, penalty))
        falls.extend(-np.diff(values))
    assert min(falls) > -1e-12
    assert max(falls) > 1e-3


@every_penalty
def test_any_starting_weights_give_the_cold_answer(penalty):
    rng = np.random.default_rng(1)
    for y, lam, sigma in random_problems(30, 300):
        cold = mean_filter(y, lam, sigma, penalty, tol=1e-12)
        for weights in (rng.random(len(y) - 1), np.zeros(len(y) - 1)):
            warm = mean_filter(y, lam, sigma, penalty, tol=1e-12, weights=weights)
            np.testing.assert_allclose(warm.x, cold.x, atol=1e-9)
        assert mean_filter(y, lam, sigma, penalty, weights=cold.weights).iterations == 1


def test_running_out_of_rounds_is_reported():
    # At the edge of convexity a zigzag's objective is almost flat in one direction.
    n = 1000
    y = 2.0 * (-1.0) ** np.arange(n)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fit = mean_filter(y * (1 + 1e-6), lam=1 / n, tol=1e-12)
    assert (fit.converged, fit.iterations) == (False, filtering.MAX_ROUNDS)


@concave_penalties
def test_proposition_3_a_growing_sigma_gives_l1(penalty):
    y = 20 * STAIRS + np.random.default_rng(2).standard_normal(200)
    l1 = mean_filter(y, 0.25, penalty="l1").x
    sigmas = [1e3, 1e5, 1e7, np.inf]
    gaps = [np.abs(mean_filter(y, 0.25, s, penalty, tol=1e-12).x - l1).max() for s in sigmas]
    assert gaps[0] > 50 * gaps[1] > 2500 * gaps[2] > gaps[3] == 0


def test_proposition_5_weights_below_one_make_a_staircase_recoverable():
    matrix, _ = irrepresentability(200, [49, 99])
    assert np.abs(matrix.sum(axis=1)).max() == pytest.approx(1)
    weights = mean_filter(20 * STAIRS, lam=0.25).weights[[49, 99]]
    assert np.abs(matrix @ weights).max() <= weights.max() < 0.95


@pytest.mark.parametrize("lam", [0.15, 0.2])
def test_theorem_2_bounds_the_chance_of_exact_recovery(lam):
    n, jump, support, sigma = 200, 400, [49, 99], 4 * lam * 200
    noisy = jump * STAIRS + np.random.default_rng(3).standard_normal((1000, n))
    jumps = np.array([np.diff(mean_filter(y, lam, sigma).x) for y in noisy])
    exact = np.mean((np.sign(jumps) == np.diff(STAIRS)).all(axis=1))

    matrix, gram = irrepresentability(n, support)
    weights = np.exp(-np.abs(jumps[:, support]) / sigma)
    gamma, alpha = 1 - np.abs(weights @ matrix.T).max(), weights.max()
    least_lam = np.sqrt(np.log(n) / n / 2) / gamma
    spread = 2 * np.sqrt(n / np.linalg.eigvalsh(gram)[0])
    bias = n * np.linalg.norm(np.linalg.inv(gram), np.inf) * alpha
    assert lam > least_lam
    assert jump > lam * (spread + bias)

    no_false_jump = 1 - 2 * np.exp(-2 * gamma**2 * (lam**2 - least_lam**2) * n)
    no_missed_jump = 1 - 2 * len(support) * np.exp(-2 * lam**2 * n)
    assert exact >= no_false_jump * no_missed_jump > 0.8


@pytest.mark.parametrize(
    ("penalty", "jump", "low", "high"),
    [("exp", 20, 0.58, 0.72), ("exp", 50, 0.975, 1), ("atan", 50, 0.975, 1), ("l1", 1e4, 0, 0.05)],
)
def test_experiment_2_recovery_rates(penalty, jump, low, high):
    noisy = jump * STAIRS + np.random.default_rng(4).standard_normal((1000, 200))
    fits = [mean_filter(y, lam=4 / np.sqrt(200), penalty=penalty) for y in noisy]
    assert low <= np.mean([list(fit.change_points) == [50, 100] for fit in fits]) <= high
