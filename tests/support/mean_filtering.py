"""The paper's program written out in plain numpy, to check the solver against."""

import numpy as np

ROOT3 = np.sqrt(3)

# Each penalty f, and its derivative.
PENALTIES = {
    "exp": (lambda t: -np.expm1(-t), lambda t: np.exp(-t)),
    "log": (np.log1p, lambda t: 1 / (1 + t)),
    "atan": (
        lambda t: 2 / ROOT3 * (np.arctan((1 + 2 * t) / ROOT3) - np.pi / 6),
        lambda t: 1 / (1 + t + t**2),
    ),
    "rational": (lambda t: t / (1 + t), lambda t: 1 / (1 + t) ** 2),
    "l1": (lambda t: t, np.ones_like),
}

STAIRS = np.repeat([1.0, 2.0, 3.0], [50, 50, 100])


def noisy_steps(rng, n, size=20):
    return np.cumsum(rng.normal(0, size, n) * (rng.random(n) < 0.05)) + rng.standard_normal(n)


def objective(y, x, lam, sigma, penalty):
    f, _ = PENALTIES[penalty]
    return np.mean((y - x) ** 2) / 2 + lam * sigma * f(np.abs(np.diff(x)) / sigma).sum()


def violation(y, x, widths):
    """How far x is from Lemma 1: the summed residual stays in a tube, and touches it at jumps."""
    dual, jumps = np.cumsum(x - y), np.diff(x)
    off_the_wall = np.abs(dual[:-1] - np.sign(jumps) * widths)
    outside = np.abs(dual[:-1]) - widths
    return max(np.where(np.abs(jumps) > 1e-10, off_the_wall, outside).max(initial=0), abs(dual[-1]))


def design_matrix(n):
    """The paper's A, which maps jumps to a signal of mean zero."""
    steps = np.tri(n, n - 1, -1)
    return steps - steps.mean(axis=0)
