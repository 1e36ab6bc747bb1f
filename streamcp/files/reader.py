"""From files to batches of readings that are ready for the pipeline."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from datetime import tzinfo
from itertools import chain

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Rows, Table
from streamcp.files.columns.stream_columns import questioned
from streamcp.files.conversion.selection import Selection
from streamcp.files.conversion.table import read_table
from streamcp.files.messages.decoding import choose_format, holds_messages, read_messages
from streamcp.files.messages.framing import first_line, split_messages, split_otlp
from streamcp.files.messages.json_records import read_json_tables
from streamcp.files.options import FileOptions
from streamcp.files.ordering.joining import Part, joined
from streamcp.files.ordering.local_time import with_second_passes
from streamcp.files.ordering.order import in_time_order
from streamcp.files.ordering.recording import Recording
from streamcp.files.sources.encoding import Lines, read_lines
from streamcp.files.sources.source import Source
from streamcp.files.spool import Batch, Spool
from streamcp.files.summary import NotDataError, ReadSummary, log
from streamcp.files.tables.delimited import read_delimited
from streamcp.files.tables.header import find_header
from streamcp.files.tables.sections import Sections
from streamcp.formats.options import FormatOptions
from streamcp.readings import Readings
from streamcp.text import quoted

_SAMPLE_ROWS = 300
_LARGEST_NOTE = 10_000  # bytes, in a file that may be skipped without a second thought
_SMALL = 20  # rows, in a table that beside others may be a legend or a summary

Progress = Callable[[str, float], None]  # a stage, and the share of it that is done
_Piece = Table | Iterator[Readings]  # a table, or all of a file's messages, not yet read


class FileReader:
    def __init__(
        self,
        options: FileOptions,
        known_formats: Sequence[FormatOptions] = (),
        progress: Progress = lambda stage, share: None,
    ) -> None:
        self.summary = ReadSummary()
        self._options = options
        self._known_formats = known_formats
        self._progress = progress
        self._selection = Selection(options.column)
        self._parts: list[Part] = []  # what has to wait for the last file
        self._spool = Spool[Readings]()

    def read(self, sources: Iterable[Source]) -> Iterator[Readings]:
        """Files are read to their ends first, so that they are refused before any event or never.

        A pipe is passed on as it arrives, unless it is plainly an export in another order.
        """
        for source in sources:
            try:
                yield from self._read_source(source)
                self.summary.used["file"] += 1
            except UserError as error:
                if not (source.is_found and isinstance(error, NotDataError)):
                    raise UserError(f"{source.title}: {error}") if source.title else error from None
                self.summary.add("files were skipped", f"{source.title} is skipped: {error}")
                if (source.size or 0) > _LARGEST_NOTE:
                    advice = "name the files to read, or give --format"
                    self.summary.unread.append(f"{source.title} was not read; {advice}")
        self._selection.check()
        self.summary.log_totals()
        if self._parts:
            yield from self._play(self._parts)
        if not self.summary.streams:
            raise UserError("found no readings; see --column, --header-line and --format")

    def _read_source(self, source: Source) -> Iterator[Readings]:
        """Keeps the parts that have to wait, and yields what a pipe has brought."""
        found: list[Part] = []
        asides: list[Part] = []
        skipped: list[tuple[str, UserError]] = []
        for piece in self._pieces(source):
            title, is_small = "", False
            if isinstance(piece, Table):
                is_whole = bool(piece.refusal) or not source.is_live
                title, is_small = piece.title, is_whole and len(piece.first.cells) < _SMALL
            try:
                if recording := (yield from self._read_piece(piece, source.is_live)):
                    part = Part(source.folder, source.stem, title, recording)
                    (asides if is_small and recording.untimed else found).append(part)
            except UserError as error:
                if not (is_small or isinstance(error, NotDataError)):
                    raise
                skipped.append((title, error))
        if skipped and not (found or asides or self.summary.streams):
            raise skipped[0][1]
        skipped += [(p.table, UserError("it has a few rows and no times")) for p in asides if found]
        for title, cause in skipped:
            example = f"the table {quoted(title)} is skipped: {cause}"
            self.summary.add("tables were skipped", example)
        self._parts += (found := found or asides)
        self.summary.used["table"] += len(found) * (len(found) > 1)

    def _read_piece(
        self, piece: _Piece, is_live: bool
    ) -> Generator[Readings, None, Recording | None]:
        options, zone = self._options, None
        if isinstance(piece, Table):
            piece, zone = read_table(piece, options, self.summary, self._selection, is_live)
        if (first := next(batches := filter(len, piece), None)) is None:
            return None
        everything = chain([first], batches)
        if not is_live or (not options.keep_order and _is_out_of_order(first)):
            return self._in_order(Recording(everything, self._spool), zone)
        for batch in with_second_passes(everything, zone) if zone else everything:
            self.summary.streams |= dict.fromkeys(batch.names)
            yield batch
        return None

    def _in_order(self, recording: Recording, zone: tzinfo | None) -> Recording:
        if self._options.keep_order:
            return recording
        self._progress("Sorting", 0)
        ordered = in_time_order(recording, zone, self.summary)
        return ordered if ordered is recording else Recording(ordered, self._spool)

    def _play(self, parts: list[Part]) -> Iterator[Readings]:
        recording = parts[0].recording
        if len(parts) > 1:
            recording = self._in_order(joined(parts, self.summary), None)
        streams = self.summary.streams
        streams |= dict.fromkeys(+recording.numbers)
        empty = sorted(recording.numbers.keys() - streams.keys())
        self.summary.not_watched |= dict.fromkeys(empty)
        self.summary.warn_of_alike_names()
        done = 0
        for batch in recording if streams else ():
            self._progress("Detecting", done / recording.size)
            done += len(batch)
            if empty:
                batch = batch.take(np.array([n in streams for n in batch.names])[batch.stream])
            yield batch

    def _pieces(self, source: Source) -> Iterator[_Piece]:
        # openpyxl and pyarrow are slow to import.
        if source.kind == "workbook":
            from streamcp.files.tables.workbook import read_workbook

            for sheet, rows in read_workbook(source, self._options.sheet):
                yield from self._tables(self._tracked(rows, source), None, sheet, is_live=False)
        elif source.kind == "parquet":
            from streamcp.files.tables.parquet import read_parquet

            yield read_parquet(source)
        else:
            yield from self._pieces_of_text(source)

    def _pieces_of_text(self, source: Source) -> Iterator[_Piece]:
        options, summary = self._options, self.summary
        chunks = self._tracked(source.chunks(), source)
        if source.kind == "otlp":
            messages = split_otlp(chunks)
        else:
            start, blocks = _with_content(read_lines(chunks, options.encoding, summary))
            if options.format == "table" or not (options.format or holds_messages(start)):
                delimiter, rows = read_delimited(blocks, options)
                yield from self._tables(rows, delimiter, "", source.is_live)
                return
            messages = split_messages(blocks)
        if (sample := next(messages, None)) is None:
            raise NotDataError("the file has no readings")
        messages = chain([sample], messages)
        if chosen := choose_format(sample, options, self._known_formats):
            readings = read_messages(messages, chosen, summary)
            is_told = options.stream_column or any(known.paths for known in self._known_formats)
            if chosen.paths and set(chosen.paths.stream) - {"stream"} and not is_told:
                readings = questioned(readings, chosen.paths.stream, summary)
            yield self._selection.keep(readings, options.column)
        else:
            yield from read_json_tables(messages, summary)

    def _tables(
        self, batches: Iterator[Rows], delimiter: str | None, sheet: str, is_live: bool
    ) -> Iterator[Table]:
        header_line = self._options.header_line
        for rows in [batches] if header_line is not None else Sections(batches):
            first = next(rows, Rows([], []))
            while not is_live and len(first.cells) < _SAMPLE_ROWS and (more := next(rows, None)):
                first = first.then(more)
            line = min(first.lines, default=1)
            try:
                table = find_header(first, rows, header_line, delimiter)
            except UserError as error:
                yield Table([], first, rows, title=sheet or f"line {line}", refusal=error)
                continue
            own = table.title or f"line {line}"
            title = own if not sheet else sheet if line == 1 else f"{sheet}/{own}"
            yield table._replace(title=title)

    def _tracked(self, batches: Iterator[Batch], source: Source) -> Iterator[Batch]:
        for batch in batches:
            if not source.is_live:
                self._progress("Reading", source.share_read())
            yield batch


def _with_content(blocks: Iterator[Lines]) -> tuple[Lines, Iterator[Lines]]:
    """The lines up to the first block that has more than comments, and then all again."""
    start = Lines(1, [])
    for block in blocks:
        start.texts.extend(block.texts)
        if first_line(block):
            return start, chain([start], blocks)
    raise NotDataError("the file is empty")


def _is_out_of_order(first: Readings) -> bool:
    steps = Recording([first])
    if steps.backward <= max(steps.forward / 2, 5):
        return False
    log.warning("the input is not in time order, so it is read to its end; see --keep-order")
    return True
