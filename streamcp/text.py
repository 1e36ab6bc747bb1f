"""Internal. Text for a log or a terminal. Other people's is made safe to show."""


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and other characters that do not print."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str, limit: int = 80) -> str:
    """Quote a name or value in a message, cut short where it is long."""
    return f"'{printable(text[:limit])}{'...' if len(text) > limit else ''}'"


def counted(number: int, noun: str) -> str:
    """Such as "1 stream" or "2,000 streams"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
