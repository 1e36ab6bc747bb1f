"""What is valid in a configuration, but unlikely to be what its author meant."""

import re
from collections.abc import Iterator

from streamcp.config.model import Config
from streamcp.config.patterns import matcher
from streamcp.config.policy import Match
from streamcp.text import quoted

_LIKE_A_REGEX = re.compile(r"^\^|\$$|\\[.dw]|\.\+|[/_-]\.\*|^\.\*|\[(0-9|a-z)\]")
_LIKE_A_GLOB = re.compile(r"[\w-]\*")


def warnings_about(config: Config) -> Iterator[str]:
    for source in config.inputs:
        if source.pattern and _LIKE_A_GLOB.search(re.sub(r"\\\w", ".", source.pattern)):
            yield (
                f"the topic pattern {quoted(source.pattern)} is a regular expression, "
                "in which any run of characters is .* and not *"
            )
    for name, receiver in config.delivery.alertmanagers.items():
        if "detected" in receiver.match.status and "retracted" not in receiver.match.status:
            yield f"{name} is sent detections but no retractions, so a false alert goes on firing"
        if set(receiver.match.status) == {"retracted"}:
            yield f"{name} is sent only retractions, so no alert ever starts there"
    has_deadline = any(each.silent_after for each in config.all_settings)
    if has_deadline and config.delivery.receivers and not config.delivery.sends_problems:
        yield "`silent_after` opens problems, but no receiver has `send: problems`"
    yield from _about_rules(config)


def _about_rules(config: Config) -> Iterator[str]:
    titles = config.rule_titles
    for position, rule in enumerate(config.rules):
        patterns = (p for each in (rule.match.stream, *rule.match.labels.values()) for p in each)
        if odd := next(filter(_LIKE_A_REGEX.search, patterns), None):
            yield (
                f"{quoted(odd)} in {titles[position]} looks like a regular expression, "
                "but only * and ? are special there"
            )
        for earlier in range(position):
            if _covers(config.rules[earlier].match, rule.match):
                yield (
                    f"no stream can get {titles[position]}, since {titles[earlier]} comes first "
                    "and takes them all; put narrow rules before broad ones"
                )
                break


def _covers(broad: Match, narrow: Match) -> bool:
    """True only where it is certain that `broad` fits every stream that `narrow` does."""
    return _includes(broad.stream, narrow.stream) and all(
        key in narrow.labels and _includes(patterns, narrow.labels[key])
        for key, patterns in broad.labels.items()
    )


def _includes(broad: tuple[str, ...], narrow: tuple[str, ...]) -> bool:
    # Taken as text, a pattern's wildcards can be matched only by a *, once those with ? are gone.
    fits = matcher(pattern for pattern in broad if "?" not in pattern)
    return all(pattern in broad or fits(pattern) for pattern in narrow)
