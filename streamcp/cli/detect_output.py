"""What `streamcp detect` shows: events as JSON, a table of changes, and a progress bar."""

import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len

from streamcp.events import Event
from streamcp.text import counted, printable

_HEADINGS = ("stream", "index", "time", "kind", "before", "after", "change", "delay", "severity")
_TO_THE_RIGHT = {"index", "before", "after", "change", "delay"}


class JsonLines:
    def add(self, events: Sequence[Event]) -> None:
        if events:
            print("\n".join(event.to_json() for event in events), flush=True)


class ChangeTable:
    """A line for each confirmed change. Columns only ever widen, so lines can come in parts."""

    def __init__(self, at_once: bool) -> None:
        self._at_once = at_once
        self._waiting: list[Event] = []
        self._widths: dict[str, int] = {}
        self._changes = self._retracted = 0

    def add(self, events: Sequence[Event]) -> None:
        self._waiting += [event for event in events if event.status == "confirmed"]
        self._retracted += sum(event.status == "retracted" for event in events)
        if self._at_once:
            self._print_waiting()

    def _print_waiting(self) -> None:
        changes, self._waiting = self._waiting, []
        changes.sort(key=lambda e: ((e.time or "").rstrip("Z"), e.index, e.stream))
        rows = [_cells(change) for change in changes]
        if rows and not self._widths:
            has_time = any(change.time for change in changes)
            self._widths = {name: 0 for name in _HEADINGS if has_time or name != "time"}
            rows.insert(0, {name: name.upper() for name in _HEADINGS})
        for name, width in self._widths.items():
            self._widths[name] = max([width, *(cell_len(row[name]) for row in rows)])
        for row in rows:
            print("  ".join(self._padded(name, row[name]) for name in self._widths).rstrip())
        sys.stdout.flush()
        self._changes += len(changes)

    def close(self, readings: int, streams: int) -> None:
        self._print_waiting()
        found = counted(self._changes, "change") if self._changes else "No changes"
        summary = f"{found} in {counted(readings, 'reading')} of {counted(streams, 'stream')}."
        if self._retracted:
            summary += f" {counted(self._retracted, 'alert')} raised and retracted (see --json)."
        print("\n" * bool(self._changes) + summary)

    def _padded(self, name: str, text: str) -> str:
        padding = " " * (self._widths[name] - cell_len(text))
        return padding + text if name in _TO_THE_RIGHT else text + padding


def _cells(change: Event) -> dict[str, str]:
    # Three digits of the change, and both levels to the same place.
    size = abs(change.delta) or abs(change.after) or 1
    places = 2 - math.floor(math.log10(size))
    largest = max(abs(change.before), abs(change.after), size)
    if places < 9 and largest < 1e15:
        style = delta_style = f".{max(places, 0)}f"
    else:
        style, delta_style = f".{min(places + math.floor(math.log10(largest)), 16)}e", ".2e"
    return {
        "stream": printable(change.stream),
        "index": str(change.index),
        "time": change.time or "-",
        "kind": change.kind,
        "before": f"{change.before:z{style}}",
        "after": f"{change.after:z{style}}",
        "change": f"{change.delta:+{delta_style}}",
        "delay": str(change.detected_index - change.index),
        "severity": change.severity,
    }


@contextmanager
def progress_bar(is_wanted: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function that takes a stage and the share of it done. Only a terminal sees it."""
    if not (is_wanted and sys.stderr.isatty()):
        yield lambda stage, share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    handlers = [h for h in logging.getLogger().handlers if isinstance(h, logging.StreamHandler)]
    # While the bar is up, rich stands in for the terminal and prints lines above it.
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        streams = [handler.setStream(sys.stderr) for handler in handlers]
        task = bar.add_task("Starting", total=1)
        stages: set[str] = set()

        def show(stage: str, share: float) -> None:
            if stage not in stages:
                stages.add(stage)
                bar.reset(task, description=stage)
            bar.update(task, completed=share)

        try:
            yield show
        finally:
            for handler, stream in zip(handlers, streams, strict=True):
                handler.setStream(stream)
