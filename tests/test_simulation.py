import json

import numpy as np
import pytest

from streamcp.simulation import QUIET, Simulation


def test_readings_depend_only_on_seed_stream_and_index():
    whole = Simulation(40, seed=3).values(0, 500)
    assert np.array_equal(Simulation(7, seed=3).values(123, 321), whole[123:321, :7])
    assert not np.array_equal(Simulation(40, seed=4).values(0, 500), whole)


def test_streams_have_distinct_names_and_independent_noise():
    simulation = Simulation(200)
    assert len(set(simulation.names)) == 200
    flows = simulation.values(0, QUIET)[:, ::11]
    assert np.abs(np.corrcoef(flows.T) - np.eye(flows.shape[1])).max() < 0.35


def test_listed_changes_are_in_the_readings():
    simulation = Simulation(22)
    values = simulation.values(0, 3500)
    changes = simulation.changes(0, 3000)
    assert {change.kind for change in changes} == {"step", "drift"}
    assert changes[0].index == QUIET
    for change in changes:
        series = values[:, simulation.names.index(change.stream)]
        settled = change.index + (400 if change.kind == "drift" else 0)
        before, after = series[change.index - 48 : change.index], series[settled : settled + 48]
        assert np.median(after) - np.median(before) == pytest.approx(change.delta, rel=0.25)


@pytest.mark.parametrize("per_message", [1, 4])
def test_messages_hold_the_same_readings(per_message):
    simulation = Simulation(3)
    sent = {name: [] for name in simulation.names}
    for key, value in simulation.messages(5, 15, per_message):
        message = json.loads(value)
        sent[key.decode()] += message.get("values") or [message["value"]]
    assert list(sent.values()) == simulation.values(5, 15).T.tolist()
