"""The problems topic. The fault tests compare it with an undisturbed run, as they do events."""

import json
import signal

from cloudevents.core.bindings.kafka import KafkaMessage, from_binary_event

from streamcp.config import Config
from streamcp.kafka.topics.own_topics import has_our_name
from tests.support.launcher import SignalInCommit, open_problems_as_an_older_release
from tests.support.stories import assert_each_problem_is_whole, send_levels, statuses

STATIC = {"instance_id": "only"}
CALM, TROUBLE, WORSE = [20] * 3, [20, 20, 20, 35], [200]
WHOLE = ["opened", "worsened", "closed"]


def test_each_message_is_a_cloud_event_keyed_by_its_stream_and_is_counted(harness):
    worker = harness.start()
    send_levels(harness, 0, tank=TROUBLE + WORSE + CALM)
    records = harness.read(f"{harness.group}.problems")
    events = [from_binary_event(KafkaMessage(dict(r.headers), r.key, r.value)) for r in records]
    assert [event.get_type() for event in events] == [f"streamcp.problem.{s}" for s in WHOLE]
    assert len({event.get_id() for event in events}) == 3
    assert {record.key for record in records} == {b"tank"}
    assert json.loads(records[-1].value)["changes"][0] == harness.events()["tank"][0]["id"]
    assert [worker.metric("streamcp_problems_total", status=s) for s in WHOLE] == [1, 1, 1]


def test_an_evicted_stream_closes_its_problem_once_through_a_crash(harness):
    harness.configure(kafka=STATIC, limits={"idle_timeout": "1m"})
    worker = harness.start()
    send_levels(harness, 0, gone=TROUBLE)
    worker.kill()
    (opened,) = harness.read(harness.kafka.problems_topic)
    for second in range(0, 600, 5):
        stamp = opened.timestamp + 1000 * second
        harness.send([(b"stays", b'{"value": 1}')], partition=0, timestamp_ms=stamp)
    crash = SignalInCommit("commit_transaction", signal.SIGKILL, harness.kafka.problems_topic)
    assert harness.start(fault=crash).wait() == -signal.SIGKILL
    harness.start().await_ready()
    harness.catch_up()
    assert [p["outcome"] for p in harness.problems()["gone"]] == [None, "gone"]


def test_another_detectors_crash_leaves_each_story_whole(harness):
    harness.configure(kafka=STATIC)
    troubled = ("same", "renamed", "missed", "hasty")
    old = harness.start(fault=open_problems_as_an_older_release).await_ready()
    send_levels(harness, 0, calm=[20] * 4, **dict.fromkeys(troubled, TROUBLE))
    old.kill()
    told = {"same": ["opened"], "renamed": ["opened"], "hasty": ["opened", "closed"]}
    assert statuses(harness) == told | {"calm": ["opened"]}

    upgrading = harness.start().await_ready()
    assert statuses(harness) == told | {"calm": ["opened", "closed"], "missed": ["opened"]}
    send_levels(harness, 400, **dict.fromkeys(troubled, WORSE))
    upgrading.kill()
    harness.start()
    send_levels(harness, 500, **dict.fromkeys(troubled, CALM))
    short = {name: ["opened", "closed"] for name in ("calm", "hasty")}
    assert statuses(harness) == dict.fromkeys(troubled, WHOLE) | short
    assert_each_problem_is_whole(harness.problems())


def test_labels_that_no_message_could_hold_are_left_out(harness):
    labels = {f"{n}".ljust(1024, "\x01"): "é" * 512 for n in range(127)} | {"site": "north"}
    first = json.dumps({"value": 20, "timestamp": 1, "labels": labels}, ensure_ascii=False)
    harness.send([(b"wordy", first.encode())], partition=0)
    worker = harness.start()
    send_levels(harness, 0, wordy=TROUBLE + CALM, plain=TROUBLE)
    assert statuses(harness) == {"wordy": ["opened", "closed"], "plain": ["opened"]}
    opened, closed = (message["labels"] for message in harness.problems()["wordy"])
    assert opened == closed
    assert {"site": "north"}.items() < opened.items() < labels.items()
    assert "longest labels" in worker.log


def test_a_deleted_topic_is_created_again(harness):
    worker = harness.start().await_ready()
    harness.admin.delete_topics([harness.kafka.problems_topic])
    worker.await_log(f"created topic {harness.kafka.problems_topic}", times=2)
    send_levels(harness, 0, tank=TROUBLE)
    assert statuses(harness) == {"tank": ["opened"]}


def test_problems_stay_out_of_an_alerts_topic_of_the_same_name(harness):
    harness.alerts = harness.kafka.problems_topic
    harness.configure()
    worker = harness.start()
    send_levels(harness, 0, tank=TROUBLE)
    assert statuses(harness) == {"tank": ["detected", "confirmed"]}
    assert "problems are not published" in worker.log


def test_no_pattern_takes_in_a_groups_problems():
    assert not Config(inputs=[{"pattern": ".*"}]).input_for("streamcp.problems")
    assert has_our_name("other.problems", {"other.state.readings"})
    assert not has_our_name("plant.problems", {"plant.readings"})


def test_a_deadline_holds_on_a_quiet_partition_and_a_replay_agrees(harness):
    rekeyed = f"{harness.topic}-spread"
    harness.cluster.ensure(rekeyed, 1)
    inputs = [harness.topic, {"topic": rekeyed, "repartition": True}]
    harness.configure(STATIC, inputs=inputs, defaults={"silent_after": "1s"})
    harness.send([(b"probe", b'{"value": 1}')])
    harness.send([(b"spread", b'{"value": 1}')], rekeyed)
    worker = harness.start().await_ready()
    worker.until(lambda: len(harness.problems()) == 2, "both are silent")
    worker.kill()
    harness.configure(STATIC, inputs=inputs, defaults={"silent_after": "1h"})
    harness.send([(b"probe", b'{"value": 1}')])
    harness.start()
    harness.catch_up()
    assert statuses(harness) == {"probe": ["opened", "closed"], "spread": ["opened"]}
    opened, closed = harness.problems()["probe"]
    assert (opened["id"], opened["cause"]) == (closed["id"], "no_messages")
