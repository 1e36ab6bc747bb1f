import time
from email.utils import formatdate

import pytest

from streamcp.config.delivery import AlertmanagerConfig, WebhookConfig
from streamcp.delivery.courier import Courier, RefusedError
from tests.support.receivers import Hook, make_event

EVENT = [make_event()]


class Clock:
    now = 0

    def __call__(self):
        return self.now

    def wait_for(self, courier):
        start = self.now
        while courier.resting:
            self.now += 0.125
        return self.now - start


@pytest.fixture
def hook():
    with Hook() as started:
        yield started


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def courier(hook, clock):
    return Courier("r", WebhookConfig(url=hook.url), clock)


def test_retries_back_off_to_a_ceiling_and_start_over_after_a_success(hook, clock, courier):
    hook.script += [503] * 9 + [204, 503]
    pauses = []
    while not courier.attempt(EVENT):
        pauses.append(clock.wait_for(courier))
    ceilings = [0.5, 1, 2, 4, 8, 16, 30, 30, 30]
    assert all(top / 2 <= pause <= top for pause, top in zip(pauses, ceilings, strict=True))
    assert not courier.attempt(EVENT)
    assert clock.wait_for(courier) <= 0.5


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
def test_retry_after(hook, clock, courier, header, shortest, longest):
    hook.status = 429, {"Retry-After": header()}
    assert not courier.attempt(EVENT)
    assert shortest <= clock.wait_for(courier) <= longest


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_refusal_is_final_for_that_event_alone(hook, courier, status):
    hook.script.append(status)
    with pytest.raises(RefusedError, match=str(status)):
        courier.attempt(EVENT)
    assert not courier.resting
    assert courier.attempt(EVENT)


def test_gone_ends_all_requests(hook, courier):
    hook.script.append(410)
    for _ in range(3):
        with pytest.raises(RefusedError, match="410"):
            courier.attempt(EVENT)
    assert len(hook.calls) == 1


@pytest.mark.parametrize("status", [301, 401, 403, 404, 500])
def test_an_unclear_answer_is_retried_for_an_hour(hook, clock, courier, status):
    hook.status = status
    for clock.now in (0, 3599):
        assert not courier.attempt(EVENT)
    clock.now = 3600
    with pytest.raises(RefusedError):
        courier.attempt(EVENT)
    assert not courier.attempt(EVENT)


@pytest.mark.parametrize("status", [408, 429, 502, 503, 504])
def test_a_busy_receiver_is_never_given_up(hook, clock, courier, status):
    hook.status = status
    for clock.now in (0, 1e9):
        assert not courier.attempt(EVENT)


def test_a_refused_batch_is_sent_singly_to_find_the_culprit(hook):
    hook.status = lambda body: 400 if b"culprit" in body else 200
    courier = Courier("r", AlertmanagerConfig(urls=hook.url))
    first, culprit, last = map(make_event, ["first", "culprit", "last"])
    assert not courier.attempt([first, culprit, last])
    assert (courier.batch_size, courier.resting) == (1, False)
    assert courier.attempt([first])
    with pytest.raises(RefusedError):
        courier.attempt([culprit])
    assert courier.attempt([last])
    assert courier.batch_size > 1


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
    courier = Courier("r", WebhookConfig(url="http://localhost", match=match))
    assert courier.wants(make_event(labels={"ward": "icu-2", "bed": "7"})) is wanted
