"""Puts a file's readings in time order, on disk, so that memory does not grow with its length."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import tzinfo

import numpy as np

from streamcp.errors import UserError
from streamcp.files.ordering.local_time import with_clock_held, with_second_passes
from streamcp.files.ordering.recording import Recording, Steps
from streamcp.files.spool import no_room
from streamcp.files.summary import ReadSummary, log
from streamcp.readings import Labels, Readings

_BATCH = 2**15
_SORTED = "SELECT stream, time, value FROM readings ORDER BY time, rowid"
# A run ends at each step back in time. Exports that overlap have the same reading in two runs.
_SORTED_ONCE_EACH = """
    SELECT stream, time, value FROM (
        SELECT *, rowid AS place, min(run) OVER (PARTITION BY time, stream, value) AS first_run
        FROM readings
    ) WHERE run = first_run ORDER BY time, place
"""


def in_time_order(recording: Recording, zone: tzinfo | None, summary: ReadSummary) -> Recording:
    if recording.backward > 4 * recording.forward:
        summary.notes["The newest row comes first, so rows are read from the last"] = None
        recording = Recording(recording.backwards())
    if zone and recording.is_nearly_in_order():
        recording = Recording(with_second_passes(recording, zone))
    if not recording.backward or 10 * recording.untimed > recording.size:
        return recording
    if recording.clock_changes == recording.backward and not zone:
        log.warning(
            "%s, as when summer time ends; the repeated hour is kept in file order, with the "
            "clock held still. Give --timezone for its true times",
            recording.first_backward,
        )
        return Recording(with_clock_held(recording))
    return _sorted_unless_two_series(recording)


def _sorted_unless_two_series(recording: Recording) -> Recording:
    try:
        with closing(sqlite3.connect("")) as database:  # in a temporary file
            result = Recording(_sorted(recording, database))
    except sqlite3.OperationalError as error:
        raise no_room(error) from None
    cause = recording.first_backward
    # One late row may land on another's time, but not a whole run of them.
    shares_times = result.level - recording.level > 3 * recording.backward
    # Sorting shuffles two sensors together, whereas it only smooths one.
    before = _roughness(recording) if recording.is_nearly_in_order() else {}
    if before and (shares_times or any(t > 3 * before[n] for n, t in _roughness(result).items())):
        raise UserError(
            f"{cause} and then has other readings over the same period; give "
            "--stream-column if they are another sensor's, or if its clock was set back, "
            "--keep-order or --time-column none"
        )
    log.warning("%s, so rows are sorted by time; --keep-order takes them as they stand", cause)
    if repeated := recording.size - result.size:
        log.warning("readings that were in the file twice and count once: %s", f"{repeated:,}")
    return result


def _roughness(recording: Recording) -> Counter[str]:
    """How far each stream moves in all, from one reading to the next."""
    totals: Counter[str] = Counter()
    last: dict[str, float] = {}
    for name, _, values in recording.by_stream():
        totals[name] += np.abs(np.diff(values, prepend=last.get(name, values[0]))).sum()
        last[name] = values[-1]
    return totals


def _sorted(recording: Recording, database: sqlite3.Connection) -> Iterator[Readings]:
    """Readings with equal times keep their order. Values go in as bits, since SQL has no NaN."""
    number_of: dict[str, int] = {}
    labels: dict[str, Labels] = {}
    steps, run = Steps(), 0
    database.execute("CREATE TABLE readings (stream, time, value, run)")
    for batch in recording:
        labels.update(zip(batch.names, batch.labels, strict=True))
        numbers = [number_of.setdefault(name, len(number_of)) for name in batch.names]
        stream = np.array(numbers, np.int64)[batch.stream]
        runs = run + np.cumsum(batch.time < steps.times_before(batch))
        run = runs.max(initial=run)
        columns = (c.tolist() for c in (stream, batch.time, batch.value.view(np.int64), runs))
        database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?)", zip(*columns, strict=True))

    names, tags = list(labels), list(labels.values())
    cursor = database.execute(_SORTED_ONCE_EACH if recording.is_nearly_in_order() else _SORTED)
    while rows := cursor.fetchmany(_BATCH):
        number, time, bits = np.array(rows, np.int64).T.copy()
        batch = Readings(names, tags, number, time, bits.view(np.float64), np.arange(len(rows)))
        yield batch.take(slice(None))  # which leaves out the names of streams that it lacks
