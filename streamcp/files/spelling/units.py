"""Brings a stream's readings to one unit, where an export scales each: 803 ms, then 1.41 s."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from streamcp.errors import UserError
from streamcp.readings import Readings
from streamcp.text import quoted

_MULTIPLES = {
    "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12,
    "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40, "Pi": 2.0**50,
}  # fmt: skip
_PREFIXES = _MULTIPLES | {"P": 1e15, "h": 1e2, "c": 1e-2, "m": 1e-3, "μ": 1e-6, "µ": 1e-6}
_PREFIXES |= {"u": 1e-6, "n": 1e-9, "p": 1e-12}
_SECONDS = {"sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86_400, "day": 86_400, "week": 604_800, "year": 31_536_000}


def _meanings(unit: str) -> dict[str, float]:
    """Each base that the unit may be a multiple of. "" is a plain number."""
    meanings = {unit: 1.0}
    if seconds := _SECONDS.get(unit.removesuffix("s")):
        return meanings | {"s": seconds}
    if unit.lower() in ("byte", "bytes"):
        return meanings | {"B": 1}
    for prefix, factor in _PREFIXES.items():
        if unit.startswith(prefix) and (unit != prefix or prefix in _MULTIPLES):
            meanings[unit.removeprefix(prefix).strip()] = factor
    return meanings


@lru_cache(maxsize=1024)
def ratio(unit: str, to: str) -> float | None:
    """How many of `to` make one `unit`, or None if they measure different things."""
    others = _meanings(to)
    own = _meanings(unit)
    base = min(own.keys() & others.keys(), key=len, default=None)
    return None if base is None else own[base] / others[base]


class Units:
    def __init__(self, notes: dict[str, None]) -> None:
        self._unit_of: dict[str, str] = {}  # by stream
        self._notes = notes

    def convert(
        self, batch: Readings, units: Sequence[str | None] | None, place_of: Callable[[int], str]
    ) -> list[int]:
        """Scale the values in place, and return where a stray unit stands among plain numbers."""
        values, names, stream = batch.value, batch.names, batch.stream
        present = np.flatnonzero(~np.isnan(values))
        if units is None and not any(self._unit_of.values()):
            self._unit_of |= {names[entry]: "" for entry in np.unique(stream[present]).tolist()}
            return []
        places: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for at, entry in zip(present.tolist(), stream[present].tolist(), strict=True):
            if (unit := units[at] if units else "") is not None:
                places[names[entry]][unit].append(at)
        strays = []
        for name, by_unit in places.items():
            usual = self._unit_of.setdefault(name, _smallest_usual(by_unit))
            for unit, where in by_unit.items():
                if (factor := ratio(unit, usual)) and factor != 1:
                    values[where] *= factor
                    note = f"{quoted(name, 40)} is scaled to {usual or 'plain numbers'}"
                    self._notes[note] = None
                elif not (factor or usual):
                    strays += where
                elif not factor and unit and unit.lower() != usual.lower():
                    raise UserError(
                        f"{place_of(where[0])}: the unit is {quoted(unit)} here and "
                        f"{quoted(usual)} elsewhere; export plain numbers, or choose with "
                        "--column or --stream-column"
                    )
        return strays


def _smallest_usual(places: dict[str, list[int]]) -> str:
    commonest = max(places, key=lambda unit: len(places[unit]))
    alike = {unit: factor for unit in places if (factor := ratio(unit, commonest))}
    return min(alike, key=alike.__getitem__)
