"""Discord's Execute Webhook."""

from collections.abc import Mapping
from typing import Any, ClassVar

from streamcp.delivery.chat import Chat

_LONGEST_CONTENT = 2000


class DiscordChat(Chat):
    # Otherwise Discord reports success for a message that it did not save.
    query: ClassVar[Mapping[str, str]] = {"wait": "true"}
    gone = (404, 410)  # it bars those who go on using a webhook that has been deleted
    room = 1300

    def body(self, lines: list[str], link: str | None) -> dict[str, Any]:
        ending = [f"<{link}>"] if link else []  # the brackets turn its preview off
        # Whole lines go, since a cut could leave a name outside its code span.
        while len(lines) > 1 and _length("\n".join(lines + ending)) > _LONGEST_CONTENT:
            lines = lines[:-1]
        return {"content": "\n".join(lines + ending), "allowed_mentions": {"parse": []}}


def _length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2
