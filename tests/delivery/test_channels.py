"""Problems as chat, webhooks and a real Alertmanager with the shipped files pass them on."""

import math
import re
import threading
import time

import pytest
import yaml

from streamcp.config.delivery import AlertmanagerConfig, WebhookConfig
from streamcp.controls import Controls
from streamcp.delivery.paging import alerts
from streamcp.delivery.paging.budget import DAY
from streamcp.delivery.paging.records import Stored
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.paging.wording import summary
from streamcp.delivery.sender import Sender
from tests.support.receivers import DEPLOY, Clock, Hook, alertmanager, eventually, make_problem

LINK = "https://console.example/#problem="
SINCE = "since 2020-03-01T10:15:00Z"


class Line:
    """Alertmanager goes by the real clock."""

    def __init__(self, config, **state):
        self.clock, self.triage = Clock(), Triage(config, Controls(), Stored(), **state)
        self.channel = Sender("line", config, self.clock).channel(self.triage)
        self.is_real = isinstance(config, AlertmanagerConfig)

    def tell(self, *problems, now=0):
        self.clock.now = now = now + time.time() * self.is_real
        for problem in problems:
            self.triage.take(problem, LINK + problem.id, now)
        self.triage.review(now, math.inf)
        while due := self.channel.due(now):
            self.channel.send(due)
            self.triage.mark_sent(due)
        if digest := self.triage.due_digest(now):
            self.channel.send_digest(digest)
            self.triage.mark_digest_sent()


def racks(status="opened", numbers=range(200), **fields):
    return [
        make_problem(f"r{n}", status, stream=f"rack-{n}", score=n / 10, **fields) for n in numbers
    ]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (
            {"basis": "season", "expected": 950.2, "level": 12},
            "is at 12, usually 950 at this hour,",
        ),
        ({"basis": "bound", "expected": 88, "level": 82}, "is at 82, below the bound of 88,"),
        ({"labels": {"unit": "°C"}}, "is at 78.9 °C, usually 71.3,"),
        ({"status": "worsened"}, "has got worse and is at 78.9, usually 71.3,"),
        ({"kind": "noise", "expected": 1, "level": 5}, "varies by ±5, usually by ±1,"),
        ({"kind": "stuck"}, "is stuck at 78.9"),
        ({"kind": "silence"}, "has sent no usable reading"),
        ({"kind": "silence", "cause": "missing_readings"}, "has sent only missing readings"),
        (
            {"kind": "silence", "cause": "no_messages"},
            "has stopped sending, with no usable reading",
        ),
    ],
)
def test_a_page_says_what_was_expected_and_why(fields, words):
    assert summary(make_problem(**fields)) == f"`pump-7/temp` {words} {SINCE}"


@pytest.mark.parametrize(
    ("display", "name"), [("", "heart rate"), ("<!here> `x`\x1b", "\u2039!here\u203a 'x'\\x1b")]
)
def test_a_code_gets_a_readable_name(display, name):
    labels = {"code": "8867-4", "display": display, "subject": "Patient/7"}
    closing = make_problem(status="closed", stream="Patient/7/8867-4", labels=labels)
    assert summary(closing) == f"`{name}` of `Patient/7` recovered after 12 min"


def test_chat_tells_of_a_group_once_and_of_its_end_once_and_of_a_critical_first():
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body="text", send="problems"))
        line.tell(*racks(), make_problem("grave", severity="critical"))
        line.tell(now=2)
        line.tell(now=4)
        line.tell(*racks("closed", range(150)), now=700)
        line.tell(*racks("closed", range(150, 200)), now=760)
        line.tell(now=762)
    grave, group, over = (call.json["text"].splitlines() for call in hook.calls)
    assert grave == [f"[critical] `pump-7/temp` is at 78.9, usually 71.3, {SINCE}", LINK + "grave"]
    assert group[0] == "[warning] 200 problems began together, the worst first:"
    assert [line.split("`")[1] for line in group[1:4]] == ["rack-199", "rack-198", "rack-197"]
    assert over[0].startswith("[closed] 200 recovered after 12 min: `rack-199`, ")


def test_chat_pages_for_a_problem_that_is_over_before_it_says_so():
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body="text", send="problems"))
        line.tell(*(make_problem("a", s, severity="critical") for s in ("opened", "closed")))
        line.tell(now=2)
        line.tell(now=4)
    assert [call.json["text"].split()[0] for call in hook.calls] == ["[critical]", "[closed]"]


def test_chat_keeps_the_order_of_one_that_joins_turns_critical_and_recovers():
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body="text", send="problems"))
        line.tell(*racks(numbers=[0, 1]))
        line.tell(now=2)
        line.tell(make_problem(), now=3)
        for second, status in enumerate(("worsened", "closed"), 4):
            line.tell(make_problem(status=status, severity="critical"), now=second)
        for second in range(6, 400):
            line.tell(now=second)
    assert [call.json["text"].split()[0] for call in hook.calls[1:]] == ["[critical]", "[closed]"]


@pytest.mark.parametrize(
    ("body", "severity", "most"),
    [("text", "warning", 8), ("discord", "critical", 32), ("teams", "critical", 10)],
)
def test_chat_merges_40_incidents_in_a_minute_and_names_each(body, severity, most):
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body=body, send="problems", group_by="host"))
        for tick in range(200):
            new = racks(numbers=[tick // 3], severity=severity) * (tick % 3 == 0 and tick < 120)
            line.tell(*new, now=tick / 2)
    assert len(hook.calls) <= most
    assert len(set(re.findall(r"rack-\d+", str([call.json for call in hook.calls])))) == 40


def test_chat_does_not_wait_for_ever_for_the_last_of_a_group():
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body="text", send="problems"))
        line.tell(*racks())
        line.tell(now=2)
        line.tell(*racks("closed", range(1, 200)), now=700)
        line.tell(now=1000)
    over, rest, _ = hook.calls[1].json["text"].splitlines()
    assert (over.partition(":")[0], rest) == (
        "[closed] 199 recovered after 12 min",
        "Still open: `rack-0`",
    )


@pytest.mark.parametrize(
    ("body", "words"), [("event", b'"count":1,'), ("text", b"held back 1 page since 1970")]
)
def test_a_webhook_gets_the_digest(body, words):
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, body=body, send="problems", budget=1))
        line.tell(make_problem("a"), make_problem("b", kind="noise", stream="held", score=1))
        line.tell(now=DAY)
    assert hook.accepted == ["a-opened", "digest-0"]
    assert words in hook.calls[1].body
    assert b"held" in hook.calls[1].body


def test_a_worsening_does_not_pass_for_a_repeat_once_what_was_heard_is_lost():
    with Hook() as hook:
        line = Line(WebhookConfig(url=hook.url, send="problems"), has_forgotten=True)
        line.tell(make_problem(status="worsened"))
    assert (hook.accepted, hook.calls[0].json["status"]) == (["p1-worsened-304"], "opened")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The shipped receivers, with made-up keys, pointed at hooks."""
    folder = tmp_path_factory.mktemp("alertmanager")
    (folder / "key").write_text("made-up")
    shipped = yaml.safe_load((DEPLOY / "prometheus/alertmanager.yml").read_text())["receivers"]
    (duty,), (genie,) = (
        next(each for each in shipped if each["name"] == name)[f"{name}_configs"]
        for name in ("pagerduty", "opsgenie")
    )
    with Hook() as pagerduty, Hook() as opsgenie, Hook() as slack:
        receiver = {
            "pagerduty_configs": [
                duty | {"routing_key_file": f"{folder}/key", "url": pagerduty.url}
            ],
            "opsgenie_configs": [
                genie | {"api_key_file": f"{folder}/key", "api_url": opsgenie.url}
            ],
            "slack_configs": [{"api_url": slack.url, "send_resolved": True}],
        }
        with alertmanager(folder, receiver, group_wait="500ms") as real:
            yield real, pagerduty.calls, opsgenie.calls, slack.calls


@pytest.fixture
def paged(served, monkeypatch):
    """Tell Alertmanager, and return what PagerDuty, Opsgenie and Slack then get."""
    real, *heard = served
    monkeypatch.setattr(alerts, "_SECONDS_TO_FIRE", 1)
    monkeypatch.setattr(alerts, "_SECONDS_TO_JOIN", 1)
    line = Line(AlertmanagerConfig(urls=real.url, send="problems", budget=5))

    def paged(*problems, count=1, now=0):
        for calls in heard:
            calls.clear()
        line.tell(*problems, now=now)
        eventually(lambda: line.tell() or all(len(calls) >= count for calls in heard), timeout=20)
        return [[call.json for call in calls] for calls in heard]

    return paged


@pytest.mark.parametrize(
    ("severity", "priority"), [("info", "P5"), ("warning", "P3"), ("critical", "P1")]
)
def test_a_pager_gets_the_severity_the_title_and_the_end(paged, severity, priority):
    (duty,), (genie,), _ = paged(make_problem(severity, severity=severity))
    title = f"[{severity}] pump-7/temp is at 78.9, usually 71.3, {SINCE}"
    assert (duty["payload"]["severity"], duty["payload"]["summary"]) == (severity, title)
    assert (genie["priority"], genie["message"]) == (priority, title)
    assert duty["client_url"] == LINK + severity

    (end,), _, (slack,) = paged(make_problem(severity, "closed", severity=severity))
    assert (end["event_action"], end["dedup_key"]) == ("resolve", duty["dedup_key"])
    assert slack["attachments"][0]["title"] == "[closed] 1 problem"
    assert "recovered after 12 min" in slack["attachments"][0]["text"]


def test_a_pager_rings_for_a_problem_that_is_over_before_it_is_sent(paged):
    brief = (make_problem("brief", status, severity="critical") for status in ("opened", "closed"))
    duty, *_ = paged(*brief, count=2)
    assert [each["event_action"] for each in duty] == ["trigger", "resolve"]


def test_a_group_names_the_worst_first_and_its_labels_stay_text(paged, served):
    labels = {"site": "<!channel>\x1b[2J\u202e"}
    (duty,), _, (slack,) = paged(*racks(labels=labels))
    assert duty["payload"]["summary"].startswith("[warning] 200 together: rack-199 is at")
    (slack,) = slack["attachments"]
    *bullets, others, shared = slack["text"].splitlines()
    assert slack["title"] == "[warning] 200 problems that began together"
    assert slack["title_link"] == LINK + "r199"
    assert [line.split("`")[1] for line in bullets] == [f"rack-{199 - n}" for n in range(5)]
    assert (others, shared) == (
        "… and others, 200 in all.",
        "All have `site=&lt;!channel&gt; [2J `",
    )
    paged(*racks("closed", labels=labels))
    real, duty, genie, slack = served
    assert real.alerts() == []
    # A busy Alertmanager may notify while it takes in the ends, and again after the last.
    eventually(lambda: duty[-1].json["event_action"] == "resolve")
    eventually(lambda: "message" not in genie[-1].json)
    eventually(lambda: slack[-1].json["attachments"][0]["title"].startswith("[closed]"))


def test_a_problem_is_one_alert_and_pages_each_time_it_worsens(paged, served):
    (first,), *_ = paged(make_problem("w"))
    duty, *_ = paged(make_problem("w", "worsened", level=99), count=2)
    end, worse = sorted(duty, key=lambda each: each["event_action"])
    assert end["dedup_key"] == first["dedup_key"] != worse["dedup_key"]  # so PagerDuty rings
    assert "has got worse and is at 99" in worse["payload"]["summary"]
    duty, _, slack = paged(make_problem("w", "worsened", severity="critical"), count=2)
    assert {(each["event_action"], each["payload"]["severity"]) for each in duty} == {
        ("resolve", "warning"),
        ("trigger", "critical"),
    }
    assert not any("closed" in each["attachments"][0]["title"] for each in slack)
    assert [alert["labels"]["severity"] for alert in served[0].alerts()] == ["critical"]
    paged(make_problem("w", "closed", severity="critical"))


def test_each_recovery_in_an_incident_notifies_once_and_an_acknowledgement_shows(
    served, monkeypatch
):
    real, duty, *_ = served
    monkeypatch.setattr(alerts, "_SECONDS_TO_FIRE", 0)
    monkeypatch.setattr(alerts, "_SECONDS_BETWEEN_REMINDERS", 0)
    line = Line(AlertmanagerConfig(urls=real.url, send="problems", group_by="ward"))
    ward = {"severity": "critical", "labels": {"ward": "7"}}
    duty.clear()
    for count, (status, beds) in enumerate(
        [("opened", [0, 1, 2]), ("closed", [0]), ("closed", [1])]
    ):
        line.tell(*racks(status, beds, **ward))
        eventually(lambda count=count: len(duty) > count)
    line.triage.controls.acknowledge(*racks(numbers=[2], **ward), by="night shift")
    line.channel.catch_up(lambda: None)
    eventually(lambda: real.alerts()[0]["annotations"].get("acknowledged_by") == "night shift")
    time.sleep(0.5)  # two of its group intervals
    assert len(duty) == 3
    line.tell(*racks("worsened", [2], detected_index=400, **ward))
    eventually(lambda: len(duty) == 5)
    assert len({call.json["dedup_key"] for call in duty}) == 2
    assert [alert["labels"]["incident_id"] for alert in real.alerts()] == ["r0"]
    line.tell(*racks("closed", [2], **ward))
    eventually(lambda: len(duty) == 6)


def test_a_member_that_hangs_holds_up_no_other_and_gets_its_end_after_a_restart(monkeypatch):
    monkeypatch.setattr(alerts, "_SECONDS_TO_FIRE", 0)
    released = threading.Event()
    with Hook() as well, Hook(status=lambda _: released.wait(60) and 503) as hung:
        config = AlertmanagerConfig(urls=[hung.url, well.url], send="problems")
        line = Line(config)
        line.tell(*racks(numbers=range(2000)), make_problem("grave", severity="critical"))
        line.tell(make_problem("grave", "closed", severity="critical"))
        assert (well.calls[0].json[0]["labels"]["problem_id"], hung.calls) == ("grave", [])
        released.set()
        eventually(lambda: line.channel.catch_up(lambda: None))
        line.channel.close()

        hung.status, _ = 200, line.triage.stored.take_changes()
        again = Sender("line", config).channel(Triage(config, Controls(), line.triage.stored))
        again.catch_up(lambda: None)
        (first, *_), *_ = eventually(lambda: [c.json for c in hung.calls if c.status == 200])
    assert (first["labels"]["problem_id"], first["annotations"]["status"]) == ("grave", "closed")


def test_alertmanager_passes_on_the_digest(paged):
    onsets = [f"2020-03-01T0{hour}:00:00Z" for hour in range(7)]
    paged(*(make_problem(f"d{n}", time=t, detected_time=t) for n, t in enumerate(onsets)), count=5)
    *_, (slack,) = paged(now=DAY)
    assert slack["attachments"][0]["title"].startswith("[digest] The budget has held back 2 pages")
    assert slack["attachments"][0]["text"].count("• [open] `pump-7/temp` is at") == 2
