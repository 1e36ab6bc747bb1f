"""The rows of a Parquet file, as the text that a CSV file would hold."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any

from streamcp.errors import UserError
from streamcp.files.cells import Rows, Table
from streamcp.files.sources.source import Source, unpacking

try:
    import pyarrow as pa
    from pyarrow import parquet
except ImportError:
    raise UserError("Parquet needs an extra: pip install '.[parquet]' in a clone") from None

_CELLS_IN_A_BATCH = 2**16
_LONGEST_CELL = 10_000  # more than any name may have


def read_parquet(source: Source) -> Table:
    content = source.seekable()
    with unpacking("the Parquet file"):
        leaves = list(parquet.ParquetFile(content).schema)
        # As a dictionary, a text takes its room once however many rows repeat it.
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(content, read_dictionary=texts)
    used = {place for place, leaf in enumerate(leaves) if not leaf.max_repetition_level}
    batches = _batches(file, len(leaves), used)
    # pandas stores an index without a name like this.
    names = ["" if leaf.path.startswith("__index_level_") else leaf.path for leaf in leaves]
    first = next(batches, Rows([], []))
    return Table(names, first, batches, is_typed=True, keep_only=used.intersection_update)


def _batches(file: Any, width: int, used: set[int]) -> Iterator[Rows]:
    """Each column has its own reader, so that it can be left once it is known to be of no use."""
    size = max(_CELLS_IN_A_BATCH // max(width, 1), 300)
    every = range(file.num_row_groups)
    readers = {at: _cells(file.reader.iter_batches(size, every, [at], False)) for at in used}
    for first in range(1, file.metadata.num_rows + 1, size):
        lines = range(first, min(first + size, file.metadata.num_rows + 1))
        columns = [readers[at] if at in used else repeat("...") for at in range(width)]
        with unpacking("the Parquet file"):
            cells = [row for _, *row in zip(lines, *columns, strict=False)]
        yield Rows(cells, lines)


def _cells(batches: Iterator[Any]) -> Iterator[str]:
    return chain.from_iterable(_as_text(batch.column(0)) for batch in batches)


def _as_text(column: Any) -> list[str]:
    kind = column.type
    if pa.types.is_struct(kind):
        return _as_text(column.flatten()[0])
    if pa.types.is_dictionary(kind):
        texts = [text[:_LONGEST_CELL] for text in _as_text(column.dictionary)]
        return ["" if at is None else texts[at] for at in column.indices.to_pylist()]
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us", "UTC" if kind.tz else None), safe=False)
    elif pa.types.is_duration(kind):
        micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64()).to_pylist()
        return ["" if count is None else str(count / 1e6) for count in micros]
    try:
        return list(column.cast(pa.string()).fill_null("").to_pylist())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # bytes
        return ["..."] * len(column)
