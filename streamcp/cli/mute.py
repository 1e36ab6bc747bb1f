"""`streamcp mute`: hold back pages for a while, and list and end mutes."""

import argparse
import getpass
import os
import sys
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from streamcp.cli.options import add_config_options, config_from
from streamcp.errors import UserError
from streamcp.text import printable, quoted

if TYPE_CHECKING:
    from streamcp.controls import Mute


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_options(parser, "bootstrap_servers", "group")
    parser.add_argument(
        "--match",
        metavar="PATTERN",
        action="append",
        default=[],
        help="names of streams, with * and ?; repeat it for several",
    )
    parser.add_argument(
        "--label",
        metavar="KEY=PATTERN",
        action="append",
        default=[],
        help="a label that the streams must have; repeat it for several",
    )
    parser.add_argument(
        "--at", metavar="TIME", help="start then, such as 2026-03-01T22:00Z; local without a zone"
    )
    parser.add_argument(
        "--note", "--reason", default="", metavar="TEXT", help="why, for the record"
    )
    parser.add_argument("--by", metavar="NAME", help="who, for the record (default: your login)")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--for", dest="duration", metavar="DURATION", help="such as 30m, 2h or 1d")
    action.add_argument("--end", metavar="ID", help="end a mute now")
    action.add_argument("--list", action="store_true", help="list the mutes (the default)")


def run(args: argparse.Namespace) -> int:
    from streamcp.kafka.controls import KafkaControls

    is_stray_note = args.note and args.end is None
    is_described = args.match or args.label or args.at or is_stray_note
    if (args.duration is None) == bool(is_described):
        raise UserError("to mute, give --match or --label together with --for, as in --for 2h")
    seconds, labels = args.duration is not None and _seconds(args.duration), _labels(args.label)
    at, by = None if args.at is None else _moment(args.at), args.by or _login()
    config = config_from(args)
    controls = KafkaControls(config.kafka)
    controls.load()
    if args.end is not None:
        ended = controls.end_mute(args.end, by=by, note=args.note)
        print(f"Ended the mute of {ended}. What is still wrong pages now.")
    elif args.duration is None:
        print("\n".join(map(_line, controls.mutes())) or "No mute is in force.")
    else:
        mute = controls.mute(seconds, match=args.match, labels=labels, at=at, by=by, note=args.note)
        print(_line(mute))
        for name, receiver in config.delivery.receivers.items():
            if receiver.send != "problems":
                print(f"Receiver {name} is not muted: it lacks `send: problems`.", file=sys.stderr)
    return 0


def _seconds(text: str) -> float:
    from pydantic import TypeAdapter, ValidationError

    from streamcp.config.base import Duration

    try:
        seconds: float = TypeAdapter(Duration).validate_python(text)
    except ValidationError:
        raise UserError(f"--for: {quoted(text)} should be a duration such as 30m or 2h") from None
    return seconds


def _moment(text: str) -> float:
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise UserError(
            f"--at: {quoted(text)} should be a time such as 2026-03-01T22:00Z"
        ) from None


def _login() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return ""


def _labels(pairs: list[str]) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {}
    for pair in pairs:
        key, has_value, pattern = pair.partition("=")
        if not (key and has_value):
            raise UserError(f"--label: {quoted(pair)} should be KEY=PATTERN, as in site=north")
        labels.setdefault(key, []).append(pattern)
    return labels


def _line(mute: "Mute") -> str:
    since, until = (
        f"{datetime.fromtimestamp(each, UTC):%Y-%m-%dT%H:%M:%SZ}"
        for each in (mute.since, mute.until)
    )
    span = f"from {since} " * (mute.starts > time.time()) + f"until {until}"
    parts = (
        mute.id,
        span,
        str(mute),
        mute.reason and f"({mute.reason})",
        mute.by and f"by {mute.by}",
    )
    return printable("  ".join(filter(None, parts)))
