"""`streamcp detect --problems --min-score 0.7,1,2`: how often each of these would have paged."""

from collections.abc import Sequence

from streamcp.cli.detect_output import Columns
from streamcp.cli.detect_pages import Span
from streamcp.cli.detect_replay import Outcome, Replay, ReplayBatch
from streamcp.config.policy import Policy
from streamcp.problems import Problem


class DialTable:
    """The first policy's problems come through `add`. It replays the others itself."""

    def __init__(self, policies: Sequence[Policy], span: Span) -> None:
        self._scores = [policy.defaults.min_score for policy in policies]
        self._others = [Replay(policy, is_quiet=True) for policy in policies[1:]]
        self._pages = [0] * len(policies)
        self._span = span

    def feed(self, batch: ReplayBatch) -> None:
        for row, replay in enumerate(self._others, 1):
            self.add(replay.feed(batch).problems, row)

    def add(self, problems: Sequence[Problem], row: int = 0) -> None:
        self._pages[row] += sum(not problem.outcome for problem in problems)

    def close(self, outcome: Outcome) -> None:
        for row, replay in enumerate(self._others, 1):
            self.add(replay.finish().problems, row)
        days, headings = self._span.days, ("min_score", "pages", "pages a week")
        rows = [
            (f"{score:g}", f"{pages:,}", f"{7 * pages / days:,.1f}" if days else "-")
            for score, pages in zip(self._scores, self._pages, strict=True)
        ]
        Columns(headings).print([dict(zip(headings, row, strict=True)) for row in rows])
        verdict = "In" if outcome.sensitivities or any(self._pages) else "Too little to judge in"
        print(f"\n{verdict} {outcome.extent}" + f", over {days:,.2f} days" * bool(days) + ".")
