"""The paper's Algorithm 1: majorisation-minimisation by reweighted taut strings."""

from streamcp.compiled import kernel
from streamcp.solver.penalties import jump_weight
from streamcp.solver.series import Floats
from streamcp.solver.taut_string import taut_string


@kernel
def minimise(
    y: Floats,
    weights: Floats,
    strength: float,
    sigma: float,
    penalty: int,
    tol: float,
    max_rounds: int,
    x: Floats,
    work: Floats,
) -> tuple[int, bool]:
    """Minimise |y - x|² / 2 + strength * sigma * sum(f(|x[k + 1] - x[k]| / sigma)) into x.

    The paper's lambda * n is strength. The weights start anywhere in [0, 1], all ones being a
    cold start, and end as those of x. Returns the rounds taken and whether they converged.
    """
    for rounds in range(1, max_rounds + 1):
        taut_string(y, weights, strength, x, work)
        if _reweight(x, len(y), weights, sigma, penalty) <= tol:
            return rounds, True
    return max_rounds, False


@kernel
def _reweight(x: Floats, n: int, weights: Floats, sigma: float, penalty: int) -> float:
    """Set the weights from x, and return by how much x violates Lemma 1, in units of strength.

    Only weights at jumps count. Elsewhere a weight can only rise, which leaves x optimal.
    """
    violation = 0.0
    for k in range(n - 1):
        weight = 1.0
        if x[k + 1] != x[k]:
            weight = jump_weight(penalty, abs(x[k + 1] - x[k]) / sigma)
            violation = max(violation, abs(weight - weights[k]))
        weights[k] = weight
    return violation
