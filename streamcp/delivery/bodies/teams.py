"""Microsoft Teams: an Adaptive Card for the trigger "When a Teams webhook request is received"."""

from typing import Any

from streamcp.delivery.chat import Chat


class TeamsChat(Chat):
    critical_burst = 5  # a flow may post about 25 times in 5 minutes

    def body(self, lines: list[str], link: str | None) -> dict[str, Any]:
        button = {"type": "Action.OpenUrl", "title": "Open in the console", "url": link}
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.2",
            "msteams": {"width": "Full"},
            "body": list(map(_paragraph, lines)),
            "actions": [button] if link else [],
        }
        kind = "application/vnd.microsoft.card.adaptive"
        attachment = {"contentType": kind, "contentUrl": None, "content": card}
        return {"type": "message", "attachments": [attachment]}


def _paragraph(line: str) -> dict[str, Any]:
    """A TextBlock reads Markdown and has no code spans. A RichTextBlock reads none."""
    runs = [
        {"type": "TextRun", "text": text, "fontType": "Monospace" if place % 2 else "Default"}
        for place, text in enumerate(line.split("`"))
        if text
    ]
    return {"type": "RichTextBlock", "spacing": "Small", "inlines": runs}
