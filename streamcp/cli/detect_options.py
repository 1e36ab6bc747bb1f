"""The flags of `streamcp detect` that say how to read files, or which topic."""

import argparse
import codecs
import re
import time
from dataclasses import fields
from datetime import UTC, datetime, tzinfo
from typing import Any, get_args
from zoneinfo import ZoneInfo

from streamcp.errors import UserError
from streamcp.files.options import NONE, DateOrder, FileOptions, TimeUnit
from streamcp.files.spelling.zones import zone_in
from streamcp.formats.catalog import FORMATS

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_FORMATS = ("table", *(name for name in FORMATS if FORMATS[name].needs != "registry"))


def add_topic_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("replaying history", "Nothing is committed or published.")
    group.add_argument("--topic", help="read this topic's history in place of a file")
    group.add_argument(
        "--prometheus", action="store_true", help="read the queries of the file given with -c"
    )
    group.add_argument(
        "--since",
        metavar="WHEN",
        type=_since,
        help="such as 7d, 12h or 2026-03-01 (default: all of a topic, or prometheus.history)",
    )


def check_combination(args: argparse.Namespace) -> None:
    if bool(args.files) + bool(args.topic) + args.prometheus != 1:
        raise UserError(
            "name a file, or - for standard input, or else give --topic or --prometheus"
        )
    if args.problems and args.routine:
        raise UserError("--routine is for changes; leave out --problems")
    is_table = args.problems and not (args.json or args.compare or args.report)
    if len(args.min_score or ()) > 1 and not is_table:
        raise UserError(
            "several values of --min-score need --problems, without --json, --compare or --report"
        )
    if args.since is not None and args.files:
        raise UserError("--since goes with --topic or --prometheus")
    for field in fields(FileOptions) if not args.files else ():
        if field.name != "column" and getattr(args, field.name) not in (None, False, []):
            flag = "--" + field.name.replace("_", "-")
            raise UserError(f"{flag} is for files; describe a topic under `inputs`, given with -c")


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file", "Each is worked out when not given.")
    add = group.add_argument
    several: dict[str, Any] = {"metavar": "NAME", "action": "append", "default": []}
    add("--column", **several, help="watch only this column or stream; repeat it for several")
    add("--time-column", metavar="NAME", help=f"the column of times, or {NONE}")
    add("--stream-column", **several, help=f"a column that names each row's stream, or {NONE}")
    add("--header-line", metavar="N", type=int, help="the line of column names; 0 for none")
    add("--sheet", metavar="NAME", help="only this sheet of a workbook")
    add("--encoding", type=_encoding, help="such as cp1251 or gbk")
    add("--delimiter", type=_delimiter, help=f"one character, tab, space or {NONE}")
    add("--decimal", metavar="{point,comma}", type=_decimal, help="the decimal mark")
    several["metavar"] = "TEXT"
    add("--missing-text", **several, help="cells that stand for no reading, such as Bad or '<*'")
    add("--date-order", choices=get_args(DateOrder), help="how to read 01/02/03")
    add(
        "--time-format",
        metavar="FORMAT",
        type=_time_format,
        help="as for strptime: %%H.%%M %%d/%%m/%%Y",
    )
    add("--time-unit", choices=get_args(TimeUnit), help="of times that are numbers")
    add("--timezone", metavar="ZONE", type=_zone, help="of times without one (default: UTC)")
    add("--keep-order", action="store_true", help="do not sort rows by time")
    add("--format", choices=_FORMATS, help="table, or the format of the message on each line")


def file_options_from(args: argparse.Namespace) -> FileOptions:
    given = {field.name: getattr(args, field.name) for field in fields(FileOptions)}
    return FileOptions(**given)


def _encoding(text: str) -> str:
    try:
        b"a".decode(text, errors="replace")  # also refuses codecs that are not for text
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a known encoding") from None
    return codecs.lookup(text).name


def _delimiter(text: str) -> str:
    text = _DELIMITERS.get(text, text)
    if text != NONE and (len(text) != 1 or text in '"\r\n'):
        raise argparse.ArgumentTypeError(f"expected one character, tab, space or {NONE}")
    return text


def _decimal(text: str) -> str:
    if text not in _MARKS:
        raise argparse.ArgumentTypeError("expected point or comma")
    return _MARKS[text]


def _time_format(text: str) -> str:
    try:
        datetime.strptime(datetime.now(UTC).strftime(text), text)
    except (ValueError, re.error) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def _zone(text: str) -> tzinfo:
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        if re.fullmatch(r"(UTC|GMT)?[-+][\d:]+", text) and (offset := zone_in(text)):
            return offset
        raise argparse.ArgumentTypeError(
            "expected a name such as Europe/Berlin, or UTC-6"
        ) from None


def _since(text: str) -> float:
    """In epoch seconds."""
    from pydantic import TypeAdapter

    from streamcp.config.base import Duration

    try:
        if re.match(r"\d{4}-", text):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        seconds: float = TypeAdapter(Duration).validate_python(text)
        return max(time.time() - seconds, 0)
    except ValueError:
        raise argparse.ArgumentTypeError("expected such as 7d, 12h or 2026-03-01") from None
