"""`--column` for files that name their streams in rows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from streamcp.errors import UserError
from streamcp.readings import Readings
from streamcp.text import quoted

_EXAMPLES = 10


def only_streams(batches: Iterable[Readings], wanted: Sequence[str]) -> Iterator[Readings]:
    """Keep the streams with one of these names, whole or between slashes, in any case."""
    if not wanted:
        yield from batches
        return
    unmatched = dict.fromkeys(wanted)
    examples: dict[str, None] = {}
    for batch in batches:
        is_kept = np.zeros(len(batch.names), bool)
        for asked in wanted:
            fits = [_fits(asked, name) for name in batch.names]
            is_kept |= np.array(fits, bool)
            if any(fits):
                unmatched.pop(asked, None)
        if len(examples) < _EXAMPLES:
            examples |= dict.fromkeys(batch.names[:_EXAMPLES])
        at = is_kept[batch.stream]
        yield Readings(
            names=list(compress(batch.names, is_kept)),
            labels=list(compress(batch.labels, is_kept)),
            stream=(np.cumsum(is_kept) - 1)[batch.stream[at]],
            time=batch.time[at],
            value=batch.value[at],
            record=batch.record[at],
        )
    for asked in unmatched:
        some = ", ".join(map(quoted, examples))
        raise UserError(f"there is no column or stream {quoted(asked)}; streams include {some}")


def _fits(asked: str, name: str) -> bool:
    asked, name = asked.casefold(), name.casefold()
    return asked == name or f"/{asked}/" in f"/{name.partition('{')[0]}/"
