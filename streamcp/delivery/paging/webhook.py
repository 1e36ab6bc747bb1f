"""A POST for each message about a problem, for programs."""

import json
from collections.abc import Sequence

from streamcp.delivery.cloudevents import message_id
from streamcp.delivery.paging.channel import Channel, urgency
from streamcp.delivery.paging.records import Digest, Notice
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.webhook import Webhook, link_header
from streamcp.readings import SECOND, rfc3339


class ProblemWebhook(Channel):
    def __init__(self, webhook: Webhook, triage: Triage) -> None:
        self._webhook, self._triage = webhook, triage

    def due(self, now: float) -> list[Notice]:
        return min(self._triage.outbox.values(), key=urgency, default=[])[:1]

    def send(self, notices: Sequence[Notice]) -> None:
        (notice,) = notices
        identity = notice.identity or message_id(notice.problem)
        self._webhook.post(identity, notice.problem.to_json(), link_header(notice.link))

    def send_digest(self, digest: Digest) -> None:
        self._webhook.post(f"digest-{digest.since:.0f}", digest_json(digest))


def digest_json(digest: Digest) -> str:
    body = {
        "status": "digest",
        "since": rfc3339(int(digest.since) * SECOND),
        "count": digest.count,
        "largest": [problem.to_dict() for problem in digest.largest],
    }
    return json.dumps(body, separators=(",", ":"))
