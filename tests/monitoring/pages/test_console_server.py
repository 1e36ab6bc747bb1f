import json
import logging
import time
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest

from streamcp.config.http import HttpConfig
from streamcp.controls import ControlsUnavailableError
from streamcp.errors import UserError
from streamcp.monitoring.console import budget, casebook
from streamcp.simulation import Simulation
from tests.support.console import Worker, problem_of, readings_of, steps
from tests.support.harness import wait_until

STEP = steps((50, 150), (70, 100))


def get(worker, path, body=None, **headers):
    connection = HTTPConnection("127.0.0.1", worker.port)
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def state(worker, **query):
    return json.loads(get(worker, f"/api/state?{urlencode(query)}").body)


@pytest.fixture
def worker():
    with Worker().serving() as worker:
        yield worker


def test_a_token_guards_readings_but_not_metrics_or_probes(caplog):
    caplog.set_level(logging.DEBUG)
    with Worker(token="open-sesame-open-now").serving() as worker:
        worker.feed(readings_of("patient-7", STEP))
        wrong = [{"Authorization": text} for text in ("Bearer", "Bearer open", "Bearer é", "x")]
        for headers in ({}, {"Cookie": "streamcp_console=open-sesame-open-now"}, *wrong):
            for path in ("/", "/api/state?stream=patient-7"):
                response = get(worker, path, **headers)
                assert response.status == 401
                assert b"patient-7" not in response.body
                assert response.getheader("Set-Cookie") is None
        assert [get(worker, path).status for path in ("/metrics", "/healthz")] == [200, 200]

        admitted = get(
            worker, "/api/state", Authorization="Bearer open-sesame-open-now", Host="worker:80"
        )
        cookie = admitted.getheader("Set-Cookie")
        assert "HttpOnly" in cookie
        assert b"patient-7" in get(worker, "/api/state", Cookie=f"a=b; {cookie.split(';')[0]}").body
    assert "open-sesame-open-now" not in cookie + caplog.text


def test_a_short_token_is_refused_and_not_shown(tmp_path):
    (tmp_path / "token").write_text("hunter2\n")
    for given in ({"token": "hunter2"}, {"token_file": tmp_path / "token"}):
        with pytest.raises(UserError, match="at least 16 characters") as raised:
            HttpConfig(**given).read_token()
        assert "hunter2" not in str(raised.value)


def test_without_a_token_only_loopback_names_are_answered(worker):
    for host in ("localhost:9464", "127.0.0.1", "[::1]:80"):
        assert get(worker, "/api/state", Host=host).status == 200
    for host in ("site.example", "localhost.site.example", "127.0.0.1.example:9464", "[", ""):
        assert get(worker, "/api/state", Host=host).status == 403
    assert get(worker, "/metrics", Host="site.example").status == 200


def test_the_policy_allows_nothing_inline_or_foreign(worker):
    policy = get(worker, "/").getheader("Content-Security-Policy")
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe" not in policy


def test_bad_requests_are_refused_and_answers_are_bounded(worker):
    worker.feed(Simulation(1100).readings(0, 2))
    assert get(worker, "/api/state?rows=many").status == 400
    assert get(worker, "/../routes.py").status == 404
    answer = state(worker, rows=10**9, stream="nothing")
    assert (len(answer["rows"]), answer["total"], answer["stream"]) == (400, 1100, None)
    assert state(worker, search="FLOW pump-10")["matching"] == 2


def test_streams_come_and_go_with_their_partition(worker):
    other = Worker()
    other.feed(readings_of("restored", STEP))
    worker.feed(readings_of("calm", steps((5, 100))))
    worker.console.watch("readings", 3, other.pipeline)
    assert [row["name"] for row in state(worker)["rows"]] == ["restored", "calm"]
    worker.console.forget("readings", 3)
    answer = state(worker, stream="restored")
    assert (answer["partitions"], answer["matching"]) == ([["readings", 0]], 1)
    assert answer["stream"] is None


def test_changes_from_before_an_eviction_are_not_drawn_on_the_new_readings(worker):
    worker.feed(readings_of("flow", STEP))
    assert len(state(worker, stream="flow")["stream"]["changes"]) == 1
    reborn = Worker()
    worker.console.watch("readings", 0, reborn.pipeline)
    for first in (1000, 1100):
        reborn.feed(readings_of("flow", steps((70, 100)), first=first))
        assert state(worker, stream="flow")["stream"]["changes"] == []


def test_viewers_cannot_take_more_than_their_share(monkeypatch):
    class Clock:
        now = worked = 0.0

        def sleep(self, seconds):
            self.now += seconds

        def monotonic(self):
            return self.now

        def thread_time(self):
            return self.worked

    monkeypatch.setattr(budget, "time", clock := Clock())
    limit = budget.Budget()
    for _ in range(2000):
        with limit.turn():
            clock.now, clock.worked = clock.now + 0.01, clock.worked + 0.01
    assert clock.worked / clock.now == pytest.approx(budget.SHARE, rel=0.05)


def test_acting_is_off_unless_enabled_and_needs_the_token_and_a_sound_request(worker, monkeypatch):
    token, good = "open-sesame-open-now", '{"action": "mute", "id": "p1", "seconds": 60}'
    bearer, as_json = {"Authorization": f"Bearer {token}"}, {"Content-Type": "application/json"}

    def post(body, path="/api/act", **headers):
        return get(worker, path, body, **bearer | as_json | headers).status

    with pytest.raises(ValueError, match=r"need http\.token"):
        HttpConfig(actions=True)
    for settings in ({}, {"token": token}):
        worker.start_afresh(**settings)
        assert (post(good), worker.controls.mutes()) == (403, [])

    worker.start_afresh(token, actions=True)
    worker.problems.append(problem_of("a", "p1", kind="silence") + problem_of("b", "p2", 1, 9))
    assert post(good, Authorization="") == 401
    assert post(good, **{"Content-Type": "text/plain"}) == 403
    assert post(good, **{"Sec-Fetch-Site": "same-site"}) == 403
    assert [post(good, "/api/state"), post(good, "/metrics"), post(" " * 5000)] == [405, 501, 413]
    assert get(worker, "/api/act", **bearer).status == 404
    edits = [("60", "0"), ("60", "1e99"), ("p1", "p2"), ("mute", "accept"), ("mute", "end_mute")]
    for bad in ("", "[]", b'{"id": "\xff"}', *(good.replace(*edit) for edit in edits)):
        assert post(bad) == 400
    assert worker.controls.mutes() == []
    assert (post(good), len(worker.controls.mutes())) == (200, 1)

    def fail(_):
        raise ControlsUnavailableError("no broker")

    monkeypatch.setattr(worker.controls, "_store", fail)
    assert post(good) == 503


def test_an_acknowledgement_is_of_what_was_shown_and_by_whom_the_proxy_names(worker, monkeypatch):
    def post(shown, **user):
        body = json.dumps({"action": "acknowledge", "id": "p1", "shown": shown, "by": "other"})
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        return get(worker, "/api/act", body, **headers | user).status

    worker.start_afresh(token := "open-sesame-open-now", actions=True, user_header="X-User")
    worker.problems.append([page := problem_of("a", "p1")[0]])
    read = worker.problems.read  # slowly, and for the first time: no page is open
    monkeypatch.setattr(worker.problems, "read", lambda *args: time.sleep(0.4) or read(*args))
    assert post(worker.now) == 403
    assert post(worker.now, **{"X-User": "ward-7"}) == 200
    assert post(worker.now - 1, **{"X-User": "late"}) == 400
    assert worker.controls.acknowledgement_of(page).by == "ward-7"


def test_ended_problems_are_forgotten_before_open_ones_and_a_gap_starts_afresh(worker, monkeypatch):
    monkeypatch.setattr(casebook, "MOST_ENDED", 2)
    monkeypatch.setattr(casebook, "MOST_OFFSETS", 20)

    def listed():
        board = state(worker, days=1)["board"]
        return [{row["worst"]["id"] for row in board[part]} for part in ("open", "ended")]

    worker.problems.append(problem_of("a", "oldest", 0))
    for number in range(5):
        worker.problems.append(problem_of("b", f"e{number}", 40 * number, 240))
    wait_until(lambda: listed() == [{"oldest"}, {"e3", "e4"}])
    worker.problems.append(problem_of("a", "oldest", 0, 200)[1:] + 20 * problem_of("c", "new"))
    wait_until(lambda: listed() == [{"new"}, set()])
