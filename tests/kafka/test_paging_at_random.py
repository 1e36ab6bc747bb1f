"""Whatever happens, each receiver hears a problem's pages, then one end, then nothing.

A request may be repeated, and in the end what fires is what is open. This runs a worker, Kafka and
a cluster of two Alertmanagers. `PAGING_SEEDS="1 2 3"` tries other orders of events.
"""

import os
import random
import re
import time
from contextlib import ExitStack
from itertools import count
from signal import SIGCONT, SIGSTOP

import pytest

from streamcp.kafka.controls import KafkaControls
from tests.support.broker import free_port
from tests.support.harness import Harness, wait_until
from tests.support.launcher import audit_often
from tests.support.receivers import Hook, alertmanager
from tests.support.stories import send_levels

CALM, TROUBLE, BREACH = [20] * 3, [35], [200]
TOPICS = ("problems", "paging", "open", "controls", "state")
HOUR = 3600


class Scene:
    """Each problem has a stream of its own."""

    def __init__(self, harness, stack, dice):
        self.harness, self.stack, self.dice = harness, stack, dice
        self.hook, self.chat, self.pager = (stack.enter_context(Hook()) for _ in range(3))
        self.ports = [(free_port(), free_port()) for _ in range(2)]
        self.members, self.hosts = {}, [stack.enter_context(ExitStack()) for _ in range(2)]
        self.controls, self.mute = KafkaControls(harness.kafka), None
        self.numbers, self.read, self.starts = count(), {}, {}  # by stream, the last two
        self.published = {}  # by stream, and then by message
        self.may_repeat = False  # whole stories, once a receiver's memory has been deleted
        urls = [f"http://127.0.0.1:{port}" for port, _ in self.ports]
        delivery = {
            "alertmanagers": {"pager": {"urls": urls, "send": "problems"}},
            "webhooks": {
                "hook": {"url": self.hook.url, "send": "problems"},
                "chat": {"url": self.chat.url, "send": "problems", "body": "text"},
            },
        }
        kafka, defaults = {"instance_id": "only"}, {"critical_above": 100}
        harness.configure(kafka, delivery=delivery, defaults=defaults)
        self.worker = harness.start(fault=audit_often)
        self.start_member(0), self.start_member(1)
        self.worker.await_ready()

    def start_member(self, number):
        (port, own), (_, peer) = self.ports[number], self.ports[1 - number]
        (folder := self.harness.folder / f"member-{number}").mkdir(exist_ok=True)
        receiver = {"webhook_configs": [{"url": self.pager.url}]}
        member = alertmanager(folder, receiver, port=port, gossip=(own, peer))
        self.members[number] = self.hosts[number].enter_context(member)

    def send(self, name, levels):
        first, self.read[name] = self.read.get(name, 0), self.read.get(name, 0) + 100 * len(levels)
        send_levels(self.harness, first, len(name) % 2, self.starts[name], **{name: levels})

    def begin(self, levels, streams=1, prefix="s"):
        start = 1_766_000_000 + HOUR * len(self.starts)
        for name in (f"{prefix}{next(self.numbers)}" + "x" * (n % 2) for n in range(streams)):
            self.starts[name] = start
            self.send(name, CALM + levels)

    def stories(self):
        for name, messages in self.harness.problems().items():
            self.published.setdefault(name, {}).update({key_of(m): m for m in messages})
        return {name: list(messages.values()) for name, messages in self.published.items()}

    def still_open(self):
        return {name for name, story in self.stories().items() if not story[-1]["outcome"]}

    def await_readers(self):
        for name in ("pager", "hook", "chat"):
            group = self.harness.kafka.delivery_group(name)
            self.harness.catch_up(self.harness.kafka.problems_topic, group=group)

    # What can happen.

    def trouble(self):
        self.begin(self.dice.choice([TROUBLE, BREACH]))

    def brief_breach(self):
        self.begin(BREACH + CALM)

    def storm(self):
        self.begin(TROUBLE, 6, "storm")

    def worsen(self):
        for name in sorted(self.still_open())[-1:]:
            self.send(name, BREACH)

    def recover(self):
        names = sorted(self.still_open())
        for name in self.dice.sample(names, (len(names) + 1) // 2):
            self.send(name, CALM)

    def muted_trouble(self):
        self.mute = self.mute or self.controls.mute(HOUR, match=["muted*"])
        self.begin(TROUBLE, prefix="muted")

    def crash(self):
        self.worker.kill()
        self.worker = self.harness.start(fault=audit_often).await_ready()

    def outage(self):
        self.hook.script += [503] * 2
        self.chat.script += [503] * 2
        self.brief_breach()

    def member_away(self):
        """It hangs, or it is down, while problems end and the worker crashes."""
        number, hangs = self.dice.randrange(2), self.dice.random() < 0.7
        process = self.members[number].process
        process.send_signal(SIGSTOP) if hangs else self.hosts[number].close()
        self.recover()
        self.await_readers()
        self.crash()
        process.send_signal(SIGCONT) if hangs else self.start_member(number)

    def delete(self, which):
        """Nothing can tell of a problem whose every trace goes before anyone has read it."""
        harness, is_stopped = self.harness, which == "state" or self.dice.random() < 0.5
        self.await_readers()
        self.stories()
        if which == "paging" and is_stopped:
            self.await_silence()
            self.may_repeat = True
        if is_stopped:
            self.worker.stop()
        topic = harness.state if which == "state" else harness.kafka.own_topic(which)
        old = harness.cluster.require(topic).id
        harness.admin.delete_topics([topic])
        wait_until(lambda: not (found := harness.cluster.describe(topic)) or found.id != old)
        if is_stopped:
            self.worker = harness.start(fault=audit_often)
        wait_until(lambda: harness.cluster.describe(topic), f"{topic} to be made again")
        self.worker.await_ready()
        self.mute = None if which == "controls" else self.mute
        if which == "state":
            wait_until(lambda: not self.still_open(), "all to be gone")
        if which in ("paging", "open"):
            assert harness.cluster.setting(topic, "cleanup.policy") == "compact"

    # What each has heard.

    def faults(self):
        stories = self.stories()
        is_held = lambda name: name.startswith("muted") and self.mute  # noqa: E731
        firing = {n for n, story in stories.items() if not story[-1]["outcome"] and not is_held(n)}
        heard = {"hook": self.heard_by_hook(), "chat": self.heard_in_chat(), "pager": self.paged()}
        for number, member in self.members.items():
            found = [alert["labels"]["stream"] for alert in member.alerts()]
            found = sorted(name for name in found if not is_held(name))
            if set(found) != firing or (len(found) != len(firing) and not self.may_repeat):
                yield f"member {number} fires for {found}, not {sorted(firing)}"
        for receiver, told in heard.items():
            for name, story in stories.items():
                words, is_over = told.get(name, ""), bool(story[-1]["outcome"])
                pages = len(story) - is_over
                if name.startswith("storm") and receiver == "chat":
                    continue  # it names the worst three
                wanted = f"p{{{pages},}}" if receiver == "hook" else "p+"
                if name.startswith("muted"):
                    wanted = "p*" if is_held(name) or is_over else "p+"
                wanted += "e+" * is_over
                wanted = f"({wanted})" + "?" * (name.startswith("muted") and is_over)
                if not re.fullmatch("[pe]*" * self.may_repeat + wanted, words):
                    yield f"{receiver} heard {words!r} of {name}, not {wanted}"

    def heard_by_hook(self):
        told = {}
        for message in once_each(self.hook):
            told[message["stream"]] = (
                told.get(message["stream"], "") + "pe"[bool(message["outcome"])]
            )
        return told

    def heard_in_chat(self):
        told = {}
        lines = "\n".join(post["text"] for post in once_each(self.chat))
        for line in lines.splitlines():
            for name in re.findall(r"`(\w+)`", line) * (not line.startswith("Still open")):
                told[name] = told.get(name, "") + "pe"[line.startswith("[closed]")]
        return told

    def paged(self):
        """Two members may notify out of step, so an alert's first end is the one that counts."""
        told, ended = {}, set()
        for alert in (alert for call in self.pager.calls for alert in call.json["alerts"]):
            name, is_end = alert["labels"]["stream"], alert["status"] == "resolved"
            if alert["fingerprint"] not in ended and (
                not is_end or "outcome" in alert["annotations"]
            ):
                told[name] = told.get(name, "") + "pe"[is_end]
            if is_end:
                ended.add(alert["fingerprint"])
        return told

    def await_silence(self):
        deadline = time.monotonic() + 90
        while faults := list(self.faults()):
            assert time.monotonic() < deadline, faults
            time.sleep(0.2)


def once_each(hook):
    """A crash may repeat a request, under its id."""
    return {c.headers["webhook-id"]: c.json for c in hook.calls if c.status == 200}.values()


def key_of(message):
    return message["id"], message["status"], message["detected_index"]


@pytest.mark.timeout(600)
@pytest.mark.parametrize("seed", os.environ.get("PAGING_SEEDS", "0").split())
def test_each_receiver_hears_the_pages_and_one_end_and_what_fires_is_open(broker, tmp_path, seed):
    dice = random.Random(seed)
    with Harness(broker.bootstrap, tmp_path, 2) as harness, ExitStack() as stack:
        scene = Scene(harness, stack, dice)
        troubles = [scene.trouble, scene.storm, scene.muted_trouble, scene.worsen, scene.recover]
        mishaps = [scene.outage, scene.member_away]
        mishaps += [lambda which=which: scene.delete(which) for which in dice.sample(TOPICS, 3)]
        scene.trouble()
        for step in dice.sample(steps := 2 * troubles + mishaps, len(steps)):
            print("---", getattr(step, "__defaults__", None) or step.__name__)
            step()
        if scene.mute:
            scene.mute = scene.controls.end_mute(scene.mute.id) and None
        scene.await_silence()
        time.sleep(1.5)  # a reminder, and an audit
        assert not list(scene.faults())
