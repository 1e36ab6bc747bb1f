import time

import msgspec
import pytest

from streamcp.controls import Control, Controls
from streamcp.errors import UserError
from tests.support.receivers import make_problem


@pytest.mark.parametrize(
    ("scope", "muted"),
    [
        ({"match": ["rack-*"]}, ["rack-1", "rack-*"]),
        ({"streams": ["rack-*"]}, ["rack-*"]),
        ({"labels": {"site": ["n*"]}}, ["rack-1", "pump"]),
        ({"match": ["rack-*"], "labels": {"site": ["north"]}}, ["rack-1"]),
    ],
)
def test_a_mute_covers_what_it_names_until_it_is_ended(scope, muted):
    sites = {"rack-1": "north", "rack-*": "south", "pump": "north"}
    problems = [make_problem(stream=name, labels={"site": site}) for name, site in sites.items()]
    controls = Controls()
    mute = controls.mute(60, **scope)
    assert [problem.stream for problem in problems if controls.is_muted(problem)] == muted
    controls.end_mute(mute.id)
    assert not any(map(controls.is_muted, problems))
    with pytest.raises(UserError, match="is in force"):
        controls.end_mute(mute.id)


@pytest.mark.parametrize(
    ("seconds", "match", "cause"),
    [
        (0, ["*"], "lasts"),
        (float("nan"), ["*"], "lasts"),
        (1e9, ["*"], "30 d at most"),
        (60, [], "needs a stream"),
        (60, ["\udcff"], "UTF-8"),
        (60, ["x" * 300_000], "too long"),
    ],
)
def test_a_mute_that_makes_no_sense_is_refused(seconds, match, cause):
    with pytest.raises(UserError, match=cause):
        Controls().mute(seconds, match=match)


def test_an_acknowledgement_covers_only_what_was_seen():
    controls = Controls()
    controls.acknowledge(make_problem())
    assert controls.acknowledgement_of(make_problem())
    assert not controls.acknowledgement_of(make_problem(status="worsened", detected_index=400))
    assert not controls.acknowledgement_of(make_problem(status="worsened", severity="critical"))
    controls.acknowledge(make_problem(), undo=True)
    assert not controls.acknowledgement_of(make_problem())


def test_a_mute_can_start_later_and_be_called_off(monkeypatch):
    controls, now = Controls(), time.time()
    controls.mute(60, match=["*"], at=now + 100)
    controls.end_mute(controls.mute(60, match=["*"], at=now + 200).id)
    muted = []
    for later in (0, 101, 161, 201):
        monkeypatch.setattr(time, "time", lambda later=later: now + later)
        muted.append(controls.is_muted(make_problem()))
    assert muted == [False, True, False, False]
    for at in (now, now + 31 * 86_400):
        with pytest.raises(UserError, match="must start within"):
            controls.mute(60, match=["*"], at=at)


def test_controls_of_the_first_format_hold():
    controls = Controls()
    for stored in (
        '{"type":"mute","id":"m","since":1,"until":9e9,"streams":[],"match":["pump-*"],'
        '"labels":{},"reason":"why"}',
        '{"type":"acknowledgement","problem":"p1","severity":"warning"}',
        '{"type":"acceptance","problem":"p1","stream":"s","kind":"level"}',
    ):
        controls._note(msgspec.json.decode(stored, type=Control))
    assert controls.is_muted(make_problem())
    assert controls.acknowledgement_of(make_problem())
    assert (controls.mutes()[0].reason, controls.to_accept()[0].stream) == ("why", "s")


@pytest.mark.parametrize("fields", [{"kind": "silence"}, {"basis": "bound"}, {"status": "closed"}])
def test_some_problems_cannot_be_the_new_normal(fields):
    with pytest.raises(UserError, match="only an open problem"):
        Controls().accept(make_problem(**fields))
