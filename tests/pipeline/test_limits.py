import gc
import sys

import pytest

from streamcp.pipeline import Pipeline
from tests.pipeline.traffic import SentMessage, feed, interleaved, message, policy, save, series

YEAR = 365 * 86_400


def reasons(output):
    return [(reject.record, reject.reason) for reject in output.rejects]


@pytest.mark.parametrize(
    ("name", "labels", "reason", "detail"),
    [
        ("", {}, "bad_name", "empty"),
        ("ééé", {}, "bad_name", "6 bytes, more than limits.max_name_bytes (4)"),
        ("\ud800", {}, "bad_name", "not valid Unicode"),
        ("a", {"a": "", "b": "", "c": ""}, "bad_labels", "limits.max_labels (2)"),
        ("a", {"k": "long"}, "bad_labels", "limits.max_label_bytes (3)"),
        ("a", {"long": "v"}, "bad_labels", "limits.max_label_bytes (3)"),
    ],
)
def test_oversize_names_and_labels_are_refused(name, labels, reason, detail):
    pipeline = Pipeline(policy(max_name_bytes=4, max_labels=2, max_label_bytes=3))
    output = feed(pipeline, [message("éé", 0, abc="def", g="h"), message(name, 0, **labels)])
    assert reasons(output) == [(1, reason)]
    assert detail in output.rejects[0].detail
    assert output.admitted == ["éé"]


def test_a_message_is_rejected_once_and_its_good_readings_are_used():
    pipeline = Pipeline(policy(max_streams=1, max_name_bytes=1))
    output = feed(
        pipeline, [SentMessage(0, [(name, {}, 0, 1.0) for name in ("a", "b", "long", "b")])]
    )
    assert reasons(output) == [(0, "too_many_streams")]
    assert (output.counts["readings"], output.counts["refused"]) == (1, 3)


def test_ignored_streams_take_no_room_and_make_no_dead_letters():
    pipeline = Pipeline(policy({"match": "x*", "ignore": True}, max_streams=1, max_name_bytes=2))
    for _ in range(2):
        output = feed(pipeline, [message(name, 0) for name in ("x1", "a", "x2", "x too long")])
        assert (output.rejects, output.counts["ignored"], len(pipeline)) == ([], 3, 1)


def test_a_flood_of_names_pushes_nothing_out():
    steady = series("steady", step_at=150)
    flood = [message(f"x{i}", 1 + i / 10) for i in range(1500)]
    output = feed(Pipeline(policy(max_streams=10)), interleaved(steady, flood))
    assert output.events == feed(Pipeline(policy()), steady).events != []
    assert len(output.rejects) == 1500 - 9


def test_the_limit_is_for_the_whole_worker_and_a_flood_costs_one_snapshot():
    pipeline = Pipeline(policy(max_streams=10))
    refused, snapshots = [], []
    save(pipeline, {})
    for i, elsewhere in enumerate([8, 8, 8, 8, 12, 8, 0, 0]):
        refused.append(bool(feed(pipeline, [message(f"s{i}", 0)], elsewhere).rejects))
        if pipeline.must_snapshot:
            snapshots.append(i)
            save(pipeline, {})
    assert refused == [False, False, True, True, True, True, False, False]
    assert snapshots == [2, 6]


@pytest.mark.parametrize("last", range(100, 110, 3))
def test_a_stream_is_evicted_a_little_after_the_timeout(last):
    pipeline = Pipeline(policy(idle_timeout=80))
    busy = series("busy", 300)
    feed(pipeline, interleaved(busy[: last + 90], series("idle", last + 1)))
    assert "idle" in pipeline
    assert feed(pipeline, busy[last + 90 : last + 101]).counts["evicted"] == 1
    assert ("idle" in pipeline, "busy" in pipeline) == (False, True)


def test_eviction_settles_an_open_change_and_a_return_gets_a_new_id():
    raised_at = feed(Pipeline(policy()), series("a", step_at=100)).events[0].detected_index
    lives = [series("a", step_at=100, start=start)[: raised_at + 1] for start in (0, 300)]
    output = feed(Pipeline(policy(idle_timeout=40)), interleaved(*lives, series("busy", 600)))
    first, closed, second, closed_again = output.events
    assert first.status == second.status == "detected" != closed.status
    assert first.id == closed.id != second.id == closed_again.id
    assert output.counts["evicted"] == 2


@pytest.mark.parametrize(
    "disturbance",
    [
        pytest.param([message("odd", 1000 * YEAR)], id="one record from the far future"),
        pytest.param([message("odd", 279)], id="one record nearly a timeout ahead"),
        pytest.param([message("odd", YEAR + i / 100) for i in range(500)], id="a burst of them"),
        pytest.param([message("odd", i * YEAR) for i in range(500)], id="garbage"),
        pytest.param([message("odd", i - YEAR) for i in range(3000)], id="a backlog"),
    ],
)
def test_wrong_timestamps_evict_no_other_stream_and_do_not_stop_eviction(disturbance):
    pipeline = Pipeline(policy(idle_timeout=80))
    feed(pipeline, interleaved(series("busy"), series("idle")))
    assert feed(pipeline, disturbance).counts["evicted"] == 0
    later = feed(pipeline, series("busy", 110, start=200))
    assert (later.admitted, "idle" in pipeline) == ([], False)


def test_a_producer_whose_clock_stays_ahead_evicts_only_the_idle():
    messages = []
    for now in range(400):
        messages += [message("ahead", YEAR + now), *[message("slow", now)] * (now % 79 == 0)]
    output = feed(Pipeline(policy(idle_timeout=80)), [message("idle", 0), *messages])
    assert (output.admitted, output.counts["evicted"]) == (["idle", "ahead", "slow"], 1)


@pytest.mark.parametrize("outage", [70, 90, YEAR])
def test_an_outage_of_the_whole_partition_evicts_nothing(outage):
    spells = [series(name, start=start) for name in "ab" for start in (0, 200 + outage)]
    assert feed(Pipeline(policy(idle_timeout=80)), interleaved(*spells)).counts["evicted"] == 0


def test_memory_and_snapshots_stay_flat_under_churn(monkeypatch):
    monkeypatch.setattr("streamcp.pipeline.admission._IGNORED_REMEMBERED", 20)
    pipeline, store = Pipeline(policy({"match": "x*", "ignore": True}, idle_timeout=8)), {}

    def churn(first, stop):
        """The objects alive after a stream and an ignored name have come each second."""
        for start in range(first, stop, 50):
            seconds = range(start, start + 50)
            feed(pipeline, [message(f"{kind}{now}", now) for now in seconds for kind in "sx"])
            save(pipeline, store)
        gc.collect()
        return sys.getallocatedblocks()

    early, late = churn(0, 300), churn(300, 1300)
    assert late - early < 500  # keeping anything for each name would add at least 1,000
    assert len(store) == len(pipeline) + 1 == 11
