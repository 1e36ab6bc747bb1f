"""`streamcp detect --topic`: a topic's history as batches of readings. It leaves no trace."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from streamcp.cli.detect_replay import ReplayBatch
from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.files.conversion.selection import Selection
from streamcp.files.summary import ReadSummary
from streamcp.formats import decoder_for
from streamcp.formats.decoder import Decoder
from streamcp.formats.guess import guess_format
from streamcp.formats.message import RegistryUnavailableError
from streamcp.formats.options import FormatOptions
from streamcp.formats.totals import Totals
from streamcp.kafka.tools.history import merged_history, read_history
from streamcp.readings import Ints, Readings, Records, Reject
from streamcp.text import quoted


class TopicReader:
    def __init__(self, config: Config, topic: str, streams: Sequence[str]) -> None:
        self.summary = ReadSummary()
        self._config = config
        self._topic = topic
        self._selection = Selection(streams)
        self._partition_of: dict[str, int] = {}

    def read(self, since: float | None) -> Iterator[ReplayBatch]:
        """From a time in epoch seconds, or from the start."""
        totals: dict[int, Totals] = defaultdict(Totals)
        summary, skipped, cause = self.summary, 0, ""
        try:
            for partition, readings, times, rejects in self._decoded(since):
                summary.used["message"] += len(times) - len(rejects)
                if rejects:
                    skipped, cause = skipped + len(rejects), rejects[0].detail
                    example = f"a message would go to the dead-letter topic: {cause}"
                    summary.add("unreadable messages were skipped", example, len(rejects))
                resolved = totals[partition].resolve(readings)
                for kept in self._selection.keep([resolved], self._selection.wanted):
                    self._note_streams(kept.names, partition)
                    yield ReplayBatch(kept, times, partition)
        except RegistryUnavailableError as error:
            raise UserError(str(error)) from None
        summary.log_totals()
        summary.times["each message's own, or else its record's"] = None
        if 3 * skipped > summary.used["message"]:
            summary.unread.append(
                f"{skipped:,} messages could not be read ({cause}); run `streamcp check "
                f"--input-topic {self._topic}`, and give the input that it suggests with -c"
            )
        elif not summary.used["message"]:
            period = "" if since is None else " in that time; try a longer --since"
            raise UserError(f"the topic {self._topic} has no messages{period}")
        else:
            self._selection.check()

    def _decoded(self, since: float | None) -> Iterator[tuple[int, Readings, Ints, list[Reject]]]:
        source = self._config.input_for(self._topic)
        if source and source.repartition:
            for readings, times, rejects in merged_history(self._config, self._topic, since):
                yield 0, readings, times, rejects
            return
        decoder: Decoder | None = None
        for partition, records in read_history(self._config, self._topic, since):
            if decoder is None:
                options = source or self._guess(records)
                decoder = decoder_for(options, self._config.limits, self._topic)
            readings, rejects = decoder.decode(records)
            yield partition, readings, records.times, rejects

    def _guess(self, records: Records) -> FormatOptions:
        guess = guess_format([value for value in records.values if value is not None])
        if guess is None or guess.registry:
            looks = f"looks like {guess.format.title()}" if guess else "is in no known format"
            raise UserError(
                f"the topic {self._topic} {looks}; give -c with an entry of `inputs` for it"
            )
        self.summary.note_format(guess)
        return guess

    def _note_streams(self, names: Sequence[str], partition: int) -> None:
        self.summary.streams |= dict.fromkeys(names)
        spread = (n for n in names if self._partition_of.setdefault(n, partition) != partition)
        if (name := [*spread][:1]) and not self.summary.unread:
            self.summary.unread.append(
                f"{quoted(name[0])} is spread over partitions, and each part was judged alone, as "
                "a worker would; give -c with `repartition: true` on this input"
            )
