"""The group's open problems and those that ended lately, in bounded memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache

from streamcp.monitoring.console.budget import Budget
from streamcp.monitoring.console.event_log import Log, Logged, LogUnavailableError
from streamcp.monitoring.console.following import Follower
from streamcp.monitoring.pages.board import Board, Case, continued
from streamcp.pipeline.open_problems import OpenProblems
from streamcp.problems import Problem, ProblemContext

MOST_OFFSETS = 200_000  # over all partitions
MOST_ENDED = 10_000
_OFFSETS_PER_TURN = 2000


Record = Callable[[], OpenProblems | None]


class Casebook(Follower):
    """The log has the stories, and the record what is open, however old. Any thread may use it."""

    def __init__(
        self, log: Log[Problem], record: Record, group_by: Sequence[str], budget: Budget
    ) -> None:
        super().__init__()
        self._log, self._open_problems, self._group_by, self._budget = log, record, group_by, budget
        self._lock = threading.Lock()
        self._read_to: dict[int, int] = {}
        self._cases: dict[str, Case] = {}
        self._places: dict[tuple[str, bool], tuple[int, int]] = {}  # by id, and whether it closes
        self._ended: OrderedDict[str, None] = OrderedDict()
        self._read_at: dict[str, float] = {}  # of those that the log says are open
        self._recorded: dict[str, Case] = {}  # open ones that the log lacks
        self._board: Board | None = None
        self._context_at = lru_cache(maxsize=16)(self._read_context)

    def board(self) -> Board:
        with self._lock:
            self._board = self._board or Board(
                (self._recorded | self._cases).values(), self._group_by
            )
            return self._board

    def find(self, problem_id: str) -> Case | None:
        return self._cases.get(problem_id) or self._recorded.get(problem_id)

    def context(self, message: Problem) -> ProblemContext | None:
        """The readings of a case's page or closing, which only the log keeps."""
        place = self._places.get((message.id, message.status == "closed"))
        try:
            return self._context_at(message.id, *place) if place and not self.failure else None
        except LogUnavailableError:
            return None

    def _read_context(self, problem_id: str, partition: int, offset: int) -> ProblemContext | None:
        found = self._log.read(partition, range(offset, offset + 1), problem_id)
        return found[0].event.context if found else None

    def _read_on(self) -> None:
        with self._budget.turn():
            record, held = self._open_problems(), self._log.offsets()
        held = {p: offsets[-(MOST_OFFSETS // len(held)) :] for p, offsets in held.items()}
        # After a gap, what is remembered as open may have closed unseen.
        if any(not o.start <= self._read_to.get(p, o.start) <= o.stop for p, o in held.items()):
            with self._lock:
                self._read_to, self._cases, self._places, self._read_at = {}, {}, {}, {}
                self._ended, self._board, self.is_loaded = OrderedDict(), None, False
        for partition, offsets in held.items():
            unread = range(self._read_to.get(partition, offsets.start), offsets.stop)
            for first in unread[::_OFFSETS_PER_TURN]:
                block = range(first, min(first + _OFFSETS_PER_TURN, unread.stop))
                with self._budget.turn():
                    for entry in self._log.read(partition, block):
                        self._record(entry)
                self._read_to[partition] = block.stop
        if record:
            with self._budget.turn(), self._lock:
                self._square_with(record)

    def _square_with(self, record: OpenProblems) -> None:
        over = [id_ for id_, read_at in self._read_at.items() if record.lacks(id_, read_at)]
        for id_ in over:
            del self._cases[id_], self._read_at[id_], self._places[id_, False]
        pages = (page for id_, page in record.pages.items() if page and id_ not in self._cases)
        recorded = {page.id: continued(None, page) for page in pages}
        if over or recorded != self._recorded:
            self._recorded, self._board = recorded, None

    def _record(self, entry: Logged[Problem]) -> None:
        message, id_ = entry.event, entry.event.id
        with self._lock:
            self._board = None
            self._cases[id_] = continued(self._cases.get(id_), message, entry.published)
            self._places[id_, message.status == "closed"] = entry.partition, entry.offset
            self._ended.pop(id_, None)
            if message.status == "closed":
                self._ended[id_] = None
                self._read_at.pop(id_, None)
            else:
                self._read_at[id_] = time.monotonic()
            if len(self._ended) > MOST_ENDED:
                oldest, _ = self._ended.popitem(last=False)
                del self._cases[oldest], self._places[oldest, True]
                self._places.pop((oldest, False), None)
