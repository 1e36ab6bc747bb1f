"""The concave penalties f on a jump. Each has f(0) = 0 and f'(0) = 1."""

import math

from streamcp.compiled import kernel

# Compiled code names a penalty by its position here.
PENALTIES = ("exp", "log", "atan", "rational", "l1")
EXP, LOG, ATAN, RATIONAL, L1 = range(len(PENALTIES))

# The paper's mu for each penalty: the largest value of -f''.
CONCAVITY = (1.0, 1.0, 1.0, 2.0, 0.0)


@kernel
def jump_weight(penalty: int, size: float) -> float:
    """The derivative f'(size), where size is |jump| / sigma."""
    if penalty == EXP:
        return _decay(size)
    if penalty == LOG:
        return 1.0 / (1.0 + size)
    if penalty == ATAN:
        return 1.0 / (1.0 + size + size * size)
    if penalty == RATIONAL:
        return 1.0 / ((1.0 + size) * (1.0 + size))
    return 1.0


@kernel
def _decay(size: float) -> float:
    """exp(-size). Most jumps are small, and there this Padé form is as exact and far quicker."""
    if size > 0.25:
        return math.exp(-size)
    square = size * size
    even = 30240 + square * (3360 + square * 30)
    odd = size * (15120 + square * (420 + square))
    return (even - odd) / (even + odd)
