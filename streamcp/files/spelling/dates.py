"""Dates and times of day as people write them, and which comes first in 01/02/2025."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, get_args

from streamcp.errors import UserError
from streamcp.files.options import DateOrder
from streamcp.files.spelling.zones import ABBREVIATIONS, TRAILING_ZONE
from streamcp.files.summary import log
from streamcp.readings import SECOND
from streamcp.text import quoted

ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_CLOCK = re.compile(
    rf"""(?<!\d)([01]?\d|2[0-4]):([0-5]\d|\d(?=:\d)) (?::([0-5]?\d|60)(?:[.,:](\d+))?)? (?!\d)
    \s*(?:([AP])\.?\s?M\b\.?)? \s*(?:({"|".join(ABBREVIATIONS)})\b)?
    (?:\s*([-+])(\d\d?):?(\d\d)?(?:\s+[A-Z]{{3,4}}$|\s+\(.*\))?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_WITH_SECONDS = re.compile(r"([^:]* [012]?\d:[0-5]\d):([0-5]\d)( .*|)")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )\d\d?\.\d\d(\.\d\d)?$")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _:-]?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_DASHED_CLOCK = re.compile(r"(?<=\d{4}-\d\d-\d\d)[T _-](\d\d)[-_](\d\d)[-_](\d\d)$")
_PERIOD = re.compile(r"(.*\d:\d\d) ?(?: -|–| to) ?.*\d:\d\d.*")
_ELAPSED = re.compile(r"(?:(\d{1,5}) days?,? )?(?:(\d{1,5}):)?(\d{1,5}):([0-5]\d(?:\.\d+)?)")
# In English, German, French, Spanish, Italian, Portuguese and Dutch. A name may be cut short.
_MONTHS = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
]
_MONTH_OF = {
    name[:length]: str(month)
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
del _MONTH_OF["jui"]
MONTH_BETWEEN = re.compile(r"\d\d[-/][^\W\d]{3,}[-/]\d\d")
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|t|st|nd|rd|th|at|of|de|um|[年月日년월일]"
)


class Moment(NamedTuple):
    date: str  # as written; empty where the cell has only a time of day
    clock: int  # microseconds since midnight
    offset: int | None  # microseconds ahead of UTC


def split_moment(cell: str) -> Moment:
    # Long files have many rows to the minute, and each minute needs taking apart only once.
    if parts := _WITH_SECONDS.fullmatch(cell):
        date, clock, offset = _split(parts[1] + parts[3])
        return Moment(date, clock + int(parts[2]) * SECOND, offset)
    return _split(cell)


@lru_cache(maxsize=256)
def _split(cell: str) -> Moment:
    cell = TRAILING_ZONE.sub("", cell.strip().strip("'")).strip("[]")
    if period := len(cell) < 80 and _PERIOD.fullmatch(cell):
        cell = period[1]
    cell = _DASHED_CLOCK.sub(r" \1:\2:\3", cell)
    if not _CLOCK.fullmatch(cell) and (elapsed := _ELAPSED.fullmatch(cell)):
        days, hours, minutes, seconds = map(float, elapsed.groups("0"))
        seconds += ((days * 24 + hours) * 60 + minutes) * 60
        return Moment("", round(seconds * SECOND), None)
    if compact := _COMPACT.fullmatch(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    cell = _DOTTED_CLOCK.sub(lambda clock: clock[0].replace(".", ":"), cell)
    clock = _CLOCK.search(cell)
    if not clock:
        return Moment(cell, 0, None)
    hour, minute, second, fraction, half, zone, sign, zone_hours, zone_minutes = clock.groups("")
    of_day = int(hour) % 12 + 12 * (half in "Pp") if half else int(hour)
    time = (of_day * 3600 + int(minute) * 60 + int(second or 0)) * SECOND
    offset = ABBREVIATIONS[zone.upper()] * 3600 * SECOND if zone else None
    if sign:
        offset = (int(sign + zone_hours) * 60 + int(sign + (zone_minutes or "0"))) * 60 * SECOND
    rest = f"{cell[: clock.start()]} {cell[clock.end() :]}".strip()
    return Moment(rest, time + int(fraction[:6].ljust(6, "0")), offset)


@lru_cache(maxsize=4096)
def days_of(text: str) -> Mapping[DateOrder, int]:
    """Days since 1970, under each order in which the text is a date."""
    if len(text) > 60:
        return {}
    numbers = re.findall(r"\d+", text)
    words = [w for w in re.findall(r"[^\W\d_]+", text.lower()) if not _FILLER.fullmatch(w)]
    if words:
        month = _MONTH_OF.get(words[0])
        if len(words) > 1 or not month or not numbers:
            return {}
        if len(numbers) == 1 and len(numbers[0]) == 4:
            numbers.append("1")
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        year_first = _day(numbers[0], month, year) if MONTH_BETWEEN.fullmatch(text) else None
        return _in_any_order(year, month, *day) | ({"ymd": year_first} if year_first else {})
    if numbers and len(numbers[0]) == 4:
        is_month = re.fullmatch(r"\d{4}[-/]\d\d", text)
        return _in_any_order(*numbers, "1") if is_month else _in_any_order(*numbers)
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    days: dict[DateOrder, int | None] = {"dmy": _day(third, second, first)}
    if "." not in text or len(first) == len(second) == 2 <= len(third):  # unlike a version
        days |= {"mdy": _day(third, first, second), "ymd": _day(first, second, third)}
    return {order: day for order, day in days.items() if day is not None}


def _in_any_order(*parts: str) -> dict[DateOrder, int]:
    day = _day(*parts) if len(parts) == 3 else None
    return {} if day is None else dict.fromkeys(ORDERS, day)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


class DateOrderFinder:
    """Narrows down the order of day, month and year from the dates of a column."""

    def __init__(self, has_an_end: bool) -> None:
        self._has_an_end = has_an_end  # a pipe is not kept waiting over 14-Mar-25
        self._orders = list(ORDERS)
        self._dates: dict[str, Mapping[DateOrder, int]] = {}  # those that depend on the order
        self._clocks: set[int] = set()  # a few times of day

    def observe(self, cells: Iterable[str]) -> bool:
        """Whether enough has been seen."""
        moments = list(map(split_moment, dict.fromkeys(cells)))
        self._clocks.update(moment.clock for moment in moments[:9])
        for text in dict.fromkeys(moment.date for moment in moments):
            days = days_of(text)
            possible = [order for order in self._orders if order in days]
            is_plain = len(days) == len(ORDERS) and re.search(r"\d{4}|[^\W\d]", text)
            if possible and (not is_plain or (self._has_an_end and len(set(days.values())) > 1)):
                self._orders = possible
                self._dates[text] = days
        return len(self._orders) == 1 or not self._dates or len(self._dates) > 31

    def conclude(self) -> DateOrder | None:
        """None where no date so far depends on the order."""
        if not self._dates:
            return None
        if all(len({days[o] for o in self._orders}) == 1 for days in self._dates.values()):
            return self._orders[0]
        under = {o: sorted({days[o] for days in self._dates.values()}) for o in self._orders}
        gaps = {o: max((b - a for a, b in pairwise(under[o])), default=1) for o in under}
        likely = [order for order in gaps if gaps[order] < 5 * min(gaps.values())]
        # With dots or a month's name the day is first, unless each midnight then skips weeks.
        is_sparse = "dmy" in gaps and len(self._clocks) == 1 and len(self._dates) <= 31
        first = next(iter(self._dates))
        if ("." in first or MONTH_BETWEEN.fullmatch(first)) and ("dmy" in likely or is_sparse):
            return "dmy"
        # A year of two digits comes last, unless the gaps say otherwise.
        best, *others = [order for order in likely if order != "ymd"] or likely
        example = quoted(next(t for t, d in self._dates.items() if len(set(d.values())) > 1))
        if others:
            flags = " or ".join(f"--date-order {order}" for order in likely)
            raise UserError(f"the date {example} can be read in more than one way; give {flags}")
        log.warning(
            "dates such as %s were read as %s, which fits them best; "
            "if that is wrong, give --date-order",
            *(example, best),
        )
        return best
