"""Reading a file's content without the detector, and a clean table to compare with."""

import math
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamcp.formats.files.options import FileOptions
from streamcp.formats.files.reader import read_file
from streamcp.formats.files.source import open_source
from streamcp.readings import rfc3339

START = datetime(2025, 3, 14, 10, tzinfo=UTC)


def read(content, known_formats=(), **options):
    """Each stream's readings as (time, value), with None for a missing one."""
    streams = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_source(str(path)) as source:
            for batch in read_file(source, FileOptions(**options), known_formats):
                columns = (batch.stream.tolist(), batch.time.tolist(), batch.value.tolist())
                for stream, time, value in zip(*columns, strict=True):
                    reading = rfc3339(time), None if math.isnan(value) else value
                    streams.setdefault(batch.names[stream], []).append(reading)
    return streams


def values(content, **options):
    streams = read(content, **options)
    return {name: [value for _, value in readings] for name, readings in streams.items()}


def times(content, **options):
    (readings,) = read(content, **options).values()
    return [time for time, _ in readings]


def moment(minutes):
    return START + timedelta(minutes=minutes)


def iso(minutes):
    return f"{moment(minutes):%Y-%m-%dT%H:%M:%SZ}"


def temp(i):
    return 70.25 + i * 7 % 5


def flow(i):
    return 1200.5 + i * 3 % 7


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


N = 40
ROWS = [f"{iso(i)},{temp(i)},{flow(i)}" for i in range(N)]
WIDE = lines(["time,temp,flow", *ROWS])
CLEAN = {
    "temp": [(iso(i), temp(i)) for i in range(N)],
    "flow": [(iso(i), flow(i)) for i in range(N)],
}
UNTIMED = {name: [(None, value) for _, value in readings] for name, readings in CLEAN.items()}
