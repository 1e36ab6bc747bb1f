"""Plain troubles to send, and what must hold of the messages where releases would differ."""

import json
from collections import defaultdict

import numpy as np

SHARED = ("stream", "labels", "severity", "detected_index", "detected_time")


def by_id(harness):
    changes = defaultdict(list)
    for events in harness.events().values():
        for event in events:
            changes[event["id"]].append(event)
    return changes


def assert_each_closes_once(before, after):
    for id_, events in after.items():
        assert [event["status"] == "detected" for event in events] == [True, False], events
        assert [events[0][key] for key in SHARED] == [events[1][key] for key in SHARED]
        assert events[0].get("continues") == events[1].get("continues")
        assert events[0].get("continues") in {None, *after}
        assert events[: len(before.get(id_, []))] == before.get(id_, [])


def times_told(step, events):
    return sum(
        (end["stream"], end["status"], end.get("continues")) == (step.stream, "confirmed", None)
        and abs(end["index"] - step.index) <= 10
        and end["delta"] * step.delta > 0
        for end in events
    )


def assert_each_step_is_told_once(true_changes, published):
    """By one release or the other."""
    steps = [change for change in true_changes if change.kind == "step"]
    told = [times_told(step, [end for _, end in published.values()]) for step in steps]
    assert set(told) == {1}, [(s, n) for s, n in zip(steps, told, strict=True) if n != 1]


def assert_each_problem_is_whole(problems):
    """Opened first and once, closed last and once, and never two of a kind at a time."""
    assert problems
    for messages in problems.values():
        open_ids, seen = {}, set()
        for message in messages:
            kind, id_ = message["kind"], message["id"]
            if message["status"] == "opened":
                assert kind not in open_ids, messages
                assert id_ not in seen, messages
                open_ids[kind] = id_
                seen.add(id_)
            assert open_ids.get(kind) == id_, messages
            if message["status"] == "closed":
                del open_ids[kind]
        assert not open_ids, messages


def send_levels(harness, first, partition=0, start=1_766_000_000, **levels):
    """A hundred noisy readings at each of a stream's levels, from its reading `first` on."""
    for name, each in levels.items():
        values = np.repeat(each, 100) + np.random.default_rng(first).normal(size=100 * len(each))
        times = start + first + np.arange(len(values))
        series = json.dumps({"timestamps": times.tolist(), "values": values.tolist()})
        harness.send([(name.encode(), series.encode())], partition=partition)
    if harness.workers:
        harness.catch_up()


def statuses(harness):
    return {name: [p["status"] for p in messages] for name, messages in harness.problems().items()}
