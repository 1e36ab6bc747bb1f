"""JSON Lines, JSON arrays and line protocol, through the decoders that Kafka's messages take."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from streamcp.errors import UserError
from streamcp.files.messages.framing import Messages, first_line
from streamcp.files.messages.json_records import is_read_rightly
from streamcp.files.options import FOR_TABLES, NONE, FileOptions
from streamcp.files.sources.encoding import Lines
from streamcp.files.summary import ReadSummary
from streamcp.formats import decoder_for
from streamcp.formats.guess import STAND_IN_KEY, guess_format, without_a_topic
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.totals import Totals
from streamcp.readings import NO_TIME, Readings

_JSON = re.compile(r"\{\s*($|[\"}'])|\[\s*($|[{\[]|[-\d][^\]]*,)")
_LINE_PROTOCOL = re.compile(r'(\\.|[^\s\\])+ (\\.|[^\s=,\\])+=([-+.\d]+\S*|"|[tfTF])')
# A file is trusted with more than a topic is: one line may hold a whole recording.
_LIMITS = MessageLimits(max_message_bytes=2**27, max_readings_per_message=2**24)


def holds_messages(block: Lines) -> bool:
    text = first_line(block)
    is_influx = _LINE_PROTOCOL.match(text[:10_000]) and guess_format([text.encode()])
    # The first line of a log that was rotated or cut may be a fragment.
    objects = sum(line.startswith('{"') for line in block.texts[:10])
    return bool(_JSON.match(text) or is_influx or objects > 5)


def read_messages(
    batches: Iterator[Messages], chosen: FormatOptions, summary: ReadSummary
) -> Iterator[Readings]:
    decoder, totals = decoder_for(chosen, _LIMITS), Totals()
    count, skipped, cause = 0, 0, ""
    summary.note_format(chosen)
    for batch in batches:
        readings, rejects = decoder.decode(without_a_topic(batch.texts))
        if rejects:
            detail = rejects[0].detail.replace("line 1 ", "it ", 1)
            cause = f"line {batch.lines[rejects[0].record]}: {detail}"
            if not count and len(rejects) > max(len(batch.texts) / 2, 1):
                raise UserError(f"{cause} (read as format {chosen.format}; see --format)")
            summary.add("unreadable messages were skipped", f"{cause}; skipped", len(rejects))
        count, skipped = count + len(batch.texts), skipped + len(rejects)
        summary.used["message"] += len(batch.texts) - len(rejects)
        if (readings.time != NO_TIME).any():
            summary.times["each message's own (in UTC where it has no zone)"] = None
        if chosen.paths and not chosen.paths.stream:
            names = [name.removeprefix(STAND_IN_KEY + "/") for name in readings.names]
            readings = replace(readings, names=names)
        yield totals.resolve(readings)
    if 4 * skipped > count:
        summary.unread.append(
            f"{skipped:,} of {count:,} messages could not be read, such as on {cause}; give "
            "--format, or -c with an input whose `paths` and `where` describe them"
        )


def choose_format(
    sample: Messages, options: FileOptions, known: Sequence[FormatOptions]
) -> FormatOptions | None:
    """None for JSON that is better read as tables. `known` formats are tried before guessing."""
    texts = sample.texts[:200]
    guess = guess_format(texts)
    name = options.format or (guess.format if guess else "native")
    for source in known:
        # Paths say more than a guess can; any other format must be the one that fits.
        is_candidate = source.format == name or (source.format == "json" and not options.format)
        is_described = source.format != "native" or source.where or source.time_unit != "auto"
        if is_candidate and is_described and _reads_most(source, texts):
            described = source.model_dump(include=FormatOptions.model_fields.keys() - {"registry"})
            return _with_flags(described, options)
    if not (options.format or is_read_rightly(guess, sample, options)):
        return None
    fits = guess is not None and guess.format == name
    return _with_flags(guess.model_dump() if guess and fits else {"format": name}, options)


def _reads_most(source: FormatOptions, texts: list[bytes]) -> bool:
    rejects = decoder_for(source, _LIMITS).decode(without_a_topic(texts)).rejects
    return 2 * len(rejects) < len(texts)


def _with_flags(fields: dict[str, Any], options: FileOptions) -> FormatOptions:
    paths = fields.get("paths")
    for flag in FOR_TABLES + (() if paths else ("time_column", "stream_column")):
        if getattr(options, flag) not in (None, (), []):
            flag = "--" + flag.replace("_", "-")
            raise UserError(f"{flag} does not apply to messages in format {fields['format']}")
    if paths and options.time_column:
        paths["time"] = None if options.time_column == NONE else options.time_column
    if paths and options.stream_column:
        paths["stream"] = [path for path in options.stream_column if path != NONE]
    if paths:
        paths["values"] = [p for p in paths["values"] if p not in (paths["time"], *paths["stream"])]
    if options.time_unit:
        fields["time_unit"] = options.time_unit
    try:
        return FormatOptions(**fields)
    except ValidationError as error:
        raise UserError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
