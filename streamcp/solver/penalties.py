"""The concave penalties f on a jump. Each has f(0) = 0 and f'(0) = 1."""

from streamcp.compiled import inline_kernel

# Compiled code names a penalty by its position here.
PENALTIES = ("exp", "log", "atan", "rational", "l1")
EXP, LOG, ATAN, RATIONAL, L1 = range(len(PENALTIES))

# The paper's mu for each penalty: the largest value of -f''.
CONCAVITY = (1.0, 1.0, 1.0, 2.0, 0.0)


@inline_kernel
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


@inline_kernel
def _decay(size: float) -> float:
    """exp(-size) to within 1e-12, with no call, so that a loop over jumps can be vectorised.

    It is the 64th power of a Padé approximant.
    """
    part = min(size / 64, 2.0)
    even, odd = 120 + 12 * part * part, part * (60 + part * part)
    decay = (even - odd) / (even + odd)
    for _ in range(6):
        decay *= decay
    return decay
