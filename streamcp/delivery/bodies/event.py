"""A POST per event, for programs."""

from collections.abc import Sequence

from streamcp.delivery.cloudevents import message_id
from streamcp.delivery.receiver import Notification
from streamcp.delivery.webhook import Webhook


class EventWebhook(Webhook):
    def send(self, notices: Sequence[Notification]) -> None:
        ((event, link),) = notices
        headers = {"Link": f'<{link}>; rel="related"'} if link else {}
        self._post(message_id(event), event.to_json(), headers)
