"""Runs `streamcp` in a forked process, with a fault planted from outside if a test wants one."""

import os
import signal
import sys
import time
from dataclasses import replace
from typing import NamedTuple

from kafka import KafkaProducer, codec

from streamcp import prometheus
from streamcp.cli import main
from streamcp.delivery import chat, members
from streamcp.delivery.paging import alerts
from streamcp.delivery.paging import chat as problem_chat
from streamcp.kafka.client.internals import raw_batches
from streamcp.kafka.repartition import merging
from streamcp.kafka.stalls import watch
from streamcp.kafka.state import partition, restoring, upgrade
from streamcp.kafka.state.problem_ledger import ProblemLedger
from streamcp.kafka.topics import outputs
from streamcp.kafka.worker import audit, committing
from streamcp.monitoring.health import Health
from streamcp.pipeline import Pipeline

STEPS = ("begin_transaction", "send", "flush", "send_offsets_to_transaction", "commit_transaction")


class SignalInCommit(NamedTuple):
    """Signal oneself right after `step` of the first transaction that writes to `topic`."""

    step: str
    signal: int
    topic: str

    def __call__(self):
        state = {"armed": self.step == "begin_transaction", "fired": False}

        def wrap(name):
            original = getattr(KafkaProducer, name)

            def wrapper(producer, *args, **kwargs):
                result = original(producer, *args, **kwargs)
                state["armed"] |= name == "send" and args[0] == self.topic
                if name == self.step and state["armed"] and not state["fired"]:
                    state["fired"] = True
                    os.kill(os.getpid(), self.signal)
                return result

            setattr(KafkaProducer, name, wrapper)

        for name in STEPS:
            wrap(name)


class KillInBackfill(NamedTuple):
    """Die with two pieces of history committed to `topic`, and the third written but not."""

    topic: str

    def __call__(self):
        ship, pieces = committing.Committer.ship, []

        def counted(committer, name, shipment, generation):
            pieces.extend(shipment.blocks[:1])
            if len(pieces) == 3:
                SignalInCommit("send_offsets_to_transaction", signal.SIGKILL, self.topic)()
            ship(committer, name, shipment, generation)

        committing.Committer.ship, prometheus._MOST_STEPS = counted, 800


def break_the_probe():
    """As if kafka-python had changed its private reader."""
    raw_batches._reader_class().take = None


def lose_sighup():
    """As on Windows."""
    del signal.SIGHUP


def lose_lz4():
    codec.has_lz4 = lambda: False


def look_less_far_ahead():
    """So that a small backlog takes many steps to merge."""
    merging._LOOKAHEAD, merging._LEAST_LOOKAHEAD = 0, 500


def detect_as_an_older_release():
    """One that finds no change in the stream named `missed`."""
    partition.DETECTOR_VERSION = restoring.DETECTOR_VERSION = 0
    upgrade.Aliases.apply = lambda _, events: [e for e in events if e.stream != "missed"]


def open_problems_as_an_older_release():
    """One that goes wrong on each stream as its name says, and imagines a problem in `calm`."""
    partition.DETECTOR_VERSION = restoring.DETECTOR_VERSION = 0
    apply = ProblemLedger.apply

    def its_own(problem):
        if problem.stream == "hasty":
            return [problem, replace(problem, status="closed", outcome="recovered")]
        if problem.stream == "renamed":
            other = replace(problem, id="old-id")
            return [other, replace(other, id="imagined", stream="calm")]
        return [problem] * (problem.stream != "missed")

    ProblemLedger.apply = lambda ledger, found: apply(
        ledger, [m for p in found for m in its_own(p)]
    )


def retry_topics_soon():
    outputs._SECONDS_TO_RETRY = 0.5


def audit_often():
    audit._SECONDS_BETWEEN_MARKS = audit._SECONDS_UNREAD = 1


def mention_stalls_soon():
    watch._SECONDS_TO_MENTION = 2


def hang_in_detection():
    """And be taken for stuck after a second, not after minutes."""
    Health.__init__.__defaults__ = (1, time.monotonic)
    Pipeline.feed = lambda *_: signal.pause()


def launch(argv, environment, log_path, fault, is_hurried):
    with open(log_path, "ab") as log:  # noqa: PTH123
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.environ.update(environment)
    if is_hurried:  # or every wait for a group to catch up would take a second
        committing._GAP_FOR_OFFSETS = 0.15
        alerts._SECONDS_BETWEEN_REMINDERS = alerts._SECONDS_TO_FIRE = alerts._SECONDS_TO_JOIN = 1
        members._SECONDS_TO_RETRY = 1
        chat._GAP = chat._TURN = 0.2
        problem_chat.PAUSES = (0, 1)
        problem_chat._WAIT_FOR_THE_REST = 3
    if fault:
        fault()
    sys.exit(main(argv))
