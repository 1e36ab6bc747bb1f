"""`--column`, which may name a column of some table, or a stream."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamcp.errors import UserError
from streamcp.files.columns.column import Column, find_column, require_column
from streamcp.files.summary import listed
from streamcp.readings import Readings
from streamcp.text import quoted

_EXAMPLES = 10


class Selection:
    def __init__(self, wanted: Sequence[str]) -> None:
        self.wanted = wanted
        self._matched: set[str] = set()
        self._examples: dict[str, None] = {}

    def beside_columns(self, names: list[str], is_long: bool, is_live: bool) -> list[str]:
        """What is left to choose among a table's streams, once its columns are chosen."""
        columns = [Column(index, name, []) for index, name in enumerate(names)]
        find = require_column if is_live and not is_long else find_column  # a pipe may never end
        others = [name for name in self.wanted if not find(columns, name)]
        if found := set(self.wanted) - set(others):
            self._matched |= found
            self._examples |= dict.fromkeys(names[:_EXAMPLES])
        return others if is_long or len(others) == len(self.wanted) else []

    def keep(self, batches: Iterable[Readings], wanted: Sequence[str]) -> Iterator[Readings]:
        """The streams with one of these names, whole or between slashes, in any case."""
        if not wanted:
            yield from batches
            return
        for batch in batches:
            fits = [{asked for asked in wanted if _fits(asked, name)} for name in batch.names]
            self._matched.update(*fits)
            if len(self._examples) < _EXAMPLES:
                self._examples |= dict.fromkeys(batch.names[:_EXAMPLES])
            yield batch.take(np.array(fits, bool)[batch.stream])

    def check(self) -> None:
        """After the last readings."""
        for asked in (name for name in self.wanted if name not in self._matched):
            some = listed(self._examples, _EXAMPLES)
            raise UserError(f"there is no column {quoted(asked)}, nor such a stream, among {some}")


def _fits(asked: str, name: str) -> bool:
    asked, name = asked.casefold(), name.casefold()
    return asked == name or f"/{asked}/" in f"/{name.partition('{')[0]}/"
