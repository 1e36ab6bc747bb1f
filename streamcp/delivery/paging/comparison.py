"""Squares a triage with the record of what is open, in case it has missed a message."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from streamcp.delivery.paging.triage import Triage
from streamcp.pipeline.open_problems import OpenProblems, given_up
from streamcp.problems import Problem
from streamcp.text import counted

log = logging.getLogger(__name__)


class Comparison:
    """Pass each message through `take`, since the record may be older than it."""

    def __init__(self, triage: Triage, link_to: Callable[[str, str], str | None]) -> None:
        self._triage, self._link_to = triage, link_to
        self._since = time.monotonic()
        self._heard_at: dict[str, float] = {}  # of the messages taken since

    def take(self, problem: Problem, is_backlog: bool = False) -> None:
        self._heard_at[problem.id] = time.monotonic()
        link = self._link_to(problem.stream, problem.id)
        self._triage.take(problem, link, time.time(), is_backlog)

    def square(self, record: OpenProblems | None) -> None:
        """Call once all messages that were published when the record was taken have been."""
        triage, heard_at = self._triage, self._heard_at
        for case in [case for case in triage.cases.values() if not triage.follows(case.problem)]:
            self.take(given_up(case.problem))
        if not record:
            self._since, self._heard_at = time.monotonic(), {}
        if not record or record.as_of <= self._since:
            return
        for id_, page in record.pages.items():
            if page and (id_ in triage.cases or id_ not in heard_at):
                link = None if id_ in triage.cases else self._link_to(page.stream, id_)
                triage.take(page, link, time.time(), is_backlog=True)
            if id_ not in record.in_backlog:
                triage.release(id_)
        over = [c for i, c in triage.cases.items() if record.lacks(i, heard_at.get(i, self._since))]
        for case in over:
            # A program is promised an end in every closing. A person is told that none is known.
            closing = given_up(case.problem)
            self.take(closing if triage.is_for_programs else replace(closing, end_index=None))
        if over:
            log.warning("ending %s whose closing is lost", counted(len(over), "problem"))
        self._heard_at = {
            id_: at
            for id_, at in heard_at.items()
            if at >= record.as_of or id_ in record.pages or id_ in triage.cases
        }
