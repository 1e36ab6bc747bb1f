"""Being on call: problems from Kafka to Alertmanager, chat and a webhook, through failures."""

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
from tests.support.broker import free_port
from tests.support.harness import Harness, wait_until
from tests.support.launcher import SignalInCommit
from tests.support.receivers import Hook, alertmanager, make_problem
from tests.support.stories import send_levels, statuses

CALM, TROUBLE, WORSE = [20] * 3, [20, 20, 20, 35], [200]
RACKS = [f"rack-{number}" for number in range(6)]


def told(hook):
    """Each message once, since a crash may repeat a request."""
    messages = {call.headers["webhook-id"]: call.json for call in hook.calls}.values()
    by_stream = {}
    for message in messages:
        by_stream.setdefault(message["stream"], []).append(message["status"])
    return by_stream


def firing(manager):
    return sorted(alert["labels"]["stream"] for alert in manager.alerts())


def last_message(harness, stream):
    records = harness.read(harness.kafka.problems_topic)
    return [parse_problem(r.value) for r in records if r.key == stream.encode()][-1]


def mute(harness, capsys, *flags):
    assert main(["mute", "-c", str(harness.config_path), *flags]) == 0
    return capsys.readouterr().out


def test_open_problems_mutes_and_acknowledgements_outlive_both_sides(broker, tmp_path, capsys):
    port, start = free_port(), int(time.time()) - 400
    with Harness(broker.bootstrap, tmp_path, 2) as harness, Hook() as hook, Hook() as chat:

        def send(first, levels, *names):
            for partition in (0, 1):
                streams = dict.fromkeys(names[partition::2], levels)
                send_levels(harness, first, partition, start, **streams)

        problems = {"send": "problems"}
        harness.configure(
            delivery={
                "alertmanagers": {"pager": {"urls": f"http://127.0.0.1:{port}", **problems}},
                "webhooks": {
                    "hook": {"url": hook.url, **problems},
                    "chat": {"url": chat.url, "body": "text", **problems},
                },
            }
        )
        first, second = harness.start(), harness.start()
        wait_until(lambda: first.partitions() == second.partitions() == 1)
        mute_id = mute(harness, capsys, "--match", "fan-*", "--for", "2h").split()[0]
        with alertmanager(tmp_path, port=port) as manager:
            send(0, TROUBLE, *RACKS, "fan-brief", "fan-lasting")
            wait_until(lambda: firing(manager) == RACKS == sorted(told(hook)) and chat.calls)
            (incident,) = {alert["labels"]["incident_id"] for alert in manager.alerts()}
        KafkaControls(harness.kafka).acknowledge(last_message(harness, "rack-0"))

        # Whichever of them served a receiver, no memory of it is left.
        first.kill()
        third = harness.start()
        second.kill()
        with alertmanager(tmp_path, port=port) as manager:
            third.until(lambda: firing(manager) == RACKS, "telling Alertmanager again")
            assert {alert["labels"]["incident_id"] for alert in manager.alerts()} == {incident}
            send(400, WORSE, "rack-0", "rack-1")
            send(400, CALM[:1], *RACKS[2:])
            send(500, CALM, *RACKS, "fan-brief")
            wait_until(lambda: not firing(manager) and "[closed]" in chat.calls[-1].json["text"])

            assert "fan-*" in mute(harness, capsys)
            mute(harness, capsys, "--end", mute_id)
            wait_until(lambda: firing(manager) == ["fan-lasting"] and "fan-lasting" in told(hook))
            assert mute(harness, capsys) == "No mute is in force.\n"

        assert statuses(harness)["rack-0"] == ["opened", "worsened", "closed"]
        assert told(hook) == dict.fromkeys(RACKS, ["opened", "closed"]) | {  # noqa: RUF024
            "rack-0": ["opened", "worsened", "closed"],
            "rack-1": ["opened", "worsened", "closed"],
            "fan-lasting": ["opened"],
        }
        texts = {call.headers["webhook-id"]: call.json["text"] for call in chat.calls}.values()
        (ending,) = (text for text in texts if text.startswith("[closed]"))
        assert ending.startswith("[closed] 6 recovered after ")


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
        receiver = {"url": hook.url, "send": "problems", "budget": 2}
        harness.configure(delivery={"webhooks": {"hook": receiver}})
        worker = harness.start()
        skipped = "streamcp_deliveries_skipped_total"
        worker.until(lambda: len(hook.calls) == 2, "paging")
        worker.until(lambda: worker.metric(skipped, reason="budget") == 1, "holding one back")
        assert told(hook) == {"up-70": ["opened"], "up-60": ["opened"]}
        assert hook.calls[0].json["context"]["expected"]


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
