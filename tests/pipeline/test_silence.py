"""A sensor that stops."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from streamcp.pipeline import Pipeline
from streamcp.pipeline.comparing import epoch_seconds, seconds_to_alert
from streamcp.readings import SECOND
from tests.pipeline.traffic import START, SentMessage, Worker, feed, interleaved, message, policy

WATCHING = policy(defaults={"watch": ["silence"]})
SCHEMA = json.loads((Path(__file__).parents[2] / "docs/event.schema.json").read_text())


def sensor(name, *spans, every=1):
    """A reading each `every` seconds, from each span's start to its stop."""
    times = [time for start, stop in spans for time in np.arange(start, stop, every)]
    return [message(name, float(time), 20.0 + n % 3) for n, time in enumerate(times)]


def heard(*streams, under=WATCHING):
    events = feed(Pipeline(under), interleaved(*streams)).events
    return [(event.stream, event.status) for event in events]


@pytest.mark.parametrize(("every", "seconds"), [(1, 30), (60, 300), (3600, 18_000)])
def test_a_stream_is_silent_after_five_of_its_own_gaps(every, seconds):
    stopped, alive = (
        sensor(n, (0, stop * every), every=every) for n, stop in [("a", 50), ("b", 200)]
    )
    alert, closing = feed(Pipeline(WATCHING), interleaved(stopped, alive)).events
    assert (alert.stream, alert.kind, alert.index, alert.delta) == ("a", "silence", 50, 0)
    assert seconds_to_alert(alert) == seconds
    assert alert.context["time"][-1] == START + 49 * every
    assert alert.context["value"][:3] == [20, 21, 22]
    assert closing.to_dict() == alert.to_dict() | {"status": "confirmed"}
    Draft202012Validator(SCHEMA).validate(json.loads(alert.to_json()))


def test_a_stream_that_returns_soon_is_retracted_and_can_fall_silent_again():
    messages = interleaved(sensor("a", (0, 100), (140, 600)), sensor("b", (0, 900)))
    events = feed(Pipeline(WATCHING), messages).events
    assert [event.status for event in events] == ["detected", "retracted", "detected", "confirmed"]
    assert events[1].to_dict() == events[0].to_dict() | {"status": "retracted"}
    assert events[2].id != events[0].id


def test_only_streams_that_are_watched_and_report_regularly_are_judged():
    streams = [sensor(name, (0, 100)) for name in ("plain", "watched", "on-change")]
    rules = policy(
        {"match": "watched", "watch": "all"},
        {"match": "on-change", "watch": "all", "hold_interval": 1},
        {"match": "ignored", "ignore": True},
    )
    assert heard(*streams, sensor("ignored", (0, 140)), under=rules) == [("watched", "detected")]


def test_a_quiet_partition_raises_nothing_and_then_names_the_one_that_did_not_return():
    back = [sensor(f"s{n}", (0, 100), (9000 + n, 9100)) for n in range(10)]
    assert heard(*back, sensor("lost", (0, 100))) == [("lost", "detected"), ("lost", "confirmed")]


def test_slow_bursty_and_irregular_streams_are_not_silent():
    random = np.random.default_rng(0)
    bursts = sensor("bursty", *((start, start + 5) for start in range(0, 20_000, 600)), every=0.1)
    irregular = [
        [
            message(f"random-{n}", time)
            for time in random.exponential(20, 1200).cumsum()
            if time < 20_000
        ]
        for n in range(10)
    ]
    assert heard(bursts, sensor("slow", (0, 20_000), every=900), *irregular) == []


@pytest.mark.parametrize("wrong", [3600, 1e9, -1e9])
def test_stray_timestamps_silence_nobody_and_hide_no_silence(wrong):
    streams = (
        sensor("fast", (0, 9000)),
        sensor("slow", (0, 9000), every=600),
        sensor("a", (0, 6000)),
    )
    messages = interleaved(*streams)
    for at in range(len(messages) - 1, 100, -170):
        messages[at:at] = [SentMessage(messages[at].time + wrong, [("stray", {}, 0, 0.0)])] * 5
    events = feed(Pipeline(WATCHING), messages).events
    assert [event.stream for event in events if event.stream != "stray"] == ["a", "a"]


def test_a_new_stream_with_stray_timestamps_of_its_own_is_judged_in_time():
    messages = interleaved(sensor("a", (0, 1500)), sensor("b", (0, 2500)))
    for at in range(20, 1000, 200):
        messages[at] = messages[at]._replace(time=1e9)
    events = feed(Pipeline(WATCHING), messages).events
    assert [event.stream for event in events] == ["a", "a"]


def test_an_upload_of_old_readings_silences_nobody():
    live = [interleaved(*(sensor(name, span) for name in "ab")) for span in [(0, 100), (100, 120)]]
    assert feed(Pipeline(WATCHING), live[0] + sensor("late", (-3500, 100)) + live[1]).events == []


@pytest.mark.parametrize("then", [policy(), policy({"match": "a", "ignore": True}), None])
def test_an_open_silence_closes_once_on_a_reload_or_at_the_end(then):
    pipeline = Pipeline(WATCHING)
    (alert,) = feed(pipeline, interleaved(sensor("a", (0, 100)), sensor("b", (0, 140)))).events
    (closing,) = (pipeline.reconfigure(then).events if then else []) + pipeline.flush().events
    assert (closing.id, closing.status) == (alert.id, "confirmed")


def test_it_survives_a_snapshot_and_a_replay():
    worker = Worker(WATCHING)
    worker.commit(interleaved(sensor("a", (0, 100)), sensor("b", (0, 100))), snapshot=True)
    for start in range(100, 200, 10):
        worker.crash()
        worker.commit(sensor("b", (start, start + 10)), snapshot=start % 20 == 0)
    assert [event.status for event in worker.committed.events] == ["detected", "confirmed"]


@pytest.mark.parametrize("snapshots", [(), (130, 300), range(0, 400, 10)])
def test_every_message_of_its_problem_cites_it_whatever_is_restored(snapshots):
    worker = Worker(WATCHING)
    messages = interleaved(sensor("a", (0, 100), (170, 230)), sensor("b", (0, 400)))
    for start in range(0, 400, 10):
        worker.commit([m for m in messages if start <= m.time < start + 10], start in snapshots)
        worker.crash()
    ids = [event.id for event in worker.committed.events if event.status == "detected"]
    gone = worker.pipeline.reconfigure(policy()).problems
    assert [(p.outcome, p.changes) for p in worker.committed.problems + gone] == [
        (None, (ids[0],)),
        ("recovered", (ids[0],)),
        (None, (ids[1],)),
        ("gone", (ids[1],)),
    ]


DEADLINE = policy({"match": "a", "silent_after": "2m", "missing_values": [-1]})


def lapses(output):
    times = [epoch_seconds(problem.detected_time) - START for problem in output.problems]
    return [(p.status, p.cause, time) for p, time in zip(output.problems, times, strict=True)]


@pytest.mark.parametrize(
    ("missing", "cause"), [(0, "no_messages"), (30, "no_messages"), (90, "missing_readings")]
)
def test_a_deadline_counts_from_the_last_usable_reading(missing, cause):
    lost = [message("a", 101.0 + k, -1) for k in range(missing)]
    messages = interleaved(sensor("a", (100, 101)) + lost, sensor("b", (0, 222)))
    pipeline = Pipeline(DEADLINE)
    assert lapses(feed(pipeline, messages[:-1])) == []
    assert lapses(feed(pipeline, messages[-1:])) == [("opened", cause, 220)]


def test_a_deadline_replaces_the_learned_wait_for_problems_but_not_for_events():
    messages = interleaved(sensor("a", (0, 100), (140, 200), (400, 410)), sensor("b", (0, 410)))
    output = feed(Pipeline(policy(defaults={"watch": ["silence"], "silent_after": 120})), messages)
    assert [e.status for e in output.events] == ["detected", "retracted", "detected", "confirmed"]
    assert lapses(output) == [("opened", "no_messages", 319), ("closed", "no_messages", 400)]


def test_a_stray_timestamp_of_another_stream_passes_no_deadline():
    messages = sensor("a", (0, 400))
    messages.insert(50, message("b", 1e8, 1))
    assert lapses(feed(Pipeline(DEADLINE), messages)) == []


def test_the_callers_clock_keeps_a_deadline_across_a_snapshot_and_only_once():
    pipeline = Pipeline(DEADLINE)
    feed(pipeline, sensor("a", (0, 100)))
    assert pipeline.next_deadline(1000 * SECOND) == 1120 * SECOND
    pipeline, _ = Pipeline.restore(dict(pipeline.snapshot({})))
    assert pipeline.next_deadline(1100 * SECOND) == 1120 * SECOND
    assert (lapses(pipeline.pass_time(1119 * SECOND)), pipeline.must_snapshot) == ([], False)
    assert lapses(pipeline.pass_time(1120 * SECOND)) == [("opened", "no_messages", 219)]
    assert pipeline.must_snapshot
    assert lapses(feed(pipeline, sensor("b", (100, 400)))) == []


def test_a_deadline_can_be_set_and_lifted_for_a_stream_that_has_stopped():
    pipeline = Pipeline(policy())
    feed(pipeline, sensor("a", (0, 100)))
    pipeline.reconfigure(DEADLINE)
    assert [p.status for p in feed(pipeline, sensor("b", (100, 400))).problems] == ["opened"]
    assert [p.outcome for p in pipeline.reconfigure(policy()).problems] == ["gone"]
