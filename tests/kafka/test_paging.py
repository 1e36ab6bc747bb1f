"""Being on call: problems from Kafka to a receiver. test_paging_at_random.py has the failures."""

import re
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from signal import SIGKILL

import pytest

from streamcp.cli import main
from streamcp.delivery.cloudevents import parse_problem
from streamcp.kafka.controls import KafkaControls
from tests.support.harness import wait_until
from tests.support.launcher import SignalInCommit, audit_often
from tests.support.receivers import Hook, make_problem
from tests.support.stories import send_levels, statuses

CALM, TROUBLE, WORSE = [20] * 3, [20, 20, 20, 35], [200]
WHOLE = ["opened", "worsened", "closed"]


def told(hook):
    """Each message once, since a crash may repeat a request."""
    messages = {call.headers["webhook-id"]: call.json for call in hook.calls}.values()
    by_stream = {}
    for message in messages:
        by_stream.setdefault(message["stream"], []).append(message["status"])
    return by_stream


def last_message(harness, stream):
    records = harness.read(harness.kafka.problems_topic)
    return [parse_problem(r.value) for r in records if r.key == stream.encode()][-1]


def mute(harness, capsys, *flags):
    assert main(["mute", "-c", str(harness.config_path), *flags]) == 0
    return capsys.readouterr().out


def test_an_accepted_level_closes_once_and_a_replay_keeps_it_normal(harness):
    harness.configure(kafka={"instance_id": "only"})
    worker = harness.start()
    send_levels(harness, 0, tank=TROUBLE, other=TROUBLE)
    assert worker.metric("streamcp_open_problems", kind="level", severity="warning") == 2
    worker.stop()
    KafkaControls(harness.kafka).accept(last_message(harness, "tank"))
    crash = SignalInCommit("send_offsets_to_transaction", SIGKILL, harness.kafka.problems_topic)
    assert harness.start(fault=crash).wait() == -SIGKILL

    worker = harness.start()
    worker.until(lambda: last_message(harness, "tank").outcome == "new_normal", "accepting")
    send_levels(harness, 400, tank=[35])
    worker.kill()
    worker = harness.start().await_ready()
    send_levels(harness, 500, tank=[35])
    assert statuses(harness) == {"tank": ["opened", "closed"], "other": ["opened"]}
    assert worker.metric("streamcp_open_problems") == 1
    send_levels(harness, 600, tank=WORSE)
    assert last_message(harness, "tank").expected == pytest.approx(35, abs=1)


def test_controls_say_who_acted_what_was_refused_and_go_with_their_topic(harness, capsys):
    with Hook() as hook:
        delivery = {"webhooks": {"hook": {"url": hook.url, "send": "problems"}}}
        harness.configure(delivery=delivery, defaults={"critical_above": 100})
        worker = harness.start().await_ready()
        worker.await_log(f"created topic {harness.kafka.controls_topic}")
        soon = f"{datetime.now(UTC) + timedelta(hours=1):%Y-%m-%dT%H:%M:%SZ}"
        mute(harness, capsys, "--match", "fan", "--for", "2h", "--at", soon, "--note", "new belt")
        mute(harness, capsys, "--match", "tank", "--for", "30d", "--by", "night shift")
        planned, muted = mute(harness, capsys).splitlines()
        assert f"from {soon} until" in planned
        assert "fan  (new belt)  by " in planned
        assert muted.endswith("tank  by night shift")

        send_levels(harness, 0, start=int(time.time()) - 500, tank=TROUBLE + WORSE, fan=TROUBLE)
        controls = KafkaControls(harness.kafka)
        controls.accept(replace(last_message(harness, "tank"), basis="recent"))
        worker.until(lambda: controls.load() or not controls.to_accept(), "refusing")
        worker.until(lambda: list(told(hook)) == ["fan"], "paging")
        harness.admin.delete_topics([harness.kafka.controls_topic])
        worker.until(lambda: "tank" in told(hook), "forgetting the mute")
    assert mute(harness, capsys) == "No mute is in force.\n"


def test_a_backlog_pages_only_for_what_is_still_wrong_and_within_the_budget(harness):
    lasting = {f"up-{level}": [20, 20, 20, level] for level in (40, 60, 70)}
    send_levels(harness, 0, over=TROUBLE + CALM, **lasting)
    with Hook() as hook:
        receiver = {"url": hook.url, "send": "problems", "budget": 2, "group_by": "host"}
        harness.configure(delivery={"webhooks": {"hook": receiver}})
        worker = harness.start()
        skipped = "streamcp_deliveries_skipped_total"
        worker.until(lambda: len(hook.calls) == 2, "paging")
        worker.until(lambda: worker.metric(skipped, reason="budget") == 1, "holding one back")
        assert told(hook) == {"up-70": ["opened"], "up-60": ["opened"]}
        assert hook.calls[0].json["context"]["expected"]


def page_to(harness, hook, *names, **sections):
    receivers = {name: {"url": hook.url, "send": "problems"} for name in names or ["hook"]}
    harness.configure({"instance_id": "only"}, delivery={"webhooks": receivers}, **sections)


def trim(harness, topic):
    harness.admin.delete_records(harness.ends(topic))


def test_a_partition_that_stalls_in_the_backlog_holds_up_no_other(harness):
    send_levels(harness, 0, 1, tank=TROUBLE, over=TROUBLE + CALM)
    stuck = harness.producer(transactional_id=harness.group, transaction_timeout_ms=600_000)
    stuck.init_transactions(), stuck.begin_transaction()
    harness.send([(b"pump", b'{"value": 1}')], producer=stuck, partition=0)
    with Hook() as hook:
        page_to(harness, hook)
        harness.start().until(lambda: told(hook) == {"tank": ["opened"]}, "paging")
    stuck.abort_transaction()


def test_retention_loses_nothing_that_is_open_and_a_removed_input_closes_its_problems(harness):
    harness.cluster.ensure(other := f"{harness.topic}-other", 1)
    with Hook() as hook, Hook() as added:
        page_to(harness, hook)
        worker = harness.start(fault=audit_often).await_ready()
        send_levels(harness, 0, ends=TROUBLE)
        worker.until(lambda: told(hook), "paging")
        worker.stop()

        harness.configure({"instance_id": "only"})
        worker = harness.start(fault=audit_often).await_ready()
        send_levels(harness, 400, ends=CALM, begins=TROUBLE)
        worker.stop()
        trim(harness, harness.kafka.problems_topic)
        page_to(harness, hook, http={"port": 0, "console": True})
        worker = harness.start(fault=audit_often)
        whole = {"ends": ["opened", "closed"], "begins": ["opened"]}
        worker.until(lambda: told(hook) == whole, "squaring with the record")
        worker.until(lambda: '"stream":"begins"' in worker.get("/api/state?days=1")[1], "showing")
        assert "1 problem whose closing is lost" in worker.log
        worker.stop()

        page_to(harness, added, "added", inputs=[other])
        worker = harness.start(fault=audit_often)
        worker.until(lambda: statuses(harness) == {"begins": ["closed"]}, "giving it up")
        assert last_message(harness, "begins").outcome == "gone"
        worker.stop()

        page_to(harness, hook)
        worker = harness.start(fault=audit_often)
        worker.until(lambda: told(hook)["begins"] == ["opened", "closed", "opened"], "reopening")
        send_levels(harness, 800, begins=CALM)
    assert statuses(harness) == {"begins": ["closed", "opened", "closed"]}


def test_a_receiver_that_turns_to_problems_leaves_the_changes_to_those_who_send_them(harness):
    with Hook() as chat:
        receiver = {"url": chat.url, "body": "text"}
        harness.configure(delivery={"webhooks": {"chat": receiver}})
        old = harness.start().await_ready()
        old.await_log("delivery to chat reads")
        group = harness.kafka.delivery_group("chat")
        wait_until(lambda: harness.cluster.subscriptions(group))
        harness.configure(delivery={"webhooks": {"chat": receiver | {"send": "problems"}}})
        new = harness.start().await_ready()
        for partition in (1, 2, 3):
            send_levels(harness, 0, partition, **{f"tank-{partition}": TROUBLE})
        wait_until(lambda: len(set(re.findall(r"tank-\d", str(chat.calls)))) == 3)
        assert "delivery to chat reads" not in new.log
        old.stop()
        new.until(lambda: b"usually" in chat.calls[-1].body, "sending problems")


def test_a_critical_problem_overtakes_a_storm_and_is_not_repeated_after_a_stop(harness):
    for topic in (harness.alerts, harness.kafka.problems_topic):
        harness.cluster.ensure(topic, 2)
    storm = [make_problem(f"p{n}", stream=f"rack-{n}") for n in range(5000)]
    grave = [make_problem(), *(make_problem("p1", s, severity="critical") for s in WHOLE[1:])]
    grave = [replace(message, id="grave") for message in grave]
    messages = [(problem.stream.encode(), problem.to_json().encode()) for problem in storm + grave]
    harness.send(messages, harness.kafka.problems_topic)
    with Hook(status=lambda _: time.sleep(0.02) or 200) as hook:
        page_to(harness, hook)
        for more in (3, 30):
            process, count = harness.start(command="deliver"), len(hook.calls) + more
            process.until(lambda count=count: len(hook.calls) > count, "delivering")
            process.stop()
    assert hook.accepted[:2] == ["grave-opened", "grave-worsened-304"]
    assert len(set(hook.accepted)) == len(hook.accepted)


def test_what_a_receiver_refuses_or_cannot_read_is_parked(harness):
    with Hook(400) as hook:
        harness.configure(delivery={"webhooks": {"hook": {"url": hook.url, "send": "problems"}}})
        worker = harness.start().await_ready()
        harness.send([(b"stray", b"{}")], harness.kafka.problems_topic)
        send_levels(harness, 0, start=int(time.time()) - 700, tank=TROUBLE + CALM)
        worker.until(lambda: hook.accepted, "going on")
    parked = harness.read(harness.kafka.own_topic("undelivered"))
    assert Counter(record.key for record in parked) == {b"stray": 1, b"tank": 1}
    assert hook.accepted[0].endswith("-closed")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--match", "*"], "together with --for"),
        (["--for", "2h"], "give --match or --label"),
        (["--match", "*", "--for", "soon"], "should be a duration"),
        (["--match", "*", "--for", "2h", "--at", "tonight"], "should be a time"),
        (["--label", "north", "--for", "2h"], "should be KEY=PATTERN"),
        (
            ["--match", "*", "--for", "2h", "--group", "mistyped"],
            "mistyped.controls does not exist",
        ),
    ],
)
def test_a_mute_that_would_hold_nothing_is_refused(broker, capsys, flags, cause):
    assert main(["mute", "--bootstrap-servers", broker.bootstrap, *flags]) == 1
    assert cause in capsys.readouterr().err


def test_a_process_of_its_own_delivers_a_large_incident_and_repeats_nothing_after_a_stop(harness):
    for topic in (harness.alerts, harness.kafka.problems_topic):
        harness.cluster.ensure(topic, 2)

    def deliver(status, chat):
        problems = (make_problem(f"p{n}", status, stream=f"rack-{n}") for n in range(2000))
        messages = [(problem.stream.encode(), problem.to_json().encode()) for problem in problems]
        harness.send(messages, harness.kafka.problems_topic)
        receiver = {"url": chat.url, "body": "text", "send": "problems"}
        harness.configure(delivery={"webhooks": {"chat": receiver}})
        process = harness.start(command="deliver")
        delivered = partial(process.metric, "streamcp_deliveries_total", outcome="delivered")
        process.until(lambda: delivered() == 2000, "delivering")
        process.stop()

    with Hook() as opened, Hook() as closed:
        deliver("opened", opened)
        deliver("closed", closed)
    assert "problems began together" in opened.calls[0].json["text"]
    (ending,) = closed.calls
    assert ending.json["text"].startswith("[closed] 2,000 recovered after 12 min")
