"""Whether a name that is not yet a stream may become one."""

from functools import lru_cache
from typing import NamedTuple

from streamcp.config.limits import Limits
from streamcp.readings import Labels
from streamcp.text import quoted

REASONS = ("bad_name", "bad_labels", "too_many_streams")

_shared_text = lru_cache(maxsize=4096)(str)  # not sys.intern, which in Python 3.12 never frees


class Refusal(NamedTuple):
    reason: str
    detail: str


def check_sizes(name: str, labels: Labels, limits: Limits) -> Refusal | None:
    if not name:
        return Refusal("bad_name", "the stream's name is empty")
    if fault := _fault(name, limits.max_name_bytes, "max_name_bytes"):
        return Refusal("bad_name", f"the name {quoted(name)} {fault}")
    if len(labels) > limits.max_labels:
        excess = f"{len(labels)} labels, more than limits.max_labels ({limits.max_labels})"
        return Refusal("bad_labels", f"{quoted(name)} has {excess}")
    for key in sorted(labels):
        for text in (key, labels[key]):
            if fault := _fault(text, limits.max_label_bytes, "max_label_bytes"):
                return Refusal("bad_labels", f"label {quoted(key)} of {quoted(name)} {fault}")
    return None


def no_room_for(name: str, limits: Limits) -> Refusal:
    full = f"the worker already has limits.max_streams ({limits.max_streams}) streams"
    return Refusal("too_many_streams", f"{quoted(name)} is new, and {full}")


def compact(labels: Labels) -> Labels:
    """The same labels for long keeping, shared in whole or in part with other streams'."""
    return _shared_labels(tuple(labels.items()))


@lru_cache(maxsize=1024)
def _shared_labels(pairs: tuple[tuple[str, str], ...]) -> Labels:
    return {_shared_text(key): _shared_text(value) for key, value in pairs}


def _fault(text: str, limit: int, key: str) -> str | None:
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        return "is not valid Unicode"
    return f"has {size} bytes, more than limits.{key} ({limit})" if size > limit else None
