"""From readings on Kafka to a page, and from its link to a picture in Chromium."""

import json
import re
import time

from tests.support.browser import chromium, drawn, expect
from tests.support.console import steps
from tests.support.harness import Harness
from tests.support.receivers import Hook, alertmanager, eventually

CONSOLE = "https://console.example/streamcp"
HOUR = 3600


def send(harness, start, **streams):
    """A reading a second of each stream, on one partition, in records stamped with its time."""
    producer = harness.producer()
    for second in range(max(map(len, streams.values()))):
        for name, values in streams.items():
            if second < len(values):
                reading = json.dumps({"timestamp": start + second, "value": values[second]})
                stamp = 1000 * (start + second)
                producer.send(harness.topic, reading.encode(), name.encode(), None, 0, stamp)
    producer.flush()


def start_two(harness):
    workers = harness.start(), harness.start()
    eventually(lambda: [worker.partitions() for worker in workers] == [1, 1], timeout=240)
    return workers


def test_history_pages_nobody_an_outage_does_and_links_work_on_every_worker(broker, tmp_path):
    now, step = int(time.time()), steps((50, 150), (70, 600)).round(2).tolist()
    with (
        Harness(broker.bootstrap, tmp_path, partitions=2) as harness,
        alertmanager(tmp_path) as manager,
        Hook() as hook,
    ):
        harness.configure(
            defaults={"watch": ["level", "silence"]},
            http={"port": 0, "console": True, "external_url": CONSOLE},
            delivery={
                "alertmanagers": {"pager": {"urls": manager.url}},
                "webhooks": {"hook": {"url": hook.url, "match": {"status": "confirmed"}}},
            },
        )
        send(harness, now - 144 * HOUR, old=step)
        send(harness, now - 750, recent=step)
        first = harness.start()
        first.until(lambda: "recent" in [call.json["stream"] for call in hook.calls], "a page")
        first.until(
            lambda: first.metric("streamcp_deliveries_skipped_total", reason="backlog"), "a skip"
        )
        first.stop()

        # Its record timestamps are as old as any history, and its changes have left the window.
        send(harness, now - 3 * HOUR, late=step, stopped=step[:140])
        workers = start_two(harness)

        def links():
            alerts = (alert for call in manager.pager.calls for alert in call.json["alerts"])
            return {
                (a["labels"]["stream"], a["annotations"]["kind"]): a["generatorURL"] for a in alerts
            }

        eventually(lambda: {("late", "step"), ("stopped", "silence")} <= links().keys())
        eventually(lambda: {"late", "stopped"} <= {call.json["stream"] for call in hook.calls})
        assert ("old", "step") not in links()
        assert ("old", "step") not in [(c.json["stream"], c.json["kind"]) for c in hook.calls]
        assert ("step", "confirmed") in [(e["kind"], e["status"]) for e in harness.events()["old"]]

        with chromium() as browser:
            page = browser.new_page()
            for worker in workers:
                url = re.search(r"http://127.0.0.1:\d+", worker.log)[0]
                page.goto(links()["stopped", "silence"].replace(CONSOLE, url))
                expect(page.locator("#detail tbody tr")).to_contain_text("Silence")
                assert drawn(page)["y"][-1] == step[139]

                # One that is built by hand does not say where on the topic its change is.
                page.goto(links()["late", "step"].replace(CONSOLE, url).partition("&at=")[0])
                expect(page.locator("#detail tbody tr")).to_contain_text("50 → 70")
                expect(page.locator("#detail .status")).to_have_text("confirmed")
                pictured = drawn(page)["y"]
                assert set(pictured) <= set(step)
                assert (round(pictured[0], -1), round(pictured[-1], -1)) == (50, 70)
                expect(page.locator("#together tbody bdi")).to_have_text(["stopped", "late"])
                expect(page.locator("#quiet-rule pre")).to_contain_text("match: late")

                page.goto(f"{url}/#view=history&kind=level")
                expect(page.locator("#found tbody bdi")).to_have_text(["late", "recent", "old"])
