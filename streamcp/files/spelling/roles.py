"""What a column's name says about it. The cells have the last word; see `layout`."""

import re
from typing import NamedTuple


def _names(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Each is a `key_of` a name.
DATE = _names("date datum fecha")
CLOCK = _names("time zeit uhrzeit hora heure")
TIME = DATE | CLOCK | _names("timestamp datetime ts eventtime epoch unixtime unix utc zeitstempel")
MAYBE_TIME = re.compile(
    r"t|s|secs?|seconds|ms|millis|clock|when|created|xvalue|(elapsed|epoch|unix).*"
    r"|.*(time|stamp|zeit).*|.*(date|datum|at)"
)
ELAPSED = re.compile("elapsed.*|(t|time|timestamp)?([mun]s|secs?|seconds|millis)|timestamps")
# When a row was handled, rather than measured.
CLERICAL = re.compile(
    "receiv|arriv|ingest|insert|creat|updat|upload|import|export|modif|process|sync|server|fetch"
    "|enqueu|stored|expir|stop|end(date|time|ed|$)"
)
ZONE = re.compile("(timezone|tz)(name|id|cd|offset)?|zoneoffset|(utc|gmt)offset.*|zeitzone")
CALENDAR = _names("year month day hour minute second")
SEASON = re.compile("quarter|qtr|season|month.*|week.*|dow|day(name|ofweek)?|hour.*|shift")
YEAR = _names("year yyyy yy yr jahr")
MONTH = _names("month mm mo mon mn monat")
DAY = _names("day dd dy da tag")


class TimePart(NamedTuple):
    names: frozenset[str]
    highest: int
    seconds: float


TIME_PARTS = {
    "day of the year": TimePart(_names("doy dayofyear julianday jday yday day"), 366, 86_400),
    "hour": TimePart(_names("hour hh hr hours stunde hora heure hourofday hourending"), 24, 3600),
    "hhmm": TimePart(CLOCK | _names("hhmm hrmn hour hourminute"), 2400, 36),
    "minute": TimePart(_names("minute min mm mn mi"), 59, 60),
    "second": TimePart(_names("second sec ss"), 60, 1),
    "ms": TimePart(_names("ms"), 999, 1e-3),
    "millisecond": TimePart(_names("millitm msec millis millisecond milliseconds"), 999, 1e-3),
    "microsecond": TimePart(_names("usec usecs microsecond microseconds"), 10**6 - 1, 1e-6),
    "nanosecond": TimePart(_names("nsec nsecs nanos nanosec nanoseconds"), 10**9 - 1, 1e-9),
}
INDEX = _names("index unnamed0")
ROW_NUMBER = INDEX | _names("idx i n no nr row rownumber line record sample step seq id") | {""}
STREAM = re.compile(
    "(stream|sensor|series|metric|tag|channel|signal|variable|parameter|measurement|field|device"
    "|machine|asset|host|instance|station|patient|subject|topic|entity|)(id|name|key)?"
)
# A whole number under such a heading may well be a name.
NUMBERED = re.compile(
    ".*(id|no|nr|number|index|address)|node|mote|unit|port|slave|gpu|cpu|core|probe|room|zone|pump"
)
NAME = re.compile(f"(?=.)({STREAM.pattern}|{NUMBERED.pattern})")
VALUE = _names("value val reading wert messwert valor valeur")
REMARK = re.compile(
    "(status|state|quality|flag|unit|uom|comment|note|remark|description|message|label|mode|phase"
    "|shift|operator|event|alarm|result|weekday|einheit|bemerkung|kommentar)s?"
)
UNITS = _names("unit units uom einheit")
STATES = _names("ok good bad normal warn warning error fault true false on off yes no open closed")
ANNOTATION = re.compile("(is)?(anomaly|changepoint|label|outlier|class|target|groundtruth)")

UNIT = re.compile(
    r"[(\[].*[)\]]|[°‰µ].{0,4}|%.{0,2}|\w{1,4}/\w{1,4}|[mk]?(s|m|g|V|A|W|Wh|Pa|Hz|bar)"
    r"|deg ?[CF]|[CFK]|sec|min|h|mm|hPa|psi|rpm|bpm|ppm|mmHg|UTC|TS|RN|-"
)

_BRACKETS = re.compile(r"\(.*\)|\[.*\]")
_TIME_UNIT = re.compile(r"(?<![^\W_])(s|secs?|seconds|ms|millis|us|µs|ns|min|minutes|h|hours)\b")
_MICROSECONDS = {"ms": 1e3, "millis": 1e3, "us": 1, "µs": 1, "ns": 1e-3}
_MICROSECONDS |= {"min": 6e7, "minutes": 6e7, "h": 3.6e9, "hours": 3.6e9}


def key_of(name: str) -> str:
    """`Time (UTC)`, `_time` and `TIME` are all `time`."""
    return "".join(filter(str.isalnum, _BRACKETS.sub("", name))).casefold()


def names_a_stream(key: str) -> bool:
    return bool(key and STREAM.fullmatch(key))


def is_known(name: str) -> bool:
    key = key_of(name)
    return key in TIME | VALUE | INDEX or names_a_stream(key)


def time_scale_of(name: str) -> float | None:
    """Microseconds per unit, for a name like `time_ms` or `Time (s)`."""
    unit = _TIME_UNIT.search(name.lower())
    return _MICROSECONDS.get(unit[1], 1e6) if unit else None
