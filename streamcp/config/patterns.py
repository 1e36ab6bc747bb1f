"""Name patterns: `*` is any run of characters, `?` is any one, and all else is itself."""

import fnmatch
import re
from collections.abc import Callable, Iterable


def matcher(patterns: Iterable[str]) -> Callable[[str], bool]:
    """Make a test of whether a whole text fits any of the patterns."""
    # Brackets are common in names and units, as in mm[Hg], so they are not character classes.
    choices = [fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns]
    match = re.compile("|".join(choices) or "(?!)").match
    return lambda text: match(text) is not None
