"""The flags of `streamcp detect` that stand for the detector's settings."""

import argparse
from typing import Any, get_args

from streamcp.detection.settings import Settings


def _kinds(text: str) -> str | list[str]:
    return text if text == "all" else text.split(",")


def _numbers(text: str) -> list[float]:
    try:
        return sorted({float(number) for number in text.split(",")})
    except ValueError:
        raise argparse.ArgumentTypeError("expected a number, or several such as 0.7,1,2") from None


# Settings that are neither one number nor one choice.
_SHAPES: dict[str, dict[str, Any]] = {
    "watch": {"type": _kinds, "metavar": "KIND[,KIND]"},
    "min_score": {"type": _numbers, "metavar": "N[,N]"},
    "missing_values": {"type": float, "action": "append", "metavar": "N"},
    "valid_range": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
    "hold_interval": {"metavar": "DURATION"},
    "accept_after": {"metavar": "DURATION"},
    "context": {"action": argparse.BooleanOptionalAction},
}


def add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "detector settings", "These replace the configuration's `defaults`; its rules still apply."
    )
    for name, field in Settings.model_fields.items():
        shown = ",".join(field.default) if isinstance(field.default, tuple) else field.default
        default = "" if shown in (None, "") else f" (default: {shown})"
        group.add_argument(
            "--" + name.replace("_", "-"),
            help=f"{field.description}{default}".replace("%", "%%"),
            **_SHAPES.get(name) or _shape_of(field.annotation),
        )


def settings_from(args: argparse.Namespace) -> list[dict[str, Any]]:
    """One set for each value of `--min-score`."""
    given = {
        name: value for name in Settings.model_fields if (value := getattr(args, name)) is not None
    }
    return [given | {"min_score": score} for score in args.min_score or ()] or [given]


def _shape_of(annotation: Any) -> dict[str, Any]:
    if choices := [choice for choice in get_args(annotation) if isinstance(choice, str)]:
        return {"choices": choices}
    return {"type": int if annotation is int else float, "metavar": "N"}
