"""`streamcp detect --prometheus`: the readings that a worker would start from, with no Kafka."""

import time
from collections.abc import Callable, Iterator, Sequence

from streamcp.cli.detect_replay import ReplayBatch
from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.files.conversion.selection import Selection
from streamcp.files.summary import ReadSummary
from streamcp.prometheus import Place, Prometheus, Query
from streamcp.readings import Readings
from streamcp.text import quoted


def read_queries(
    config: Config,
    since: float | None,
    streams: Sequence[str],
    progress: Callable[[str, float], None],
) -> tuple[Iterator[ReplayBatch], ReadSummary]:
    if not (section := config.prometheus):
        raise UserError("--prometheus needs a file with a `prometheus` section; give it with -c")
    server, summary, selection = Prometheus(section), ReadSummary(), Selection(streams)
    start = Place.at_start(section.history if since is None else time.time() - since)
    summary.times[f"one each {section.step:g} s"] = None

    def read() -> Iterator[Readings]:
        for name in section.queries:
            query, steps = Query(server, name, start, config.policy), 0
            for piece in query.history():
                progress(name, (query.place.next - start.next) / max(start.started - start.next, 1))
                steps += int(piece.is_reading.any(axis=0).sum())
                yield piece.readings()
            summary.used["step"] = max(summary.used["step"], steps)
            if not steps:
                summary.unread.append(
                    f"query {quoted(name)} has no series now or in a sample of the last day"
                )

    def batches() -> Iterator[ReplayBatch]:
        for readings in filter(len, selection.keep(filter(len, read()), streams)):
            summary.streams |= dict.fromkeys(readings.names)
            yield ReplayBatch(readings)
        selection.check()

    return batches(), summary
