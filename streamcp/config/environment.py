"""`STREAMCP_*` variables, as paths into the configuration and their values."""

import logging
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from streamcp.config.model import Config
from streamcp.config.schema import KeyPath, fixed_paths, is_container, is_list, types_at
from streamcp.config.yaml_file import Document, scalar
from streamcp.errors import UserError

log = logging.getLogger(__name__)

PREFIX = "STREAMCP_"

# Each is a flag, and in capitals a variable.
SHORT_NAMES: dict[str, KeyPath] = {
    "bootstrap_servers": ("kafka", "bootstrap_servers"),
    "input_topic": ("inputs",),
    "alerts_topic": ("kafka", "alerts_topic"),
    "group": ("kafka", "group"),
    "port": ("http", "port"),
    "console": ("http", "console"),
}

_READ_BY_THE_CLI = ("config", "log_level")

# Kubernetes sets these in every pod, for each Service whose name starts with "streamcp".
_SERVICE_LINK_NAME = re.compile(
    r"(.+_)?(service_host|service_port(_.+)?|port_\d+_(tcp|udp|sctp).*)"
)
_SERVICE_LINK_VALUE = re.compile(r"(tcp|udp|sctp)://.+")


def variables(environ: Mapping[str, str]) -> Iterator[tuple[str, str, str]]:
    """Each variable that sets something: its name, its key in lower case, and its text.

    Whole sections come before the keys within them, and short names last, so that those win.
    """
    found = []
    for variable, text in environ.items():
        key = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or not text or _is_service_link(key, text):
            continue
        if "__" in key or key in SHORT_NAMES or key in Config.model_fields:
            if re.search("[\ud800-\udfff]", variable + text):  # bytes that Python could not decode
                raise UserError(f"{variable} is not UTF-8 text")
            found.append((variable, key, text))
        elif key not in _READ_BY_THE_CLI:
            _report_unknown(variable, key)
    # Shorter keys first also puts position 2 of a list before position 10.
    yield from sorted(found, key=lambda entry: (entry[1] in SHORT_NAMES, len(entry[1]), entry))


def path_of(key: str) -> KeyPath:
    path: KeyPath = ()
    for part in key.split("__"):
        is_position = part.isdecimal() and any(map(is_list, types_at(Config, path)))
        path = (*path, int(part) if is_position else part)
    return path


def value_of(variable: str, path: KeyPath, text: str) -> Any:
    """A list or a section is written as JSON or one-line YAML; all else is taken as it is."""
    is_ipv6_address = re.match(r"\[[\da-fA-F:.]+\]:", text)
    if text[0] in "[{" and not is_ipv6_address and any(map(is_container, types_at(Config, path))):
        return Document(text, variable, path).data
    return scalar(text, path)


def _is_service_link(key: str, text: str) -> bool:
    if key.endswith("port") and _SERVICE_LINK_VALUE.fullmatch(text):
        return True
    return "__" not in key and _SERVICE_LINK_NAME.fullmatch(key) is not None


def _report_unknown(variable: str, key: str) -> None:
    """Refuse what looks like a slip. Let pass what may be another tool's, as STREAMCP_IMAGE is."""
    known = [*SHORT_NAMES, *_READ_BY_THE_CLI, *map("__".join, fixed_paths(Config))]
    meant = get_close_matches(key, known, n=1, cutoff=0.85)
    meant = meant or [name for name in known if name.endswith(f"__{key}")]
    if meant:
        raise UserError(f"{variable} is not a setting; did you mean {PREFIX}{meant[0].upper()}?")
    log.warning("%s is not a setting, and is ignored", variable)
