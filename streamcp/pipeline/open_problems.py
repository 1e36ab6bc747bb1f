"""What the workers say is open, for those who may have missed a message."""

import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from streamcp.problems import Problem
from streamcp.readings import SECOND, rfc3339


class OpenProblems(NamedTuple):
    """The record at one moment. Times are of this process's monotonic clock.

    It is written together with the messages. So take it, read the messages to their end, and only
    then compare.
    """

    pages: Mapping[str, Problem | None]  # the latest of each, by id, unless that is lost
    in_backlog: Collection[str]  # those whose closing may lie in input that is yet to be read
    as_of: float  # it has all that was recorded by then
    vouched_at: float  # since then, each partition's owner has found its part complete

    def lacks(self, problem_id: str, heard_at: float) -> bool:
        """Whether a problem that was open then is surely open no longer."""
        return heard_at < self.vouched_at and problem_id not in self.pages


def given_up(last: Problem) -> Problem:
    """The closing of a problem that no detector will close."""
    now = rfc3339(int(time.time()) * SECOND) if last.time else None
    ending = replace(last, end_index=last.detected_index, end_time=now, context=None)
    return replace(ending, status="closed", outcome="gone")
