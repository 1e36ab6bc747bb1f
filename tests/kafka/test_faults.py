"""Whatever happens to workers, the committed events equal those of an undisturbed run."""

import signal

from streamcp.simulation import Simulation
from tests.support.alarms import alarms_on
from tests.support.faults import Load, kill_at_random
from tests.support.harness import wait_until
from tests.support.launcher import STEPS, SignalInCommit
from tests.support.undisturbed import undisturbed_output

FLEET = Simulation(44)


def test_kill_at_each_step_of_a_commit(harness):
    harness.configure(kafka={"instance_id": "only", "snapshot_interval": "1ms"})
    sent = 0
    crashes = [(step, harness.alerts) for step in STEPS] + [
        (step, harness.state) for step in STEPS[1:]
    ]
    for step, topic in crashes:
        harness.send(FLEET.messages(sent, sent + 200, 20))
        sent += 200
        worker = harness.start(fault=SignalInCommit(step, signal.SIGKILL, topic))
        assert worker.wait() == -signal.SIGKILL, worker.log
    harness.start()
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, sent)
    for topic in (harness.alerts, harness.kafka.problems_topic):
        everything = harness.read(topic, isolation_level="read_uncommitted")
        assert len(everything) > len(harness.read(topic)) > 0, "no transaction was left to abort"


def test_kill_at_random_moments(harness):
    harness.configure(kafka={"snapshot_interval": "700ms"})
    with Load(harness, FLEET) as load:
        kill_at_random(harness, kills=5, seed=1)
        wait_until(lambda: load.sent > 400)
    harness.catch_up()
    assert harness.output() == load.expected()


def test_replay_after_a_kill_is_muted_and_not_counted(harness):
    harness.configure(kafka={"instance_id": "only"})
    first = harness.start().await_ready()
    harness.send([*FLEET.messages(0, 300, 10), (b"k", b"not json")])
    harness.catch_up()
    first.kill()
    assert first.log.count("with 0 streams") == 4

    second = harness.start().await_ready()
    assert second.metric("streamcp_streams") == 44
    assert second.metric("streamcp_messages_total") == second.metric("streamcp_events_total") == 0
    harness.send(FLEET.messages(300, 600, 10))
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, 600)
    assert len(harness.read(harness.dead_letters)) == 1


def test_a_worker_frozen_inside_a_commit_is_fenced_when_it_wakes(harness):
    # Its transaction outlives its membership, so only the group's generation can stop it.
    harness.configure(kafka={"options": {"transaction_timeout_ms": 100_000}})
    frozen = harness.start(
        fault=SignalInCommit("flush", signal.SIGSTOP, harness.alerts)
    ).await_ready()
    wait_until(lambda: len(harness.committed()) == 4)
    harness.send(FLEET.messages(0, 400, 20))
    wait_until(lambda: any(harness.ends(harness.alerts).values()), "the frozen worker's events")
    other = harness.start()
    harness.catch_up()
    assert other.partitions() == 4
    with alarms_on(harness, other) as alarms:  # its transaction holds up all readers of events
        alarms.await_firing("TransactionOpen", topic=harness.alerts)

    frozen.signal(signal.SIGCONT)
    frozen.await_log("dropping all state")
    wait_until(lambda: frozen.partitions() == other.partitions() == 2, "the worker to rejoin")
    assert frozen.metric("streamcp_commits_total", outcome="failure") >= 1
    harness.send(FLEET.messages(400, 800, 20))
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, 800)


def test_a_worker_frozen_between_commits_does_not_reuse_its_stale_state(harness):
    frozen = harness.start()
    harness.send(FLEET.messages(0, 200, 20))
    harness.catch_up()
    frozen.signal(signal.SIGSTOP)
    harness.send(FLEET.messages(200, 500, 20))
    other = harness.start()
    harness.catch_up()
    other.stop()
    frozen.signal(signal.SIGCONT)  # and is given the very same partitions again
    harness.send(FLEET.messages(500, 800, 20))
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, 800)


def test_an_idle_worker_that_the_group_has_dropped_restores_its_partitions(harness):
    worker = harness.start()
    harness.send(FLEET.messages(0, 200, 20))
    harness.catch_up()
    harness.await_audit()
    worker.signal(signal.SIGSTOP)
    wait_until(lambda: not harness.admin.describe_groups([harness.group])[harness.group]["members"])
    worker.signal(signal.SIGCONT)
    worker.await_log("the group has dropped this worker")
    harness.send(FLEET.messages(200, 500, 20))
    harness.catch_up()
    assert harness.output() == undisturbed_output(FLEET, 500)


def test_scaling_from_one_to_three_and_back_under_load(harness):
    harness.configure(kafka={"options": {"session_timeout_ms": 20_000}})
    with Load(harness, FLEET, readings_per_second=200) as load:
        first = harness.start()
        wait_until(lambda: first.metric("streamcp_events_total"))
        others = [harness.start(), harness.start()]
        wait_until(
            lambda: sorted(w.partitions() for w in harness.workers) == [1, 1, 2], "a share each"
        )
        wait_until(lambda: all(w.metric("streamcp_events_total") for w in others), "work by all")
        assert first.log.count("reading ") == 4, "a partition that stayed was restored again"
        assert first.metric("streamcp_snapshots_total") >= 4 + 2, "no snapshot on handing over"
        first.stop()
        others[0].stop()
        wait_until(lambda: others[1].partitions() == 4)
    harness.catch_up()
    assert harness.output() == load.expected()
    assert others[1].metric("streamcp_commits_total", outcome="failure") == 0


def test_a_static_member_restarts_without_a_rebalance(harness):
    harness.configure(kafka={"options": {"session_timeout_ms": 60_000}})
    steady = harness.start(STREAMCP_KAFKA__INSTANCE_ID="a").await_ready()
    restarted = harness.start(STREAMCP_KAFKA__INSTANCE_ID="b")
    wait_until(lambda: steady.partitions() == restarted.partitions() == 2)
    restarted.stop()
    assert harness.start(STREAMCP_KAFKA__INSTANCE_ID="b").await_ready().partitions() == 2
    assert steady.log.count("reading ") == 4


def test_two_workers_with_one_instance_id_leave_one_standing(harness):
    harness.configure(kafka={"instance_id": "twin"})
    older = harness.start().await_ready()
    harness.start().await_ready()
    with Load(harness, FLEET, readings_per_second=400) as load:
        assert older.wait() == 1
        wait_until(lambda: load.sent > 300)
    assert "another worker has the same kafka.instance_id" in older.log
    harness.catch_up()
    assert harness.output() == load.expected()


def test_aborted_upstream_transactions_and_all_codecs(harness):
    harness.configure(kafka={"instance_id": "only"})
    worker = harness.start().await_ready()
    wrong = Simulation(44, seed=99)
    for turn, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        upstream = harness.producer(compression_type=codec, transactional_id=f"{harness.group}.up")
        upstream.init_transactions()
        first = 150 * turn
        for fleet, end in (
            (wrong, upstream.abort_transaction),
            (FLEET, upstream.commit_transaction),
            (wrong, upstream.abort_transaction),
        ):
            upstream.begin_transaction()
            harness.send(fleet.messages(first, first + 150, 10), producer=upstream)
            end()
        harness.catch_up()  # which needs the offsets to pass the closing markers
        if turn % 2:
            worker.kill()
            worker = harness.start().await_ready()  # and so does the replay
    assert harness.output() == undisturbed_output(FLEET, 600)
