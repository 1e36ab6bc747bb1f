"""What `streamcp detect` shows: events as JSON, a table of changes, and a progress bar."""

import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len

from streamcp.cli.compiling import progress_while_compiling
from streamcp.cli.detect_replay import Outcome
from streamcp.events import Event
from streamcp.kinds import KINDS
from streamcp.problems import Problem
from streamcp.text import counted, printable

HEADINGS = ("stream", "index", "time", "kind", "before", "after", "change", "delay", "severity")
_TO_THE_RIGHT = {"index", "before", "after", "change", "delay", "expected", "level", "score"}
_TO_THE_RIGHT |= {"min_score", "pages", "pages a week"}
_STREAMS_LISTED = 6


class JsonLines:
    def add(self, messages: Sequence[Event | Problem]) -> None:
        if messages:
            print("\n".join(message.to_json() for message in messages), flush=True)

    def close(self, outcome: Outcome) -> None:
        pass


class ChangeTable:
    """A line for each confirmed change, and then what they come to."""

    def __init__(self, at_once: bool, with_routine: bool) -> None:
        self._at_once = at_once
        self._with_routine = with_routine
        self._columns = Columns(HEADINGS)
        self._waiting: list[Event] = []
        self._index_of: dict[str, int] = {}  # by id, for continuations
        self._changes = self._retracted = self._left_out = 0

    def add(self, events: Sequence[Event]) -> None:
        for event in events:
            self._index_of[event.id] = event.index
            if event.routine and not self._with_routine:
                self._left_out += event.status == "confirmed"
            elif event.status == "confirmed":
                self._waiting.append(event)
            else:
                self._retracted += event.status == "retracted"
        if self._at_once:
            self._print_waiting()

    def close(self, outcome: Outcome) -> None:
        self._print_waiting()
        if self._changes or self._left_out:
            found = counted(self._changes, "change") if self._changes else "Only routine changes"
        else:
            found = "No changes" if outcome.sensitivities else "Too little to judge"
        sentences = [f"{found} in {outcome.extent}."]
        if self._left_out:
            sentences.append(
                f"{counted(self._left_out, 'routine change')} left out (see --routine)."
            )
        if self._retracted:
            sentences.append(
                f"{counted(self._retracted, 'alert')} raised and retracted (see --json)."
            )
        print("\n" * bool(self._changes) + " ".join(sentences))
        if not self._changes and (heard := _would_be_heard(outcome.sensitivities)):
            print(heard)

    def _print_waiting(self) -> None:
        changes, self._waiting = sorted(self._waiting, key=time_order), []
        self._columns.print([change_cells(c) | {"note": self._note(c)} for c in changes])
        self._changes += len(changes)

    def _note(self, change: Event) -> str:
        notes = ["routine"] * change.routine
        if change.continues in self._index_of:
            notes.append(f"continues the change at {self._index_of[change.continues or '']}")
        return ", ".join(notes)


def time_order(message: Event | Problem) -> tuple[str, int, str]:
    return (message.time or "").rstrip("Z"), message.index, message.stream


def _would_be_heard(sensitivities: dict[str, float]) -> str:
    sizes = [
        f"{float(f'{size:.2g}'):g} in {printable(name)}"
        for name, size in sensitivities.items()
        if math.isfinite(size)
    ]
    text = ", ".join(sizes[:_STREAMS_LISTED])
    more = len(sizes) - _STREAMS_LISTED
    rest = f" (--report has the other {more:,})" if more > 0 else ""
    return text and f"A lasting step of about this size would have been heard: {text}{rest}."


class Columns:
    """Prints rows in aligned columns. These only ever widen, so lines can come in parts."""

    def __init__(self, headings: Sequence[str]) -> None:
        self._headings = headings
        self._widths: dict[str, int] = {}

    def print(self, rows: list[dict[str, str]], heading: str = "") -> None:
        """`heading` is for a last column, `note`, which is not padded."""
        if rows and not self._widths:
            has_time = any(row.get("time") != "-" for row in rows)
            self._widths = {name: 0 for name in self._headings if has_time or name != "time"}
            rows = [
                {name: name.upper() for name in self._widths} | {"note": heading.upper()},
                *rows,
            ]
        for name, width in self._widths.items():
            self._widths[name] = max([width, *(cell_len(row[name]) for row in rows)])
        for row in rows:
            cells = [self._padded(name, row[name]) for name in self._widths]
            print("  ".join([*cells, row.get("note", "")]).rstrip())
        sys.stdout.flush()

    def _padded(self, name: str, text: str) -> str:
        padding = " " * (self._widths[name] - cell_len(text))
        return padding + text if name in _TO_THE_RIGHT else text + padding


def number_styles(one: float, other: float, is_a_move: bool = True) -> tuple[str, str]:
    """For two levels and for their difference: three digits of that, and all to the same place."""
    size = is_a_move * abs(other - one) or abs(other) / 10 or abs(one) / 10 or 1
    places = 2 - math.floor(math.log10(size))
    largest = max(abs(one), abs(other), size)
    if places < 9 and largest < 1e15:
        return f".{max(places, 0)}f", f".{max(places, 0)}f"
    return f".{min(places + math.floor(math.log10(largest)), 16)}e", ".2e"


def change_cells(change: Event) -> dict[str, str]:
    is_a_move = KINDS[change.kind].is_move
    style, delta_style = number_styles(change.before, change.after, is_a_move)
    spread = "±" * (change.kind == "noise")  # its figures are standard deviations
    return {
        "stream": printable(change.stream),
        "index": str(change.index),
        "time": change.time or "-",
        "kind": change.kind,
        "before": f"{spread}{change.before:z{style}}",
        "after": "-" if change.kind == "silence" else f"{spread}{change.after:z{style}}",
        "change": f"{change.delta:+{delta_style}}" if is_a_move else "-",
        "delay": "-" if change.kind == "silence" else str(change.detected_index - change.index),
        "severity": change.severity,
    }


@contextmanager
def progress_bar(is_wanted: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function that takes a stage and the share of it done. Only a terminal sees it."""
    if not (is_wanted and sys.stderr.isatty()):
        with progress_while_compiling():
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
        compiler = bar.add_task("", total=None, visible=False)
        stages: set[str] = set()

        def show(stage: str, share: float) -> None:
            if stage not in stages:
                stages.add(stage)
                bar.reset(task, description=stage)
            bar.update(task, completed=share)

        def show_compiling(text: str) -> None:
            bar.update(compiler, description=text, visible=bool(text), refresh=True)

        try:
            with progress_while_compiling(show_compiling):
                yield show
        finally:
            for handler, stream in zip(handlers, streams, strict=True):
                handler.setStream(stream)
