"""Reading a file's content without the detector, and a clean table to compare with."""

import math
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamcp.config import Config
from streamcp.files.options import FileOptions
from streamcp.files.reader import FileReader
from streamcp.files.sources.source import sources_at
from streamcp.readings import rfc3339

START = datetime(2025, 3, 14, 10, tzinfo=UTC)
DEFAULT_INPUTS = Config().inputs


def read(content, known_formats=DEFAULT_INPUTS, **options):
    """Each stream's readings as (time, value), with None for a missing one.

    The content is a file's, or a folder's as a dict by path.
    """
    return _read(content, FileReader(FileOptions(**options), known_formats))


def summary_of(content, **options):
    reader = FileReader(FileOptions(**options), DEFAULT_INPUTS)
    _read(content, reader)
    return reader.summary


def _read(content, reader):
    streams = {}
    with tempfile.TemporaryDirectory() as folder:
        files = content if isinstance(content, dict) else {"": content}
        for name, data in files.items():
            path = Path(folder, "input", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data if isinstance(data, bytes) else data.encode())
        for batch in reader.read(sources_at([f"{folder}/input"])):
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
