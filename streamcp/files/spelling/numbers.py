"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (12), 12-, 71.3 °C and n/a."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from fnmatch import translate
from typing import NamedTuple

import numpy as np

from streamcp.errors import UserError
from streamcp.files.summary import log
from streamcp.readings import Floats
from streamcp.text import quoted

_MISSING = frozenset({
    "", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil",
    "undefined", "unavailable", "unknown",
    "missing", "no data", "\\n", "?", ".", "..", "-", "--", "---", "–", "—",
    "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞",
    "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!",
})  # fmt: skip
# What a logger or a person writes in place of a reading.
SPOILT = re.compile(r"(?i)err(or)?\b.*|bad|fault|timeout|offline|invalid|(\w+ |[<>~])-?\d+[.,]\d+")
_NUMBER = re.compile(
    r"""(?P<bracket>\()? (?P<sign>[-+]?) (?:(?P<currency>[$€£¥₹])\ ?(?P<inner_sign>-?))?
    (?P<digits> \d{1,3} (?:[ ']\d{3})+ (?:[.,]\d+)? | [.,]?\d[\d.,]* )
    (?P<exponent>[eE][-+]?\d+)? (?(bracket)\)|(?P<minus>-)?)
    \ ?(?P<unit>(?:(?:[kKMGT]|Mil|Bil)\ )?(?:[^\W\d_]|[%‰°$€£¥₹])(?:[^\W\d]|[%°/·^23]){0,9})?""",
    re.VERBOSE,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    ".": re.compile(r"(\d*|\d{1,3}(,\d\d)*(,\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|\d{1,3}(\.\d{3})+)(,\d+)?"),
}
_TYPOGRAPHY = str.maketrans("−–\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


class Spelling(NamedTuple):
    """A cell taken apart. `mark` is the decimal mark that it proves, if it proves one."""

    sign: str
    digits: str
    exponent: str
    unit: str
    mark: str | None

    def value(self, usual_mark: str) -> float:
        mark = self.mark or usual_mark
        digits = self.digits.replace(_OTHER[mark], "").replace(",", ".")
        return float(self.sign + digits + self.exponent)


class Numbers(NamedTuple):
    values: Floats
    units: dict[int, str]  # by position, for the cells that have one
    unreadable: list[int]


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or cell in ("M", "MM")  # as weather services write it


def spelling_of(cell: str) -> Spelling | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    parts = _NUMBER.fullmatch(cell.strip().removeprefix("'"))
    if not parts:
        return None
    digits, exponent = re.sub("[ ']", "", parts["digits"]), parts["exponent"] or ""
    marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]
    if not marks:
        return None
    if exponent or (not _EITHER_WAY.fullmatch(digits) and len(marks) == 2):
        # Such as 0,125 and 1.250e3: no one groups thousands like that.
        marks = [mark for mark in marks if mark in digits] or marks
    is_negative = parts["bracket"] or "-" in (parts["sign"], parts["inner_sign"], parts["minus"])
    unit = parts["unit"] or parts["currency"] or ""
    mark = marks[0] if len(marks) == 1 else None
    return Spelling("-" if is_negative else "", digits, exponent, unit, mark)


class NumberReader:
    """Reads the numbers of one table, which has one decimal mark.

    Only a number like 1,234 depends on that mark; any other shows its own.
    """

    def __init__(self, mark: str | None, delimiter: str | None, missing: Sequence[str]) -> None:
        self._is_declared_missing = re.compile("|".join(map(translate, missing)) or "(?!)").match
        self._mark = mark
        self._delimiter = delimiter
        self._is_assumed = False

    def read(self, cells: Sequence[str], place_of: Callable[[int], str]) -> Numbers:
        if self._mark is None:
            self._choose_mark(cells, place_of)
        plain = cells
        if self._mark == ",":  # a point has to fail here, to be looked at below
            plain = [cell.replace(".", "!").replace(",", ".") for cell in cells]
        try:
            return Numbers(np.fromiter(map(float, plain), np.float64, len(cells)), {}, [])
        except ValueError:
            numbers = Numbers(np.full(len(cells), math.nan), {}, [])
        for position, cell in enumerate(plain):
            if cell:
                try:
                    numbers.values[position] = float(cell)
                except ValueError:
                    self._read_closely(cells[position], position, numbers, place_of)
        return numbers

    def _read_closely(
        self, cell: str, position: int, numbers: Numbers, place_of: Callable[[int], str]
    ) -> None:
        if is_missing(cell) or self._is_declared_missing(cell.strip()):
            return
        if (spelling := spelling_of(cell)) is None:
            numbers.unreadable.append(position)
            return
        if self._is_assumed and spelling.mark and not spelling.exponent:
            if spelling.mark != self._mark:
                raise _ambiguous(
                    f"{place_of(position)}: {quoted(cell)} has a decimal {_NAMES[spelling.mark]}, "
                    "which the numbers before it were not taken to have"
                )
            self._is_assumed = False
        numbers.values[position] = spelling.value(self._mark or ".")
        if spelling.unit:
            numbers.units[position] = spelling.unit

    def _choose_mark(self, cells: Sequence[str], place_of: Callable[[int], str]) -> None:
        """Leaves it open for as long as there are only whole numbers."""
        text = "".join(cells)
        if "," not in text and ("." not in text or self._delimiter == ","):
            self._mark = "." if "." in text else None
            return
        spellings = {cell: found for cell in dict.fromkeys(cells) if (found := spelling_of(cell))}
        proofs = [s.mark for s in spellings.values() if s.mark and not s.exponent]
        unsure = [c for c, s in spellings.items() if not s.mark and _EITHER_WAY.fullmatch(s.digits)]
        if 20 * len(proofs) < len(unsure):  # one slip of the hand proves nothing
            proofs = []
        self._mark = max(".,", key=proofs.count) if proofs else None
        if not unsure or (self._mark and proofs.count(self._mark) >= 0.9 * len(proofs)):
            return
        among_whole = sum(s.digits.isdigit() and not s.sign for s in spellings.values()) > 1
        self._mark = None if proofs else self._customary_mark("".join(unsure), among_whole)
        self._is_assumed = True
        example = f"{place_of(cells.index(unsure[0]))}: {quoted(unsure[0])}"
        if self._mark is None:
            raise _ambiguous(f"{example} may have a decimal mark or a thousands separator")
        if "," in unsure[0] or self._delimiter == ";":
            log.warning(
                "%s was read as %g; if that is wrong, give --decimal %s",
                *(example, spellings[unsure[0]].value(self._mark), _NAMES[_OTHER[self._mark]]),
            )

    def _customary_mark(self, unsure: str, among_whole: bool) -> str | None:
        """Where nothing proves the mark. 1.234 among 987 and 995 may well be a thousand."""
        if ("," in unsure and "." in unsure) or (among_whole and self._delimiter != ","):
            return None
        if "." in unsure or self._delimiter == ",":
            return "."
        return "," if self._delimiter == ";" else None


def _ambiguous(cause: str) -> UserError:
    return UserError(f"{cause}; give --decimal point or --decimal comma")
