"""The pages that a receiver would have had, by running its triage on the readings' own clock."""

import math
from collections import Counter
from collections.abc import Iterable

from streamcp.config.delivery import ReceiverConfig
from streamcp.controls import Controls
from streamcp.delivery.paging.records import Notice, Stored
from streamcp.delivery.paging.triage import Triage
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.problems import Problem


def forecast(
    config: ReceiverConfig, problems: Iterable[Problem]
) -> tuple[list[Notice], Counter[str]]:
    """What would have gone out, and the triage's counts. Messages without a time are left out."""
    timed = ((epoch_seconds(problem.detected_time), problem) for problem in problems)
    moments: dict[float, list[Problem]] = {}
    for time, problem in timed:
        if time is not None:
            moments.setdefault(time, []).append(problem)
    triage = Triage(config, Controls(), Stored())
    for now, together in sorted(moments.items()):
        triage.review(now, caught_up=math.inf)  # for what has waited since the last
        for problem in together:
            triage.take(problem, None, now)
        triage.review(now, caught_up=math.inf)
    notices = (notice for unheard in triage.outbox.values() for notice in unheard)
    return sorted(notices, key=lambda notice: notice.number), triage.counts
