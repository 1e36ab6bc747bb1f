"""Time zones as headings, export details and columns name them."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from streamcp.errors import UserError
from streamcp.text import quoted

# In hours.
ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10,
    "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip
_AMBIGUOUS = "CST|IST|BST|AST|ADT|GST"
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)(?:/[\w+-]+)+"
TRAILING_ZONE = re.compile(rf"\s*\[?\b({_REGION}|{_AMBIGUOUS})\]?$")
ZONE_CELL = re.compile(rf"\s*({_REGION}|(UTC|GMT)?[-+][01]\d:[034][05])\s*")

_OFFSET = r"([-+−])\s?([01]?\d)(?::?([0-5]\d))?(?!\d)"
_FROM_UTC = re.compile(rf"(?:(?:UTC|GMT) ?|^|\(){_OFFSET}", re.IGNORECASE)
_WINDOWS_BIAS = re.compile(r"Time\)\((-?\d{1,3})\)")  # minutes behind UTC
_AMERICAN = re.compile(r"(?<!\w )\b(Eastern|Central|Mountain|Pacific)( Standard| Daylight)? Time")
_WORD = re.compile(r"[A-Za-z]+")
_MENTION = re.compile(r"time ?_?zone|zeitzone|utc.?offset|\btimes?(tamps?)? (are )?in\b", re.I)


def zone_in(text: str) -> tzinfo | None:
    """As in `Date Time, GMT-05:00` or `time (Europe/Berlin)`. One that is ambiguous is refused."""
    if region := re.search(_REGION, text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(region[0])
    if offset := _FROM_UTC.search(text):
        minutes = 60 * int(offset[2]) + int(offset[3] or 0)
        return _ahead_by(minutes if offset[1] == "+" else -minutes)
    if bias := _WINDOWS_BIAS.search(text):
        return _ahead_by(-int(bias[1]))
    if american := _AMERICAN.search(text):
        return ZoneInfo(f"US/{american[1]}")
    for word in _WORD.findall(text):
        is_plain = word.isupper() or word.upper() in ("UTC", "GMT", "CET", "CEST")
        if is_plain and word.upper() in ABBREVIATIONS:
            return _ahead_by(60 * ABBREVIATIONS[word.upper()])
        if re.fullmatch(_AMBIGUOUS, word):
            raise _unknown(word)
    return None


def zone_among(details: str) -> tzinfo | None:
    """In what stands above a table, where it speaks of one."""
    for mention in _MENTION.finditer(details):
        line, _, rest = details[mention.end() :].partition("\n")
        if zone := zone_in(line.lstrip(" :=")) or zone_in(rest.partition("\n")[0]):
            return zone
    return None


@lru_cache(maxsize=256)
def zone_of(cell: str) -> tzinfo | None:
    """A cell of a column of zones. A bare number is hours, minutes or seconds, by its size."""
    cell = cell.strip()
    if not re.fullmatch(r"[-+]0\d\d\d|[-+]1[0-4][034][05]", cell):
        with suppress(ValueError, OverflowError):
            size = abs(number := float(cell))
            return _ahead_by(round(number * (60 if size <= 14 else 1 if size <= 840 else 1 / 60)))
    zone = zone_in(cell)
    if cell and zone is None:
        raise _unknown(cell)
    return zone


def _ahead_by(minutes: int) -> tzinfo:
    return timezone(timedelta(minutes=minutes))


def _unknown(name: str) -> UserError:
    return UserError(
        f"the time zone {quoted(name)} is unknown or has several meanings; give --timezone, "
        "such as America/Chicago or UTC-6"
    )
