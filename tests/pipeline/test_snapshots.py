import pytest

from streamcp.pipeline import Pipeline, SnapshotError, snapshot
from streamcp.pipeline.snapshot import PartitionRecord, StreamRecord
from tests.pipeline.traffic import feed, interleaved, message, policy, save, series


@pytest.fixture
def pipeline():
    pipeline = Pipeline(policy({"match": "a", "window": 64, "labels": {"k": "v"}}, idle_timeout=8))
    feed(pipeline, interleaved(series("a", 50), series("b", 50, site="x")))
    return pipeline


def written(pipeline):
    return {key: value is not None for key, value in pipeline.snapshot({})}


def test_a_restore_brings_back_the_policy_the_labels_and_the_bookmark(pipeline):
    restored, bookmark = Pipeline.restore(save(pipeline, {}, offset=7))
    assert bookmark == {"offset": 7}
    assert restored.policy.to_dict() == pipeline.policy.to_dict()
    assert [found.labels for found in restored.inspect_all("ab").values()] == [
        {"k": "v"},
        {"site": "x"},
    ]
    assert (restored.changed, restored.must_snapshot) == (0, False)


def test_only_changes_are_written(pipeline):
    assert (pipeline.changed, pipeline.must_snapshot) == (2, True)
    assert written(pipeline) == {b"sa": True, b"sb": True, b"p": True}
    assert written(pipeline) == {b"p": True}
    feed(pipeline, [message("a", 50)])
    assert written(pipeline) == {b"sa": True, b"p": True}


def test_only_a_stream_that_was_written_gets_a_tombstone(pipeline):
    written(pipeline)
    feed(pipeline, [message("brief", 50), *series("a", 30, start=50)])
    assert written(pipeline) == {b"sb": False, b"sa": True, b"p": True}


def test_a_stream_that_leaves_twice_between_snapshots_still_gets_its_tombstone(pipeline):
    written(pipeline)
    feed(pipeline, interleaved(series("a", 60, start=50), [message("b", 80)]))
    assert written(pipeline)[b"sb"] is False


@pytest.mark.parametrize(("key", "owner"), [(b"p", "the partition"), (b"sa", "stream 'a'")])
def test_any_damage_is_noticed(pipeline, key, owner):
    store = save(pipeline, {})
    good = store[key]
    for at in [*range(12), *range(12, len(good), 97)]:
        for bad in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
            with pytest.raises(SnapshotError, match=f"snapshot of {owner} is damaged"):
                Pipeline.restore({**store, key: bad})


def test_a_record_under_another_key_is_noticed(pipeline):
    store = save(pipeline, {})
    with pytest.raises(SnapshotError, match="stream 'a' is damaged"):
        Pipeline.restore({**store, b"sa": store[b"sb"]})


def test_a_malformed_state_under_a_good_checksum_is_noticed(pipeline):
    bad = snapshot.seal(b"sa", StreamRecord({}, 0, 0, b"nonsense"))
    with pytest.raises(SnapshotError, match="stream 'a' is damaged"):
        Pipeline.restore({**save(pipeline, {}), b"sa": bad})


def test_lost_records_are_noticed(pipeline):
    old = save(pipeline, {})
    feed(pipeline, [message("a", 50)])
    new = save(pipeline, dict(old))
    without = [{key: new[key] for key in new if key != lost} for lost in new]
    for store in [*without, {**new, b"sa": old[b"sa"]}]:
        with pytest.raises(SnapshotError, match="incomplete"):
            Pipeline.restore(store)


def test_a_newer_format_is_not_called_damage(pipeline, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "VERSION", 99)
        store = save(pipeline, {})
    with pytest.raises(SnapshotError, match=r"newer release.*format 99.*up to 4"):
        Pipeline.restore(store)


def test_settings_from_a_newer_release_are_refused(pipeline):
    store = save(pipeline, {})
    record = snapshot.unseal(b"p", store[b"p"], PartitionRecord)
    record.policy["defaults"]["seasons"] = 4
    with pytest.raises(SnapshotError, match="newer release"):
        Pipeline.restore({**store, b"p": snapshot.seal(b"p", record)})
