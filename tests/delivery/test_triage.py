"""Which messages about problems go out, on a clock that the tests move."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from streamcp.config.delivery import WebhookConfig
from streamcp.controls import Controls
from streamcp.delivery.paging.budget import DAY
from streamcp.delivery.paging.forecast import forecast
from streamcp.delivery.paging.records import Stored
from streamcp.delivery.paging.triage import Triage
from streamcp.readings import SECOND, rfc3339
from tests.support.receivers import make_problem


def receiver(**keys):
    return WebhookConfig(url="http://127.0.0.1:9", send="problems", **keys)


class Desk:
    """A triage that is stored and loaded again at every step."""

    def __init__(self, **keys):
        self.config, self.controls, self.stored = receiver(**keys), Controls(), {}

    def __call__(self, *problems, now=0, is_backlog=False, caught_up=math.inf):
        self.triage = triage = Triage(self.config, self.controls, Stored(self.stored))
        for problem in problems:
            triage.take(problem, None, now, is_backlog)
        triage.review(now, caught_up)
        self.sent = sorted(sum(triage.outbox.values(), []), key=lambda notice: notice.number)  # noqa: RUF017
        triage.mark_sent(self.sent)
        self.stored = {k: v for k, v in (self.stored | triage.stored.take_changes()).items() if v}
        return [f"{notice.problem.id} {notice.problem.status}" for notice in self.sent]

    def incidents(self, *problems, now=0):
        self(*problems, now=now)
        return [notice.page.incident.id for notice in self.sent]


def story(id_, **fields):
    return [make_problem(id_, status, **fields) for status in ("opened", "worsened", "closed")]


def test_every_message_goes_out_in_order_and_nothing_is_kept_of_a_closed_problem():
    desk = Desk()
    assert desk(*story("a")) == ["a opened", "a worsened", "a closed"]
    assert desk.stored == {}


def test_a_problem_that_comes_to_fit_the_filter_begins_with_opened():
    desk = Desk(match={"severity": "critical", "kind": "level"})
    assert desk(make_problem("a"), make_problem("b", kind="noise", severity="critical")) == []
    assert desk(*story("a", severity="critical")[1:]) == ["a opened", "a closed"]


def test_what_is_still_wrong_pages_when_its_mute_ends():
    desk = Desk()
    desk(make_problem("before"))
    mute = desk.controls.mute(3600, match=["pump-*"])
    assert desk(*story("brief"), make_problem("lasting"), make_problem("other", stream="fan")) == [
        "other opened"
    ]
    assert desk(*story("before")[1:]) == ["before closed"]
    desk.controls.end_mute(mute.id)
    assert desk() == ["lasting opened"]
    assert desk() == []


def test_an_acknowledged_problem_pages_again_when_it_worsens():
    desk = Desk()
    desk(make_problem("a"))
    desk.controls.acknowledge(make_problem("a"))
    assert desk(make_problem("a", "worsened", detected_index=400)) == ["a worsened"]
    assert desk(make_problem("a", "closed")) == ["a closed"]


def test_a_backlog_pages_for_what_is_open_once_it_has_been_read():
    desk = Desk()
    assert (
        desk(make_problem("over"), make_problem("open"), now=9, is_backlog=True, caught_up=0) == []
    )
    assert desk(make_problem("over", "closed"), now=10, is_backlog=True, caught_up=8) == []
    assert desk(now=11, caught_up=10) == ["open opened"]


def test_incidents_go_by_onset_and_severity_not_by_arrival():
    desk = Desk(body="text")
    early = {"time": "2020-03-01T07:00:00Z", "detected_time": "2020-03-01T07:00:04Z"}
    first = [make_problem("a", score=20), make_problem("b"), make_problem("old", **early)]
    assert desk.incidents(*first) == ["a", "a", "old"]
    assert desk.incidents(make_problem("c"), make_problem("d", severity="critical"), now=90) == [
        "d",
        "a",
    ]


def test_a_pager_rings_again_for_a_worsening_and_for_one_that_comes_late():
    desk = Desk(body="text")
    assert desk.incidents(*(make_problem(id_, severity="critical") for id_ in "ab")) == ["a", "a"]
    assert desk.incidents(make_problem("c", severity="critical"), now=200) == ["c-1"]
    worse = [make_problem(id_, "worsened", severity="critical") for id_ in "ab"]
    assert desk.incidents(*worse, now=900) == ["a-2", "a-2"]
    assert desk.incidents(replace(worse[1], detected_index=500), now=901) == ["b-3"]
    assert desk.sent[0].page.incident_id == "a"


def test_an_incident_by_labels_keeps_its_name_and_only_a_worsening_rings_again():
    desk, web = Desk(body="text", group_by="host"), {"labels": {"host": "web"}}
    first = make_problem("a", **web), make_problem("b", labels={"host": "db"})
    assert desk.incidents(*first) == ["a", "b"]
    later = make_problem("c", kind="noise", time="2020-03-02T00:00:00Z", **web)
    assert desk.incidents(later, make_problem("a", "worsened", **web), now=5000) == ["a", "a"]
    assert [notice.page.wave for notice in desk.sent] == [None, "a-2"]


def test_escalation_waits_for_what_stays_open_and_unacknowledged():
    desk = Desk(after="15m")
    desk.controls.acknowledge(make_problem("seen"))
    desk.controls.acknowledge(make_problem("undone"))
    mute = desk.controls.mute(3600, streams=["fan"])
    names = ("ignored", "brief", "seen", "undone")
    assert desk(*map(make_problem, names), make_problem("muted", stream="fan")) == []
    assert desk(make_problem("brief", "closed"), now=899) == []
    assert desk(now=900) == ["ignored opened"]
    desk.controls.end_mute(mute.id)
    desk.controls.acknowledge(make_problem("undone"), undo=True)
    worse = [make_problem(id_, "worsened", detected_index=400) for id_ in ("ignored", "seen")]
    assert desk(*worse, now=1000) == ["ignored worsened"]
    assert desk(now=1899) == []
    assert sorted(desk(now=1900)) == ["muted opened", "seen opened", "undone opened"]


def test_a_message_that_is_read_again_does_nothing():
    desk = Desk()
    assert desk(*story("a")[:2]) == ["a opened", "a worsened"]
    assert desk(*story("a")[:2]) == []


def test_what_the_first_format_stored_goes_on():
    desk = Desk(body="text", budget=1)
    stored = json.loads((Path(__file__).parent / "paging-v3.json").read_text())
    desk.stored = {key: json.dumps(value).encode() for key, value in stored.items()}
    assert desk() == ["unsent opened"]
    digest = desk.triage.due_digest(DAY)  # the day's page was spent, and the mute is over
    assert [problem.id for problem in digest.largest] == ["muted", "held"]
    assert desk.incidents(make_problem("heard", "closed"), make_problem("held", "closed")) == [
        "heard"
    ]
    assert desk.sent[0].link == "https://console.example/#problem=heard"


def test_an_incident_ends_after_an_earlier_release_has_rewritten_one_of_its_problems():
    desk = Desk(body="text")
    desk(make_problem("a"), make_problem("b"))
    case = json.loads(desk.stored["case/b"])
    del case["incident"], case["page"]["part_of"], case["page"]["incident"]["rises"]
    desk.stored["case/b"] = json.dumps(case).encode()
    assert desk(make_problem("a", "closed"), make_problem("b", "closed")) == [
        "a closed",
        "b closed",
    ]


def test_a_spent_budget_lets_through_the_critical_and_the_far_larger_and_digests_the_rest():
    desk = Desk(budget=2, group_by="host")  # which makes each of these an incident
    burst = [make_problem(f"p{size}", score=size) for size in (5, 9, 7, 6)]
    assert desk(*burst) == ["p9 opened", "p7 opened"]
    later = [make_problem(f"p{size}", score=size) for size in (10, 30)]
    assert desk(*later, make_problem("grave", severity="critical", score=1), now=60) == [
        "grave opened",
        "p30 opened",
    ]
    assert desk(make_problem("p5", "closed"), make_problem("p9", "closed")) == ["p9 closed"]
    assert not desk.triage.due_digest(DAY - 1)
    digest = desk.triage.due_digest(DAY)
    assert (digest.count, [problem.id for problem in digest.largest]) == (3, ["p10", "p6", "p5"])


@pytest.mark.parametrize("body", ["text", "event"])
def test_an_incident_is_one_page_of_a_budget(body):
    assert len(Desk(body=body, budget=1)(*(make_problem(f"p{n}") for n in range(200)))) == 200


def on_day(day, id_, **fields):
    time = rfc3339(int((20_000 + day) * DAY) * SECOND)
    return make_problem(id_, time=time, detected_time=time, **fields)


def test_a_storm_does_not_raise_the_bar_for_the_week():
    storm = [on_day(0, f"s{n}", score=20) for n in range(100)]
    later = [on_day(day, f"d{day}", score=19) for day in range(1, 8)]
    assert len(forecast(receiver(budget=10), storm + later)[0]) == 107


def test_a_budget_of_one_a_week_lets_through_about_one_a_week():
    dice = np.random.default_rng(0)
    days = np.sort(dice.uniform(0, 7 * 400, 400))
    problems = [on_day(day, f"p{day}", score=dice.lognormal(2, 0.7)) for day in days]
    assert 0.75 < len(forecast(receiver(budget=0.143), problems)[0]) / 400 <= 1


def test_a_budget_keeps_about_its_number_and_mostly_the_largest():
    dice = np.random.default_rng(0)
    times = (rfc3339(int(t) * SECOND) for t in np.sort(dice.uniform(DAY, 29 * DAY, 28 * 140)))
    problems = [
        make_problem(f"p{n}", time=time, detected_time=time, score=dice.lognormal(2, 0.7))
        for n, time in enumerate(times)
    ]
    sent, counts = forecast(receiver(budget=10, group_by="host"), problems)
    assert 8 <= len(sent) / 28 <= 12
    assert counts["pages"] + counts["budget"] == len(problems)
    top_tenth = np.quantile([problem.score for problem in problems], 0.9)
    assert np.mean([notice.problem.score >= top_tenth for notice in sent]) > 0.85


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"budget": 10}, "needs `send: problems`"),
        ({"after": "5m"}, "needs `send: problems`"),
        ({"group_by": "host"}, "needs `send: problems`"),
        ({"send": "problems", "budget": 0}, "greater than 0"),
        ({"send": "problems", "match": {"status": "detected"}}, "for changes"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        WebhookConfig(url="http://127.0.0.1:9", **keys)
