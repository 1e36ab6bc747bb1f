"""What a real Alertmanager makes of changes with the shipped template, in Slack and in mail."""

import email
import email.policy
import socketserver
import threading

import pytest

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.controls import Controls
from streamcp.delivery.alertmanager import Alertmanager
from streamcp.delivery.paging.alerts import ProblemAlerts
from streamcp.delivery.paging.records import Stored
from streamcp.delivery.paging.triage import Triage
from tests.support.receivers import (
    Hook,
    alertmanager,
    eventually,
    make_event,
    make_problem,
    notices,
)

LINK = "https://console.example/#stream=a&change=c1&at=0-7"
LABELS = {"site": "<!channel>\x1b`north`", "unit": "°C"}


class Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mail.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.startswith(b"QUIT") else b"250 ok\r\n")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Hook() as slack, socketserver.TCPServer(("127.0.0.1", 0), Smtp) as smtp:
        smtp.mail = []
        threading.Thread(target=smtp.serve_forever, args=(0.01,), daemon=True).start()
        mail = {
            "to": "on-call@example.com",
            "from": "streamcp@example.com",
            "smarthost": f"127.0.0.1:{smtp.server_address[1]}",
            "require_tls": False,
            "html": '{{ template "streamcp.html" . }}',
        }
        receiver = {"slack_configs": [{"api_url": slack.url}], "email_configs": [mail]}
        folder = tmp_path_factory.mktemp("alertmanager")
        with alertmanager(folder, receiver, group_wait="300ms") as real:
            yield real, slack.calls, smtp.mail
        smtp.shutdown()


@pytest.fixture
def told(served):
    real, slack, mail = served

    def told(*events):
        slack.clear(), mail.clear()
        Alertmanager(AlertmanagerConfig(urls=real.url)).send(notices(*events, link=LINK))
        eventually(lambda: slack and mail)
        assert "<!channel>" not in str(slack[0].json)
        html = mail[0].get_body().get_content()
        assert "<!channel>" not in html
        assert "\x1b" not in html
        return slack[0].json["attachments"][0], mail[0]["Subject"], html

    return told


def test_a_lone_change(told):
    slack, subject, html = told(make_event("lone", labels=LABELS))
    words = "stepped up from 71.3 to 78.9 °C at 2020-03-01T10:15:00Z"
    assert (slack["title"], slack["title_link"]) == ("[warning] 1 change", LINK)
    assert slack["text"].splitlines() == [
        f"• `pump-7/temp` {words} <{LINK}|plot>",
        "Labels `site=&lt;!channel&gt;  north `, `unit=°C`",
    ]
    assert subject == f"[warning] pump-7/temp {words}"
    assert f'href="{LINK.replace("&", "&amp;")}"' in html


def test_a_problem_by_mail(served):
    real, slack, mail = served
    slack.clear(), mail.clear()
    config = AlertmanagerConfig(urls=real.url, send="problems")
    triage = Triage(config, Controls(), Stored())
    triage.take(make_problem(stream="a&b"), LINK, 0)
    triage.review(0, 0)
    ProblemAlerts(config, triage).send(triage.outbox["p1"])
    eventually(lambda: slack and mail)
    assert mail[0]["Subject"].startswith("[warning] a&b is at 78.9, usually 71.3")
    assert "• `a&amp;b` is at 78.9" in mail[0].get_body().get_content()


def test_an_incident(told):
    changes = [make_event(f"i{n}", stream=f"<!channel>{n}", labels=LABELS) for n in range(60)]
    slack, subject, html = told(*changes)
    assert slack["title"] == subject == "[warning] 60 changes together"
    assert slack["text"].splitlines()[5:] == [
        "… and others, 60 in all.",
        "All have `site=&lt;!channel&gt;  north `, `unit=°C`",
    ]
    assert html.count("<li>") == 20
