"""Any number of streams with the same settings, kept as arrays with a row each."""

import threading
from collections import Counter
from collections.abc import Callable, Container
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any, Literal, get_args

import numpy as np

from streamcp.compiled import specialised
from streamcp.detection import engine
from streamcp.detection.changes.outcomes import OUTCOMES
from streamcp.detection.output.bulletins import problem_of
from streamcp.detection.output.context import context_of, problem_context_of
from streamcp.detection.output.eventing import event_of
from streamcp.detection.output.views import Summary, View, summarise, view_of
from streamcp.detection.settings import Settings
from streamcp.detection.state.layout import dtype_of
from streamcp.detection.state.parameters import SEVERITIES, parameters_for
from streamcp.detection.state.workspace import (
    ABANDON,
    ACCEPT,
    FALL_SILENT,
    FLUSH,
    READ,
    Control,
    Counts,
    Workspace,
)
from streamcp.detection.storage.packing import FRESH, HELD, SLOT, STREAM, pack, unpack
from streamcp.detection.storage.rows import enlarged, row_bytes
from streamcp.events import Context, Event, Severity
from streamcp.kinds import Watched
from streamcp.problems import Problem
from streamcp.readings import Floats, Ints, Labels

_CONTROL, _WORKSPACE = dtype_of(Control), dtype_of(Workspace)
Emit = Literal["changes", "problems", "both"]
Message = Event | Problem

CACHED_STREAMS = 16  # so many stay in the processor's cache, however they are interleaved


def _plain(column: Any, dtype: type) -> Any:
    """Contiguous, aligned and writable."""
    array: Any = np.asarray(column, dtype)
    return array if array.flags.carray else array.copy()


def _columns(length: int) -> tuple[Ints, Ints, Floats]:
    return np.zeros(length, np.int64), np.zeros(length, np.int64), np.zeros(length)


class _Scratch(threading.local):
    """A workspace is far larger than a stream, so each thread has one for all its tables."""

    def __init__(self) -> None:
        self.workspace = np.zeros(1, _WORKSPACE)
        self.workspace["ones"] = 1
        self.notices = self.workspace["notices"][0]
        self.bulletins = self.workspace["bulletins"][0]
        self.one_reading = _columns(1)


_scratch = _Scratch()


class StreamTable:
    """Advances its streams by one compiled call per batch. Not thread-safe."""

    def __init__(self, settings: Settings, emit: Emit = "changes") -> None:
        self.settings, self.emit = settings, emit
        self.names: list[str] = []
        self.labels: list[Labels] = []
        self._free: list[int] = []
        self._streams = np.zeros(0, STREAM)
        self._windows = np.zeros((0, settings.window), SLOT)
        self._queues = np.zeros((0, settings.reorder_tolerance + 1), HELD)
        self._control = np.frombuffer(bytearray(_control_for(settings)), _CONTROL)
        self._control["params"]["finds_problems"] = emit != "changes"
        self._state = self._streams, self._windows, self._queues, self._control

    def add(self, name: str, labels: Labels) -> int:
        """Start a stream, and return its row."""
        if self._free:
            row = self._free.pop()
            self.names[row], self.labels[row] = name, labels
        else:
            row = len(self.names)
            self.names.append(name)
            self.labels.append(labels)
            self.reserve(0)
        row_bytes(self._streams)[row] = row_bytes(FRESH)[0]
        return row

    def reserve(self, more: int) -> None:
        """Make room for so many more streams at once, which saves copying."""
        needed, rows = len(self.names) + more, len(self._streams)
        if needed > rows:
            self._resize(max(needed, rows + rows // 2), self._queues.shape[1])

    def release(self, row: int) -> None:
        self.names[row], self.labels[row] = "", {}
        self._free.append(row)

    def advance(self, rows: Ints, times: Ints, values: Floats) -> list[tuple[int, Message]]:
        """Take readings in order. Each event comes with the position of the one that caused it."""
        # One layout for every caller: the compiled call is not checked again.
        rows, times = _plain(rows, np.int64), _plain(times, np.int64)
        values = _plain(values, np.float64)
        if not rows.shape == times.shape == values.shape == (len(rows),):
            raise ValueError("rows, times and values differ in length")
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self.names):
            raise IndexError("a reading names a row that the table does not have")
        if len(self.names) <= CACHED_STREAMS:
            return self._run((rows, times, values), READ)
        # With each stream's readings together, its state is fetched from memory once. numpy sorts
        # 16-bit keys in linear time, and streams that share one merely stay interleaved.
        order = rows.astype(np.uint16).argsort(kind="stable")
        found = self._run((rows.take(order), times.take(order), values.take(order)), READ)
        return sorted(((int(order[k]), event) for k, event in found), key=itemgetter(0))

    def advance_one(self, row: int, time: int, value: float) -> list[Message]:
        """`advance` for a single reading, without the cost of making arrays."""
        scratch = _scratch
        batch = scratch.one_reading
        batch[0][0], batch[1][0], batch[2][0] = row, time, value
        _, notices, bulletins = _advance()(self._state, scratch.workspace, batch, 0, READ)
        if not (notices or bulletins):
            return []
        return [message for _, message in self._messages(batch[0], notices, bulletins)]

    def flush(self, row: int) -> list[Message]:
        """Settle the open changes, as at the end of a series. Problems stay open."""
        return self._command(FLUSH, row)

    def fall_silent(self, row: int) -> list[Message]:
        """The stream has stopped sending. Its next usable reading ends that problem."""
        return self._command(FALL_SILENT, row)

    def abandon(self, row: int, kinds: Container[Watched]) -> list[Message]:
        """Close the problems of these kinds as `gone`."""
        return self._command(ABANDON, row, kinds)

    def accept(self, row: int, kinds: Container[Watched]) -> list[Message]:
        """Close them as `new_normal`, but for a silence or a level past a bound."""
        return self._command(ACCEPT, row, kinds)

    def export(self, row: int) -> bytes:
        ring = row_bytes(self._windows)[row].data
        return pack(self._streams[row], ring, self._queues[row], self.settings)

    def adopt(self, name: str, labels: Labels, state: bytes) -> int:
        """Continue a stream that was exported under any settings, and return its row."""
        stream, window, queue = unpack(state, self.settings)
        row = self.add(name, labels)
        if len(queue) >= self._queues.shape[1]:
            self._resize(len(self._streams), len(queue) + 1)
        row_bytes(self._streams)[row] = stream
        row_bytes(self._windows)[row] = window
        if len(queue):
            self._queues[row, : len(queue)] = queue
        return row

    def context(self, row: int, onset: int) -> Context | None:
        """The readings around this index, for an event, unless the settings leave them out."""
        return context_of(self._streams, self._windows, row, onset, self.settings)

    def view(self, row: int) -> View:
        return view_of(self._streams, self._windows, row, self.settings)

    def summary(self, rows: Ints) -> Summary:
        return summarise(self._streams, self._windows, rows, self.settings)

    def open_problems(self, rows: Ints) -> Counter[tuple[Watched, Severity]]:
        problems = self._streams["health"]["problems"]
        row, kind = problems["is_open"][rows].nonzero()
        pairs = zip(kind.tolist(), problems["severity"][rows[row], kind].tolist(), strict=True)
        return Counter((get_args(Watched)[kind], SEVERITIES[severity]) for kind, severity in pairs)

    def newest_time(self, row: int) -> int:
        return int(self._streams["intake"]["time"][row])

    def count_late(self) -> int:
        return int(self._control["counts"]["late"][0])

    def take_counts(self) -> Counts:
        """The counts since the last call."""
        counts = Counts(*self._control["counts"][0].item())
        self._control["counts"] = 0
        return counts

    def _command(self, command: int, row: int, kinds: Container[Watched] = ()) -> list[Message]:
        batch = _columns(1)
        batch[0][0] = row
        self._control["kinds"] = [kind in kinds for kind in get_args(Watched)]
        return [message for _, message in self._run(batch, command)]

    def _run(self, batch: tuple[Ints, Ints, Floats], command: int) -> list[tuple[int, Message]]:
        found, done, advance = [], 0, _advance()
        while done < len(batch[0]):
            done, notices, bulletins = advance(
                self._state, _scratch.workspace, batch, done, command
            )
            found += self._messages(batch[0], notices, bulletins)
        return found

    def _messages(self, rows: Ints, notices: int, bulletins: int) -> list[tuple[int, Message]]:
        """To be called before the stream takes another reading, since events show its window."""
        found: list[tuple[int, Message]] = []
        is_wanted = notices and self.emit != "problems"
        for position, status, change in _scratch.notices[:notices].tolist() if is_wanted else ():
            row = int(rows[position])
            context = self.context(row, change[1])
            event = event_of(
                self.names[row], self.labels[row], status, change, context, self.settings
            )
            found.append((position, event))
        for bulletin in _scratch.bulletins[:bulletins].tolist() if bulletins else ():
            row = int(rows[bulletin[0]])
            onset = bulletin[-1][1]
            band = problem_context_of(self._streams, self._windows, row, onset, self.settings)
            problem = problem_of(self.names[row], self.labels[row], bulletin, band, self.settings)
            found.append((bulletin[0], problem))
        return found

    def _resize(self, rows: int, queue_length: int) -> None:
        self._streams = enlarged(self._streams, (rows,))
        self._windows = enlarged(self._windows, (rows, self.settings.window))
        self._queues = enlarged(self._queues, (rows, queue_length))
        self._state = self._streams, self._windows, self._queues, self._control


@lru_cache(maxsize=256)
def _control_for(settings: Settings) -> bytes:
    control = np.zeros(1, _CONTROL)
    for name, value in parameters_for(settings).items():
        control["params"][name] = value
    return control.tobytes()


@cache
def _advance() -> Callable[..., tuple[int, int, int]]:
    """The engine without numba's dispatch, which takes longer over these types than a reading."""
    state = StreamTable(Settings())._state
    return specialised(engine.advance, state, _scratch.workspace, _columns(0), 0, READ)


def take_outcomes() -> dict[str, int]:
    """What became of the alarms in this thread since the last call."""
    counts = dict(zip(OUTCOMES, _scratch.workspace["outcomes"][0].tolist(), strict=True))
    _scratch.workspace["outcomes"] = 0
    return counts


def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that no later call has to."""
    table = StreamTable(Settings(), "both")
    row = table.add("", {})
    table.advance(np.full(64, row), np.arange(64), np.arange(64.0) % 3)
    table.view(row)
    table.context(row, 0)
