"""Any number of streams with the same settings, kept as arrays with a row each."""

import hashlib
from typing import Any

import numpy as np

from streamcp.detection import engine
from streamcp.detection.desk import Counts, Desk
from streamcp.detection.layout import dtype_of
from streamcp.detection.rows import enlarged, row_bytes
from streamcp.detection.settings import Settings
from streamcp.detection.storage import FRESH, HELD, SLOT, STREAM, pack, unpack
from streamcp.detection.tuning import tuning_for
from streamcp.detection.views import Summary, View, summarise, view_of
from streamcp.events import Event, Status
from streamcp.readings import Floats, Ints, Labels, rfc3339

_DESK = dtype_of(Desk)
_STATUSES: tuple[Status, ...] = ("detected", "confirmed", "retracted")


class Fleet:
    """Advances its streams by one compiled call per batch. Not thread-safe."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.names: list[str] = []
        self.labels: list[Labels] = []
        self._free: list[int] = []
        self._streams = np.zeros(0, STREAM)
        self._windows = np.zeros((0, settings.window), SLOT)
        self._queues = np.zeros((0, settings.reorder_tolerance + 1), HELD)
        self._desk = np.zeros(1, _DESK)
        self._desk["ones"][0, : settings.window] = 1
        for name, value in tuning_for(settings).items():
            self._desk["tuning"][name] = value

    def add(self, name: str, labels: Labels) -> int:
        """Start a stream, and return its row."""
        if self._free:
            row = self._free.pop()
            self.names[row], self.labels[row] = name, labels
        else:
            row = len(self.names)
            self.names.append(name)
            self.labels.append(labels)
            if row == len(self._streams):
                self._resize(row + row // 2 + 1, self._queues.shape[1])
        row_bytes(self._streams)[row] = row_bytes(FRESH)[0]
        return row

    def release(self, row: int) -> None:
        self.names[row], self.labels[row] = "", {}
        self._free.append(row)

    def advance(self, rows: Ints, times: Ints, values: Floats) -> list[tuple[int, Event]]:
        """Take readings in order. Each event comes with the position of the one that caused it."""
        return self._run(rows, times, values, ending=False)

    def flush(self, row: int) -> list[Event]:
        """Settle what is open, as at the end of a series."""
        found = self._run(np.array([row]), np.zeros(1, np.int64), np.zeros(1), ending=True)
        return [event for _, event in found]

    def export(self, row: int) -> bytes:
        return pack(
            self._streams[row], row_bytes(self._windows)[row], self._queues[row], self.settings
        )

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

    def view(self, row: int) -> View:
        return view_of(self._streams[row], self._windows[row], self.settings)

    def summary(self, rows: Ints) -> Summary:
        return summarise(self._streams, self._windows, rows)

    def take_counts(self) -> Counts:
        """The counts since the last call."""
        counts = Counts(*self._desk["tally"][0].item())
        self._desk["tally"] = 0
        return counts

    def _run(
        self, rows: Ints, times: Ints, values: Floats, *, ending: bool
    ) -> list[tuple[int, Event]]:
        # One layout for every caller, or numba would compile the engine again for each.
        rows, times = (
            np.require(column, np.int64, ["C", "A", "W", "E"]) for column in (rows, times)
        )
        values = np.require(values, np.float64, ["C", "A", "W", "E"])
        if not len(rows) == len(times) == len(values):
            raise ValueError("rows, times and values differ in length")
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self.names):
            raise IndexError("a reading names a row that the fleet does not have")
        state = self._streams, self._windows, self._queues, self._desk
        found, done = [], 0
        while done < len(rows):
            done = engine.advance(state, (rows, times, values), done, ending)
            reports = self._desk["reports"][0, : self._desk["report_count"][0]]
            for position, status, change in reports.tolist():
                found.append((position, self._event(rows[position], _STATUSES[status], change)))
            self._desk["report_count"] = 0
        return found

    def _event(self, row: int, status: Status, change: tuple[Any, ...]) -> Event:
        key, index, time, earliest, latest, detected_index, detected_time = change[:7]
        before, after, score, detected_delta, is_drift = change[7:]
        name = self.names[row]
        identity = f"{key}/{detected_index}/{name}"
        return Event(
            id=hashlib.sha256(identity.encode(errors="surrogatepass")).hexdigest()[:32],
            stream=name,
            labels=dict(self.labels[row]),
            kind="drift" if is_drift else "step",
            status=status,
            index=index,
            time=rfc3339(time),
            index_range=(earliest, latest),
            detected_index=detected_index,
            detected_time=rfc3339(detected_time),
            before=before,
            after=after,
            delta=after - before,
            score=score,
            severity=self.settings.severity_of(detected_delta),
        )

    def _resize(self, rows: int, queue_length: int) -> None:
        self._streams = enlarged(self._streams, (rows,))
        self._windows = enlarged(self._windows, (rows, self.settings.window))
        self._queues = enlarged(self._queues, (rows, queue_length))


def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that no later call has to."""
    fleet = Fleet(Settings())
    row = fleet.add("", {})
    fleet.advance(np.full(64, row), np.arange(64), np.arange(64.0) % 3)
    fleet.view(row)
