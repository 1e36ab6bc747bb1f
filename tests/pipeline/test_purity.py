"""A partition's output depends on its records and settings, and on nothing else."""

import numpy as np
import pytest

from streamcp import Detector
from streamcp.pipeline import Pipeline
from tests.pipeline.traffic import START, SentMessage, Worker, feed, interleaved, policy, series
from tests.support.detecting import assert_stories_are_whole

POLICY = policy(
    {"match": {"labels": {"mode": "test"}}, "ignore": True},
    {"match": "*1", "window": 64, "hop": 8, "labels": {"team": "a"}},
    {"match": "*2", "reorder_tolerance": 3},
    {"match": "*3", "reorder_tolerance": 1, "silent_after": 12},
    max_streams=9,
    idle_timeout=40,
    max_name_bytes=8,
    max_label_bytes=4,
)


def rough_partition(seed, seconds=600):
    """Sensors that step, pause and die, amid floods, changing labels and wrong clocks."""
    random = np.random.default_rng(seed)
    level, awake = np.zeros(12), np.ones(12, bool)
    messages = []
    for now in range(seconds):
        level += (random.random(12) < 0.015) * random.choice([-30, 30], 12)
        awake ^= random.random(12) < np.where(awake, 0.008, 0.015)
        readings = [
            (f"s{i}", {}, now - 2 * (random.random() < 0.02), level[i] + random.normal())
            for i in random.permutation(np.flatnonzero(awake))
        ]
        for _ in range(random.poisson(0.3)):
            name = random.choice([f"s{random.integers(14)}", f"x{now}", "much too long"])
            labels = {"mode": str(random.choice(["test", "live", "too long"]))}
            readings.insert(random.integers(len(readings) + 1), (str(name), labels, now, np.nan))
        while readings:
            size = random.integers(0, 6)
            wrong = random.choice([1e9, -1e9, 30, -200]) if random.random() < 0.01 else 0
            messages.append(SentMessage(now + wrong, readings[:size]))
            readings = readings[size:]
    return messages


def batches(messages, random):
    start = 0
    while start < len(messages):
        size = random.choice([1, 2, 7, 40, 200], p=[0.3, 0.3, 0.2, 0.15, 0.05])
        yield messages[start : start + size]
        start += size


def final_state(worker):
    worker.commit([], snapshot=True)
    return worker.pipeline.flush(), worker.store


@pytest.mark.parametrize("seed", range(8))
def test_batches_snapshots_and_crashes_change_nothing(seed):
    messages, random = rough_partition(seed), np.random.default_rng(seed)
    calm, rough = Worker(POLICY), Worker(POLICY)
    calm.commit(messages)
    for batch in batches(messages, random):
        rough.commit(batch, snapshot=random.random() < 0.3)
        if random.random() < 0.3:
            rough.crash()

    assert rough.committed == calm.committed
    assert final_state(rough) == final_state(calm)
    assert calm.committed.events
    assert {"recovered", "gone"} <= {problem.outcome for problem in calm.committed.problems}
    assert all(calm.committed.counts[key] for key in ("evicted", "ignored", "refused"))


@pytest.mark.parametrize("seed", [0, 4, 5])  # in others, sensors pause too often to seem silent
def test_nor_do_they_change_a_silence(seed):
    messages, random = rough_partition(seed), np.random.default_rng(seed)
    calm, rough = (Worker(policy(defaults={"watch": "all"}, idle_timeout=300)) for _ in range(2))
    calm.commit(messages)
    for batch in batches(messages, random):
        rough.commit(batch, snapshot=random.random() < 0.3)
        if random.random() < 0.2:
            rough.crash()

    assert rough.committed == calm.committed
    assert final_state(rough) == final_state(calm)
    assert "silence" in {event.kind for event in calm.committed.events}
    assert "silence" in {problem.kind for problem in calm.committed.problems}


@pytest.mark.parametrize("seed", range(4))
def test_a_replay_repeats_what_a_changing_load_on_the_worker_decided(seed):
    random = np.random.default_rng(seed)
    calm, rough = Worker(POLICY), Worker(POLICY)
    for batch in batches(rough_partition(seed), random):
        elsewhere = int(random.integers(6))
        calm.commit(batch, elsewhere=elsewhere)
        rough.commit(batch, elsewhere=elsewhere)
        if random.random() < 0.2:
            rough.crash()

    assert rough.committed == calm.committed
    assert final_state(rough) == final_state(calm)


@pytest.mark.parametrize("seed", range(4))
def test_each_alert_closes_once_through_evictions_and_reloads(seed):
    random = np.random.default_rng(seed)
    pipeline, events = Pipeline(POLICY), []
    for batch in batches(rough_partition(seed), random):
        events += feed(pipeline, batch).events
        if random.random() < 0.2:
            ignored = {"match": f"s{random.integers(30)}", "ignore": True}
            defaults = {"window": int(random.choice([32, 100, 256, 512]))}
            defaults["watch"] = "all" if random.random() < 0.8 else ["level"]
            events += pipeline.reconfigure(
                policy(ignored, defaults=defaults, idle_timeout=40)
            ).events
    events += pipeline.flush().events

    statuses = {}
    for event in events:
        statuses.setdefault(event.id, []).append(event.status)
    assert len(statuses) > 10
    for seen in statuses.values():
        assert seen in (["detected", "confirmed"], ["detected", "retracted"])


@pytest.mark.parametrize("seed", range(4))
def test_each_problem_opens_and_closes_once_with_the_labels_that_it_had(seed):
    random = np.random.default_rng(seed)
    pipeline, problems = Pipeline(POLICY), []
    for number, batch in enumerate(batches(rough_partition(seed), random)):
        problems += feed(pipeline, batch).problems
        if random.random() < 0.2:
            defaults = {
                "watch": "all" if random.random() < 0.8 else ["noise"],
                "transform": "none" if random.random() < 0.9 else "angle",
                "critical_above": 9 if random.random() < 0.7 else None,
                "silent_after": 20 if random.random() < 0.5 else 30,
            }
            rule = {"match": "*", "labels": {"reload": str(number)}}
            problems += pipeline.reconfigure(policy(rule, defaults=defaults)).problems
    problems += pipeline.reconfigure(policy({"match": "*", "ignore": True})).problems

    assert assert_stories_are_whole(problems) == []
    assert len({(p.id, str(p.labels)) for p in problems}) == len({p.id for p in problems}) > 10
    assert pipeline.open_problems() == {}


def test_each_stream_gets_the_events_of_a_detector_with_its_settings():
    streams = {f"s{i}": series(f"s{i}", step_at=100 + 9 * i, seed=i, site="x") for i in range(6)}
    rules = policy(*POLICY.rules)
    pipeline = Pipeline(rules)
    events = feed(pipeline, interleaved(*streams.values())).events + pipeline.flush().events

    for name, messages in streams.items():
        _, settings, labels, _ = rules.decide(name, {"site": "x"})
        detector = Detector(stream=name, labels=labels, **settings.model_dump())
        _, _, times, values = zip(*(each.readings[0] for each in messages), strict=True)
        expected = detector.update(values, START + np.array(times)) + detector.flush()
        assert len(expected) == 2
        assert [event for event in events if event.stream == name] == expected


def test_one_name_on_two_partitions_is_two_streams():
    first, second = series("a", step_at=100), series("a", step_at=150, seed=1)
    alone = [feed(Pipeline(policy()), messages).events for messages in (first, second)]
    workers = Worker(policy()), Worker(policy())
    for start in range(0, 200, 20):
        for worker, messages in zip(workers, (first, second), strict=True):
            worker.commit(messages[start : start + 20], snapshot=True)
            worker.crash()

    assert [worker.committed.events for worker in workers] == alone
    assert alone[0][0].id != alone[1][0].id
