"""A worker carries on from a stored snapshot of every format there has been."""

import msgspec
import pytest

from streamcp.pipeline import snapshot
from tests.support.harness import Harness
from tests.support.snapshot_fixture import FOLDER, RULES, START, STEPS, TAKEN_AT, messages


@pytest.mark.parametrize("version", range(1, snapshot.VERSION + 1))
def test_streams_continue_from_a_stored_snapshot(broker, tmp_path, version):
    stored = msgspec.msgpack.decode((FOLDER / f"snapshot-v{version}.msgpack").read_bytes())
    with Harness(broker.bootstrap, tmp_path, partitions=1) as harness:
        harness.configure(rules=RULES)
        harness.cluster.ensure(harness.state, 1, {"cleanup.policy": "compact"})
        harness.send(stored["records"], harness.state)
        harness.send(messages(TAKEN_AT, TAKEN_AT + 200), timestamp_ms=START * 1000)
        harness.start()
        harness.catch_up()
        events = harness.events()

    assert {name: [(e["status"], e["index"]) for e in found] for name, found in events.items()} == {
        "open": [("confirmed", STEPS["open"])],
        "soon": [("detected", STEPS["soon"]), ("confirmed", STEPS["soon"])],
        "short-window": [("detected", STEPS["soon"]), ("confirmed", STEPS["soon"])],
    }
    assert events["open"][0]["id"] == stored["open_id"]
    assert events["soon"][1]["before"] == pytest.approx(20, abs=0.5)
    assert events["short-window"][0]["labels"] == {"unit": "°C", "team": "a"}
