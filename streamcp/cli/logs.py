"""Logging for every command: one line per message, on standard error, timed in UTC."""

import argparse
import logging
import os
import time

from streamcp.text import printable

_LEVELS = ("debug", "info", "warning", "error")


class _LineFormatter(logging.Formatter):
    """Keeps a stream's name from forging a log line or driving the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = [f"{when} {record.levelname:<7} {record.getMessage()}"]
        if record.exc_info:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, lines))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--log-level",
        type=_level,
        default=os.environ.get("STREAMCP_LOG_LEVEL") or "info",
        metavar="LEVEL",
        help=f"one of {', '.join(_LEVELS)} (default: info, or STREAMCP_LOG_LEVEL)",
    )


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_LineFormatter())
    # Libraries stay at warnings: their debug output can hold credentials and readings.
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("streamcp").setLevel(level.upper())


def _level(text: str) -> str:
    if text.lower() not in _LEVELS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(_LEVELS)}")
    return text.lower()
