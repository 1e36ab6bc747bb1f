"""Reading from Prometheus: a real one, and a stand-in for answers that are hard to provoke."""

import json
import re
import shlex
import signal
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

import numpy as np
import pytest
import yaml

from streamcp import prometheus as reading
from streamcp.cli import main
from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.prometheus import Place, Prometheus, PrometheusError, Query
from streamcp.readings import SECOND
from tests.support.broker import free_port
from tests.support.harness import Harness
from tests.support.launcher import KillInBackfill
from tests.support.receivers import (
    Hook,
    eventually,
    program,
    prometheus,
    running,
    store_history,
)

ROOT = Path(__file__).parents[1]
NOW = 1_767_600_000


@pytest.fixture
def stand_in():
    """Answers from `script` first. Then `series` has, for each query, each host's value by time."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            server.asked.append((self.path, self.headers, form))
            status, body, headers = server.script.pop(0) if server.script else (200, {}, {})
            times = range(int(form["start"]), int(form["end"]) + 1, int(form["step"]))
            found = {
                host: [[t, value(t)] for t in times if value(t)]
                for host, value in server.series.get(form["query"], {}).items()
            }
            result = [{"metric": {"host": h}, "values": v} for h, v in found.items() if v]
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            answer = {"status": "success", "data": {"result": result}} | body
            self.wfile.write(json.dumps(answer).encode())

        def log_message(self, *_):
            pass

    def query(place=Place(NOW - 3600, NOW), **section):  # noqa: B008
        url = f"http://127.0.0.1:{server.server_port}/select/0/"
        config = Config(prometheus={"url": url, "queries": {"q": "x"}, "delay": 0, **section})
        return Query(Prometheus(config.prometheus), "q", place, config.policy)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.asked, server.query = [], [], query
        server.series = {"x": {"a": lambda _: "1"}, "count(up)": {"": lambda _: "1"}}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def minutes(pieces):
    """Each stream's readings, by minutes from now."""
    found = {}
    for readings in (piece.readings() for piece in pieces):
        for row, at, value in zip(readings.stream, readings.time, readings.value, strict=True):
            own = found.setdefault(readings.labels[row]["host"], {})
            assert (at // SECOND - NOW) // 60 not in own
            own[(at // SECOND - NOW) // 60] = str(value)
    return found


def between(first, last, value="1"):
    return lambda at: NOW + 60 * first <= at <= NOW + 60 * last and value


def test_series_come_and_go_alike_wherever_reading_is_resumed(stand_in, monkeypatch):
    stand_in.series["x"] = {
        "steady": between(-9000, 0, "1.5e+00"),
        "gone": between(-9000, -300),
        "new": between(-20, 0, "+Inf"),
        "long gone": between(-9000, -2000),
    }
    start = Place(NOW - 60 * 3000, NOW)
    whole = minutes(stand_in.query(start).history())
    assert whole == {
        "steady": dict.fromkeys(range(-3000, 1), "1.5"),
        "gone": dict.fromkeys(range(-3000, -299), "1.0") | dict.fromkeys(range(-299, -43), "nan"),
        "new": dict.fromkeys(range(-20, 1), "inf"),
    }
    monkeypatch.setattr(reading, "_MOST_POINTS", 3 * 400)
    pieces, place = [], start
    while (query := stand_in.query(place)).place.next <= NOW:
        pieces.append(query.read(NOW))
        assert pieces[-1].values.size <= 3 * 400
        place = query.place
    assert minutes(pieces) == whole


def test_no_reading_is_missing_for_the_time_that_the_server_was_down(stand_in):
    def is_up(at):
        return not NOW - 1800 < at < NOW - 600 and "1"

    stand_in.series = {
        "x": {"a": lambda at: at < NOW - 120 and is_up(at)},
        "count(up)": {"": is_up},
    }
    known = dict.fromkeys([*range(-60, -29), *range(-10, -2)], "1.0")
    assert minutes(stand_in.query().history()) == {"a": known | dict.fromkeys([-2, -1, 0], "nan")}


@pytest.mark.parametrize(
    ("answer", "cause", "wait"),
    [
        ((429, {}, {"Retry-After": "7"}), "answered 429", 7),
        ((503, {}, {}), "answered 503", 0),
        ((422, {"error": "too many samples"}, {}), "too many samples", 0),
        ((200, {"warnings": ["store is down\x1b"]}, {}), r"partial: 'store is down\\x1b'", 0),
        ((200, {"isPartial": True}, {}), "partial", 0),
        ((200, {"data": "<html>"}, {}), "not Prometheus", 0),
        ((200, {"data": {"result": [{"metric": {}, "histograms": []}]}}, {}), "histograms", None),
        ((400, {"error": "parse error"}, {}), "parse error", None),
        ((401, {"error": "an echo of the token"}, {}), "answered 401$", None),
    ],
)
def test_a_failure_names_the_query_and_loses_nothing(stand_in, answer, cause, wait):
    query = stand_in.query()
    query.census()
    stand_in.script += [answer, (200, {"warnings": ["PromQL warning: odd buckets"]}, {})]
    with pytest.raises(PrometheusError, match=f"query 'q': .*{cause}") as raised:
        query.read(NOW)
    assert raised.value.wait == wait
    assert minutes(query.history()) == {"a": dict.fromkeys(range(-60, 1), "1.0")}


def test_too_many_series_are_refused(stand_in):
    stand_in.series["x"]["b"] = lambda _: "1"
    with pytest.raises(PrometheusError, match="query 'q': it has 2 series"):
        list(stand_in.query(max_series=1).history())


def test_logins_and_the_tenant_are_sent_and_a_token_is_read_afresh(stand_in, tmp_path):
    (token := tmp_path / "token").write_text("old\n")
    query = stand_in.query(token_file=token, headers={"X-Scope-OrgID": "plant"})
    token.write_text("new\n")
    query.census()
    stand_in.query(username="me", password="pw").census()
    (path, first, _), (_, second, _) = stand_in.asked
    assert (path, first["X-Scope-OrgID"]) == ("/select/0/api/v1/query_range", "plant")
    assert (first["Authorization"], second["Authorization"]) == ("Bearer new", "Basic bWU6cHc=")
    with pytest.raises(UserError, match=r"prometheus\.ca_file"):
        stand_in.query(ca_file=token)


def assert_gauges_show_web_2(worker, began):
    (start,) = worker.samples("streamcp_problem_start_timestamp_seconds")
    own = {"stream": 'load{instance="web-2"}', "instance": "web-2"}
    assert (start.labels, start.value) == (own | {"kind": "level", "severity": "warning"}, began)
    (expected,) = worker.samples("streamcp_stream_expected")
    assert (expected.labels, expected.value) == (own, pytest.approx(2, abs=0.1))
    assert worker.metric("streamcp_problem_score") >= 1 == worker.metric("streamcp_open_problems")


def test_from_history_through_crashes_to_one_page(broker, tmp_path, monkeypatch, capsys):
    """As the tutorial says. One host had trouble yesterday, and the other has it now."""
    monkeypatch.chdir(tmp_path)
    times = int(time.time()) // 60 * 60 + 60 * np.arange(-2 * 1440, 1)
    first, second = 2 + np.random.default_rng(0).normal(0, 0.1, (2, len(times)))
    first[1500:1600] += 5
    second[-60:] += 5
    series = {'node_load1{instance="web-1"}': first, 'node_load1{instance="web-2"}': second}
    store_history(tmp_path, times, series.items())
    with ExitStack() as stack:
        url, chat = stack.enter_context(prometheus(tmp_path)), stack.enter_context(Hook())
        text = (ROOT / "docs/tutorial.md").read_text().partition("## From a topic")[0]
        text = text.replace("http://localhost:9090", url)
        text = text.replace("https://chat.example.com", chat.url)
        queries, *commands, rest, _ = re.findall(r"(?ms)^```\w+\n(.*?)^```", text)
        Path("streamcp.yaml").write_text(queries)
        for command, shown in map(str.splitlines, commands):
            assert main(shlex.split(command.removeprefix("$ streamcp"))) == 0
            assert shown in capsys.readouterr().out
        assert "web-2" in Path("weeks.html").read_text()
        assert main(["detect", "-c", "streamcp.yaml", "--prometheus", "--problems", "--json"]) == 0
        backtest = [json.loads(line) for line in capsys.readouterr().out.splitlines()]

        harness = stack.enter_context(Harness(broker.bootstrap, tmp_path))
        sections = yaml.safe_load(queries + rest) | {"kafka": {"instance_id": "only"}, "inputs": []}
        sections["metrics"] = {"streams": "*", "labels": "instance", "max_streams": 1}
        harness.configure(**sections)
        polled = harness.kafka.polled_topic
        assert harness.start(fault=KillInBackfill(polled)).wait() == -signal.SIGKILL
        worker = harness.start()
        worker.until(lambda: chat.calls, "a page")
        published = [problem for each in harness.problems().values() for problem in each]
        assert sorted(map(json.dumps, published)) == sorted(map(json.dumps, backtest))
        assert sorted(p["status"] for p in published) == ["closed", "opened", "opened"]
        assert_gauges_show_web_2(worker, began=times[-60])

        worker.stop()
        sections["prometheus"]["queries"]["later"] = 'node_load1{instance="web-1"}'
        harness.configure(**sections)
        worker, started = harness.start().await_ready(), time.time()
        life = "streamcp_caught_up_timestamp_seconds"
        receiver = harness.kafka.delivery_group("chat")
        worker.until(lambda: worker.metric(life, consumer_group=receiver) > started, "catching up")
        assert len(harness.problems()['later{instance="web-1"}']) == 2
        written = {}
        for record in harness.read(polled):
            written.setdefault(record.key, []).extend(json.loads(record.value)["timestamps"])
        assert [each[: len(times) - 1] for each in written.values()] == [list(times[:-1])] * 3
        assert all(len(set(each)) == len(each) for each in written.values())
        assert_gauges_show_web_2(worker, began=times[-60])
        (page,) = chat.calls
        assert 'load{instance="web-2"}`' in page.json["text"]


def queries_read(harness):
    return {r.key.decode().partition("{")[0] for r in harness.read(harness.kafka.polled_topic)}


def test_a_real_node_exporter_and_a_prometheus_that_is_away(broker, tmp_path, capsys):
    address, port = f"127.0.0.1:{free_port()}", free_port()
    exporter = [program("prometheus-node-exporter"), f"--web.listen-address={address}"]
    exporter.append("--collector.disable-defaults")
    exporter += [f"--collector.{n}" for n in ("cpu", "loadavg", "meminfo", "filesystem", "netdev")]
    shipped = yaml.safe_load((ROOT / "config/node-exporter.yaml").read_text())
    shipped["prometheus"] |= {
        "url": f"http://127.0.0.1:{port}",
        "step": 1,
        "delay": 1,
        "history": 60,
    }
    shipped["defaults"]["watch"] = "all"
    del shipped["kafka"], shipped["delivery"]
    with (
        running(exporter, tmp_path / "exporter.log"),
        Harness(broker.bootstrap, tmp_path) as harness,
    ):
        harness.configure(**shipped, inputs=[])
        worker = harness.start()
        worker.await_log("query 'load': cannot reach")
        assert worker.metric("streamcp_caught_up_timestamp_seconds") == 0
        with prometheus(tmp_path, address, job="node", port=port):
            since = time.time()
            worker.until(
                lambda: worker.metric("streamcp_caught_up_timestamp_seconds") > since, "catching up"
            )
            eventually(lambda: main(["check", "-c", str(harness.config_path)]) == 0)
            assert "(defaults)" not in capsys.readouterr().out
            worker.until(
                lambda: queries_read(harness) == shipped["prometheus"]["queries"].keys(),
                "each query",
            )
        assert worker.metric("streamcp_problems_total", kind="silence") == 0
        assert worker.metric("streamcp_dead_letters_total") == 0
