"""The part of docs/tutorial.md on a topic, followed as written, on Apache Kafka and in Chromium."""

import re
import shlex
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

from streamcp.cli import main
from tests.support.broker import free_port
from tests.support.browser import chromium, drawn
from tests.support.harness import Harness, Worker
from tests.support.receivers import Hook

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def telegraf(temperatures, ending):
    """A line a second, as the page shows them."""
    noise = np.resize([0.04, -0.03, 0.01, -0.04, 0.02], len(temperatures))
    for age, temp in zip(range(len(noise), 0, -1), temperatures + noise, strict=True):
        yield b"7", f"pump,id=7 temp={temp:.2f},rpm=1450 {int(ending - age)}000000000".encode()


def test_from_a_topic_to_a_page_and_its_picture(broker, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    config, port = Path("streamcp.yaml").resolve(), free_port()
    with Harness(broker.bootstrap, tmp_path, partitions=2) as harness, Hook() as chat:
        harness.send(telegraf(np.repeat([71, 78, 71], [300, 100, 300]), time.time() - 3600))
        text = (
            PAGE.read_text()
            .partition("## From a topic")[2]
            .replace("localhost:9092", broker.bootstrap)
            .replace("localhost:9464", f"localhost:{port}")
            .replace("https://chat.example.com", chat.url)
            .replace("plant-metrics", harness.topic)
        )
        blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        *steps, (_, run), (_, promised) = blocks

        statuses = []
        for language, block in steps:
            if language == "yaml":
                with config.open("a") as file:
                    file.write(block)
                continue
            command, *shown = block.splitlines()
            statuses.append(main(shlex.split(command.removeprefix("$ streamcp"))))
            printed = " ".join("".join(capsys.readouterr()).split())
            for line in shown:
                assert " ".join(line.split()) in printed
        assert statuses == [1, 0, 0]
        assert "pump/temp" in Path("week.html").read_text()

        argv = shlex.split(run.replace(config.name, shlex.quote(str(config))))[1:]
        apart = {"STREAMCP_GROUP": harness.group, "STREAMCP_PORT": str(port)}
        harness.workers.append(worker := Worker(argv, apart, tmp_path / "worker.log", None))
        worker.await_ready()
        harness.send(telegraf(np.repeat([71, 90], [100, 30]), time.time()))
        worker.until(lambda: chat.calls, "a page")

        headline, *_, link = chat.calls[0].json["text"].splitlines()
        assert headline.partition(" since ")[0] == promised.partition(" since ")[0]
        with chromium() as browser:
            page = browser.new_page()
            page.goto(link)
            expect(page.locator("#detail .headline")).to_contain_text(
                re.compile(r"High: 90.*expected 71")
            )
            assert {round(value) for value in drawn(page)["y"]} >= {71, 90}

        harness.send(telegraf(np.full(100, 71), time.time() + 100))
        worker.until(lambda: "recovered after" in chat.calls[-1].json["text"], "the end")
        assert len(chat.calls) == 2
