"""What is said about the reading of a file: warnings as they arise, and then how it was read."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable

from streamcp.errors import UserError
from streamcp.formats.options import FormatOptions
from streamcp.text import counted, quoted

log = logging.getLogger(__name__)


class NotDataError(UserError):
    """It holds no readings at all, so it may be passed over where there is more to read."""


class Warnings:
    """Each kind is logged when first met, then totalled."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, example: str, count: int = 1) -> None:
        """`kind` reads on from a number, as in "12 rows were skipped"."""
        if kind not in self._counts:
            log.warning("%s", example)
        self._counts[kind] += count

    def log_totals(self) -> None:
        for kind, count in self._counts.items():
            if count > 1:
                log.warning("in all, %s %s", f"{count:,}", kind)


class ReadSummary(Warnings):
    def __init__(self) -> None:
        super().__init__()
        self.used: Counter[str] = Counter()  # files, tables, rows and messages
        self.streams: dict[str, None] = {}
        self.times: dict[str, None] = {}  # where they come from, in words
        self.named_by: dict[str, None] = {}
        self.not_watched: dict[str, None] = {}
        self.notes: dict[str, None] = {}
        # What may hold readings and was not read, with the flag to give. It rules out "No changes".
        self.unread: list[str] = []

    def warn_of_alike_names(self) -> None:
        """Such as `flow` and `FLOW.`, which may be one sensor's."""
        seen: dict[str, str] = {}
        for name in self.streams:
            plain = unicodedata.normalize("NFKC", name).casefold().strip(" .*")
            if (other := seen.setdefault(plain, name)) != name:
                log.warning("%s are nearly one name, but are kept apart", listed([other, name]))
                return

    def note_format(self, options: FormatOptions) -> None:
        paths = options.paths and quoted(options.paths.model_dump_json(exclude_defaults=True), 200)
        note = f"The format is {options.format}" + (f", with paths {paths}" if paths else "")
        self.notes[note] = None

    def lines(self) -> list[str]:
        units = (unit for unit in ("row", "message", "step") if self.used[unit])
        amount = " and ".join(counted(self.used[unit], unit) for unit in units)
        wholes = (unit for unit in ("table", "file") if self.used[unit] > 1)
        parts = "".join(f" in {counted(self.used[unit], unit)}" for unit in wholes)
        streams = f"{counted(len(self.streams), 'stream')}: {listed(self.streams, 6)}"
        first = f"Read {amount or 'nothing'}{parts} as {streams}."
        second = ["Times: " + (", ".join([*self.times][:3]) or "none, so rows are in file order")]
        if self.named_by:
            second.append(f"Streams are named by {listed(self.named_by, 6)}")
        if self.not_watched:
            second.append(f"Not watched: {listed(self.not_watched, 6)}")
        return [first, ". ".join([*second, *list(self.notes)[:3]]) + "."]


def listed(names: Iterable[str], most: int = 20) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name, 60) for name in names[:most]) + more
