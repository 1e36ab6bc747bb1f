import time
from email.utils import formatdate

import pytest

from streamcp.config.delivery import AlertmanagerConfig, WebhookConfig
from streamcp.delivery.retries import RefusedError
from streamcp.delivery.sender import Sender
from tests.support.receivers import Clock, Hook, make_event, notices

EVENT = notices(make_event())


def rest(clock, sender):
    start = clock.now
    while sender.resting:
        clock.now += 0.125
    return clock.now - start


@pytest.fixture
def hook():
    with Hook() as started:
        yield started


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def sender(hook, clock):
    return Sender("r", WebhookConfig(url=hook.url), clock)


def test_retries_back_off_to_a_ceiling_and_start_over_after_a_success(hook, clock, sender):
    hook.script += [503] * 9 + [204, 503]
    pauses = []
    while not sender.attempt(EVENT):
        pauses.append(rest(clock, sender))
    ceilings = [0.5, 1, 2, 4, 8, 16, 30, 30, 30]
    assert all(top / 2 <= pause <= top for pause, top in zip(pauses, ceilings, strict=True))
    assert not sender.attempt(EVENT)
    assert rest(clock, sender) <= 0.5


@pytest.mark.parametrize(
    ("header", "shortest", "longest"),
    [
        (lambda: "120", 120, 120),
        (lambda: formatdate(time.time() + 120, usegmt=True), 100, 120),
        (lambda: formatdate(0, usegmt=True), 0.25, 0.5),
        (lambda: "9" * 400, 3600, 3600),
        (lambda: "nan", 0.25, 0.5),
        (lambda: "soon", 0.25, 0.5),
    ],
)
def test_retry_after(hook, clock, sender, header, shortest, longest):
    hook.status = 429, {"Retry-After": header()}
    assert not sender.attempt(EVENT)
    assert shortest <= rest(clock, sender) <= longest


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_refusal_is_final_for_that_event_alone(hook, sender, status):
    hook.script.append(status)
    with pytest.raises(RefusedError, match=str(status)):
        sender.attempt(EVENT)
    assert not sender.resting
    assert sender.attempt(EVENT)


@pytest.mark.parametrize(("body", "status"), [("event", 410), ("discord", 404)])
def test_gone_ends_all_requests(hook, body, status):
    sender = Sender("r", WebhookConfig(url=hook.url, body=body))
    hook.script.append(status)
    for _ in range(3):
        with pytest.raises(RefusedError, match=str(status)):
            sender.attempt(EVENT)
    assert len(hook.calls) == 1


@pytest.mark.parametrize("status", [301, 401, 403, 404, 500])
def test_an_unclear_answer_is_retried_for_an_hour(hook, clock, sender, status):
    hook.status = status
    for clock.now in (0, 3599):
        assert not sender.attempt(EVENT)
    clock.now = 3600
    with pytest.raises(RefusedError):
        sender.attempt(EVENT)
    assert not sender.attempt(EVENT)


@pytest.mark.parametrize("status", [408, 429, 502, 503, 504])
def test_a_busy_receiver_is_never_given_up(hook, clock, sender, status):
    hook.status = status
    for clock.now in (0, 1e9):
        assert not sender.attempt(EVENT)


@pytest.mark.parametrize("place", [0, 37, 99])
def test_a_refused_batch_is_halved_to_find_the_culprit(hook, place):
    hook.status = lambda body: 400 if b"culprit" in body else 200
    sender = Sender("r", AlertmanagerConfig(urls=hook.url))
    queue = notices(*(make_event(str(n), stream="culprit" * (n == place)) for n in range(100)))
    sent, parked = [], []
    while batch := queue[len(sent) + len(parked) :][: sender.batch_size]:
        try:
            sent += batch if sender.attempt(batch) else []
        except RefusedError:
            parked += batch
    assert (len(sent), parked) == (99, [queue[place]])
    assert len(hook.calls) < 16
    assert (sender.batch_size, sender.resting) == (100, False)


@pytest.mark.parametrize(
    ("match", "wanted"),
    [
        ({}, True),
        ({"status": "confirmed"}, False),
        ({"status": "detected, retracted", "kind": ["step"], "severity": "warning"}, True),
        ({"kind": "drift"}, False),
        ({"severity": ["info", "critical"]}, False),
        ({"labels": {"ward": ["x", "icu-*"], "bed": "7"}}, True),
        ({"labels": {"ward": "icu"}}, False),
        ({"labels": {"site": "*"}}, False),
    ],
)
def test_filters(match, wanted):
    sender = Sender("r", WebhookConfig(url="http://localhost", match=match))
    assert sender.wants(make_event(labels={"ward": "icu-2", "bed": "7"})) is wanted
