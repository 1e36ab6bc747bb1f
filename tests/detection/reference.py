"""The detector without its speed-ups. Run with NUMBA_DISABLE_JIT=1 and some seeds."""

import sys

import numpy as np

from streamcp import Detector, mean_filter
from streamcp.detection import engine, proposals
from streamcp.solver.penalties import PENALTIES
from tests.support.detecting import eventful


class Fields:
    """Gives numpy records the attributes that they have in compiled code."""

    def __init__(self, records):
        self.__dict__["_records"] = records

    def __getitem__(self, key):
        item = self._records[key]
        return Fields(item) if item.dtype.names else item

    def __setitem__(self, key, value):
        self._records[key] = value._records if isinstance(value, Fields) else value

    def __len__(self):
        return len(self._records)

    __getattr__, __setattr__ = __getitem__, __setitem__


def solve_from_cold(_, desk):
    penalty = PENALTIES[desk.tuning.penalty]
    lam, sigma = desk.strength / desk.n, desk.strength * desk.tuning.convexity
    fit = mean_filter(desk.y[: desk.n], lam, sigma, penalty, tol=1e-9)
    starts = [0, *fit.change_points]
    desk.segments = len(starts)
    desk.edges[: len(starts) + 1] = [*starts, desk.n]
    desk.levels[: len(starts)] = fit.x[starts]


def main():
    advance = engine.advance
    engine.advance = lambda state, *rest: advance(map(Fields, state), *rest)
    engine.solve = solve_from_cold
    proposals.is_promising = lambda *_: True
    np.seterr(all="ignore")  # as in compiled code
    for seed in sys.argv[1:]:
        detector = Detector()
        found = [event for value in eventful(int(seed), 1500) for event in detector.update(value)]
        for event in found + detector.flush():
            print(event.to_json())


if __name__ == "__main__":
    main()
