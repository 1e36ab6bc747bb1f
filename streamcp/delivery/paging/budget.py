"""Which incidents fit into a day's budget, judged one at a time with no sight of the next."""

from msgspec import Struct

from streamcp.problems import Problem

DAY = 86_400
_DAYS_REMEMBERED, _PAGES_REMEMBERED = 7, 20  # whichever reaches further back
_MOST_REMEMBERED = 1000
_FAR_LARGER = 2
_UNRANKED = ("silence", "stuck")  # whose score says nothing


class Budget(Struct):
    """A bar on the score picks the pages, and an allowance that refills bounds their number."""

    spent: float = 0  # of the allowance, as of `spent_at`
    spent_at: float = 0
    ranked: dict[str, tuple[float, float]] = {}  # when each incident came, and its highest score
    admitted: list[tuple[float, float]] = []  # times and scores, of the last day

    def admits(self, incident_id: str, problem: Problem, per_day: float, now: float) -> bool:
        """Ask for each page of an incident, until one is admitted."""
        self._age(per_day, now)
        # A small budget can save up, or two incidents in a quiet month would be one too many.
        score, allowance = problem.score, per_day if per_day >= 1 else 3
        if problem.kind in _UNRANKED:
            goes = self.spent <= (allowance - 1) / 2
        else:
            came, highest = self.ranked.get(incident_id, (now, score))
            self.ranked[incident_id] = came, max(highest, score)
            is_far_larger = score >= _FAR_LARGER * max((s for _, s in self.admitted), default=0) > 0
            fits = self.spent <= allowance - 1 and self._clears_bar(score, per_day, now)
            goes = fits or is_far_larger
            self.admitted += [(now, score)] * goes
        self.spent += goes
        return goes

    def _clears_bar(self, score: float, per_day: float, now: float) -> bool:
        """Whether it would have been among the pages of late, had the largest been picked."""
        days = (now - next(iter(self.ranked.values()))[0]) / DAY
        return sum(other > score for _, other in self.ranked.values()) < per_day * max(days, 1)

    def _age(self, per_day: float, now: float) -> None:
        self.spent = max(0, self.spent - per_day * max(0, now - self.spent_at) / DAY)
        self.spent_at = now
        self.admitted = [each for each in self.admitted if each[0] > now - DAY]
        since = now - DAY * max(_DAYS_REMEMBERED, _PAGES_REMEMBERED / per_day)
        for id_, (came, _) in list(self.ranked.items()):
            if came > since and len(self.ranked) < _MOST_REMEMBERED:
                break
            del self.ranked[id_]
