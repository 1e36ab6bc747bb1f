"""Against a real Alertmanager with the shipped routes. Every `send` is from a new receiver, as
after a restart."""

import time
import uuid
from datetime import datetime

import pytest

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.delivery.alertmanager import Alertmanager
from streamcp.delivery.endpoint import DeliveryError, FailureKind
from tests.support.broker import free_port
from tests.support.receivers import Clock, Hook, alertmanager, eventually, make_event, notices

LINK = "https://console.example/#stream=pump-7/temp&change=c1&at=0-7"


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    with alertmanager(tmp_path_factory.mktemp("alertmanager")) as started:
        yield started


@pytest.fixture
def change():
    return uuid.uuid4().hex


def send(urls, *events, **config):
    Alertmanager(AlertmanagerConfig(urls=urls, **config)).send(notices(*events, link=LINK))


def settled_pages(real, change):
    """Count pages once a later change of the same stream has had its own."""
    for _ in range(2):
        later = uuid.uuid4().hex
        send(real.url, make_event(later))
        eventually(lambda later=later: real.pages(later))
    return real.pages(change)


def test_an_old_change_fires_for_the_hold_from_now(real, change):
    send(real.url, make_event(change), hold="10m")
    (alert,) = real.alerts(change)
    assert datetime.fromisoformat(alert["endsAt"]).timestamp() == pytest.approx(
        time.time() + 600, abs=30
    )
    assert alert["labels"] == {
        "alertname": "StreamcpChange",
        "change_id": change,
        "incident_id": change,
        "stream": "pump-7/temp",
        "severity": "warning",
    }
    assert alert["generatorURL"] == LINK
    assert (alert["annotations"]["before"], alert["annotations"]["after"]) == ("71.3", "78.9")


def test_repeats_and_a_confirmation_with_other_labels_page_once(real, change):
    send(real.url, make_event(change, labels={"team": "old"}))
    eventually(lambda: real.pages(change))
    send(real.url, make_event(change, labels={"team": "old"}))
    (before,) = real.alerts(change)
    send(real.url, make_event(change, "confirmed", labels={"team": "new"}, kind="drift"))
    (after,) = real.alerts(change)
    assert (after["annotations"]["status"], after["annotations"]["kind"]) == ("confirmed", "drift")
    assert (after["labels"], after["endsAt"]) == (before["labels"], before["endsAt"])
    assert settled_pages(real, change) == 1


def test_a_confirmation_after_the_hold_does_not_page_again(real, change):
    send(real.url, make_event(change), hold="1500ms")
    eventually(lambda: real.pages(change) and not real.alerts(change))
    send(real.url, make_event(change, "confirmed"))
    assert not real.alerts(change)
    assert settled_pages(real, change) == 1


def test_a_retraction_resolves_with_other_labels_and_a_fast_clock(real, change, monkeypatch):
    send(real.url, make_event(change, labels={"team": "old"}))
    assert real.alerts(change)
    monkeypatch.setattr(time, "time", lambda now=time.time(): now + 20)  # noqa: B008
    send(real.url, make_event(change, "retracted", labels={"team": "new"}))
    assert not real.alerts(change)


@pytest.mark.parametrize(("status", "pages"), [("confirmed", 1), ("retracted", 0)])
def test_a_backlog_pages_only_for_changes_that_held(real, change, status, pages):
    send(real.url, make_event(change), make_event(change, status))
    assert settled_pages(real, change) == pages


@pytest.mark.parametrize("match", [{"status": ["confirmed"]}, {"kind": ["drift"]}])
def test_a_filter_that_can_miss_detections_fires_on_confirmation(real, change, match):
    send(real.url, make_event(change, "confirmed", kind="drift"), match=match)
    assert len(real.alerts(change)) == 1


def test_any_label_is_accepted_and_none_replaces_ours(real, change):
    labels = {"severity": "x", "a.b": "1", "a-b": "2", "9": "3", "größe": '"\n', "": "4", "e": ""}
    send(real.url, make_event(change, stream='cpu{host="<b>"}', labels=labels))
    (alert,) = real.alerts(change)
    assert alert["labels"] == {
        "alertname": "StreamcpChange",
        "change_id": change,
        "incident_id": change,
        "stream": 'cpu{host="<b>"}',
        "severity": "warning",
        "exported_severity": "x",
        "a_b": "2",
        "exported_a_b": "1",
        "_9": "3",
        "gr__e": '"\n',
        "_": "4",
    }


def test_every_member_is_told_and_one_is_enough(real, change):
    dead = f"http://127.0.0.1:{free_port()}"
    with Hook() as other, Hook(400) as refusing:
        send(f"{dead},{real.url}/,{other.url}/am/api/v2/alerts", make_event(change))
        with pytest.raises(DeliveryError) as raised:
            send([refusing.url, dead], make_event(change))
    assert len(real.alerts(change)) == 1
    assert [call.path for call in other.calls] == ["/am/api/v2/alerts"]
    assert raised.value.fault is FailureKind.UNAVAILABLE


def test_a_member_that_missed_a_retraction_gets_it_later(real, change):
    with Hook(200, 503) as flaky:  # it also refuses GET, as some gateways do
        receiver = Alertmanager(AlertmanagerConfig(urls=[real.url, flaky.url]))
        receiver.send(notices(make_event(change)))
        receiver.send(notices(make_event(change, "retracted")))
        receiver.catch_up()
        receiver.catch_up()
    (fired,), _, (ended,) = (call.json for call in flaky.calls)
    assert ended["labels"] == fired["labels"]
    assert datetime.fromisoformat(ended["endsAt"]).timestamp() < time.time()


def test_an_incident_ends_with_a_gap_or_a_graver_change(real):
    clock, ids = Clock(), [uuid.uuid4().hex for _ in range(5)]
    receiver = Alertmanager(AlertmanagerConfig(urls=real.url), clock)
    arrivals = [(0, "warning"), (20, "info"), (60, "warning"), (61, "critical"), (62, "warning")]
    for change, (clock.now, severity) in zip(ids, arrivals, strict=True):
        receiver.send(notices(make_event(change, severity=severity)))
    incidents = [real.alerts(change)[0]["labels"]["incident_id"] for change in ids]
    assert incidents == [ids[n] for n in (0, 0, 2, 3, 3)]


def test_a_repeat_after_a_restart_stays_in_its_incident(real, change):
    send(real.url, make_event(uuid.uuid4().hex), make_event(change))
    send(real.url, make_event(change))
    assert settled_pages(real, change) == 1


def test_a_critical_change_mutes_no_other_stream(real):
    severities = ["critical", "warning", "critical", "warning"]
    changes = [
        make_event(uuid.uuid4().hex, stream=f"s{n}", severity=s) for n, s in enumerate(severities)
    ]
    send(real.url, *changes)
    eventually(lambda: all(real.pages(change.id) for change in changes))
    assert Alertmanager(AlertmanagerConfig(urls=real.url)).probe() == []


def test_readings_stay_out_of_alerts_and_the_new_fields_are_annotations(real, change):
    context = {"index": [1], "time": None, "value": [123456.789]}
    send(real.url, make_event(change, context=context, routine=True, continues="c0"))
    (alert,) = real.alerts(change)
    assert {"routine": "true", "continues": "c0"}.items() <= alert["annotations"].items()
    assert "123456" not in str(alert)
