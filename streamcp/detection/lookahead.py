"""A large fleet does not fit in the cache, so ask early for what the next readings will touch."""

from typing import Any

import numpy as np

from streamcp.compiled import inline_kernel, prefetch
from streamcp.detection.contrasts import TIERS
from streamcp.detection.layout import dtype_of
from streamcp.detection.state import Stream
from streamcp.readings import Ints

NEAR, FAR = 2, 8  # readings ahead
CACHE_LINE = 64

_STREAM = np.zeros(1, dtype_of(Stream))


def _offset_of(part: Any) -> int:
    return int(part.ctypes.data - _STREAM.ctypes.data)


def _busy_offsets() -> Ints:
    """One in each cache line that every reading touches, however the record is aligned."""
    horizons, sums = _STREAM["contrasts"]["horizons"][0], _STREAM["contrasts"]["sums"][0]
    spans = (0, _offset_of(horizons[TIERS[1] :])), (_offset_of(sums), _offset_of(sums[1]))
    lines = [at for start, stop in spans for at in (*range(start, stop, CACHE_LINE), stop - 1)]
    return np.array([*lines, _offset_of(_STREAM["move"]["deadline"])])


_BUSY, _COUNT = _busy_offsets(), _offset_of(_STREAM["count"])


@inline_kernel
def fetch_ahead(streams: Any, windows: Any, rows: Ints, position: int) -> None:
    """A record's head comes first, since its `count` says which slot of the window is next."""
    if position + FAR >= len(rows) or rows[position + NEAR] == rows[position]:
        return
    near, far = rows[position + NEAR], rows[position + FAR]
    prefetch(streams.ctypes.data + far * streams.strides[0] + _COUNT)
    for k in range(len(_BUSY)):
        prefetch(streams.ctypes.data + near * streams.strides[0] + _BUSY[k])
    slot = streams[near].count % windows.shape[1]
    start = windows.ctypes.data + near * windows.strides[0] + slot * windows.strides[1]
    prefetch(start)
    prefetch(start + windows.strides[1] - 1)
