"""Workers of the latest release are replaced one at a time, under load."""

import signal

from streamcp.simulation import Simulation
from tests.support.faults import Load
from tests.support.harness import wait_until
from tests.support.released import LATEST, ReleasedWorker
from tests.support.stories import (
    assert_each_closes_once,
    assert_each_problem_is_whole,
    assert_each_step_is_told_once,
    by_id,
    times_told,
)
from tests.support.undisturbed import undisturbed

FLEET = Simulation(110)
CLEAR_UNTIL = 420


def test_a_rolling_upgrade_loses_and_repeats_nothing(harness):
    patient = {"options": {"session_timeout_ms": 10_000}}
    harness.configure(patient)
    old = [ReleasedWorker(harness, LATEST)]
    harness.send(FLEET.messages(0, 140, 20))
    harness.catch_up()  # so that only one of them compiles
    old.append(ReleasedWorker(harness, LATEST))
    wait_until(lambda: "reading " in old[1].log, "a share for the second")

    def await_more_work():
        sent = load.sent
        wait_until(lambda: load.sent > sent + 30)
        ends = harness.ends()
        wait_until(lambda: all(harness.committed().get(k, 0) >= end for k, end in ends.items()))

    with Load(harness, FLEET, readings_per_second=25, first=140) as load:
        await_more_work()
        before = by_id(harness)
        # The first new worker goes again, so an old one is given what a new one has saved.
        leaver = harness.start()
        leaver.await_log("reading ")
        await_more_work()
        leaver.stop()
        for worker in old:
            harness.start().await_ready()
            await_more_work()
            if worker.is_running:
                worker.terminate()
            assert worker.wait() == 0 or "newer release" in worker.log.splitlines()[-1]
        await_more_work()
    harness.catch_up()
    harness.configure(patient, rules=[{"match": "*", "ignore": True}])
    for new in harness.workers[-2:]:
        new.signal(signal.SIGHUP)  # which settles what is still open
        new.await_log("reloaded")
    for new in harness.workers[-2:]:
        new.stop()

    after = by_id(harness)
    assert any(worker.returncode for worker in old), "no old worker met the new state"
    assert before
    assert_each_problem_is_whole(harness.problems())
    assert_each_closes_once(before, after)
    # A slow run goes on to steps that even an undisturbed detector misses.
    calm, steps = undisturbed(FLEET, load.sent), FLEET.changes(0, load.sent - 40)
    due = [s for s in steps if s.index < CLEAR_UNTIL or times_told(s, calm.get(s.stream, []))]
    assert_each_step_is_told_once(due, after)
