"""YAML as plain data that remembers its lines.

The model decides what a scalar means, not YAML, so the label `no` stays a word, the bed `007`
keeps its zeros and `1e6` is a number. No message here quotes a value: it could be a password.
"""

import codecs
import re
import unicodedata
from pathlib import Path
from types import NoneType
from typing import Any

import yaml

from streamcp.config.model import Config
from streamcp.config.schema import KeyPath, is_container, spell, types_at
from streamcp.errors import UserError

_TAG = "tag:yaml.org,2002:"
_MAX_BYTES = 2**24
_MAX_VALUES = 200_000  # aliases can multiply a small file
_MAX_DEPTH = 16
_VARIABLE = re.compile(r"\$\{\w+(:?[-?][^}]*)?\}")

_HINTS = {
    "alias": "a value that starts with * needs quotes",
    "anchor": "a value that starts with & needs quotes, and anchors must differ",
    "'\\t'": "indent with spaces, not tabs",
    "'`'": "remove the backticks",
    "cannot start any token": "a value that starts with @ or % needs quotes",
    "escape": "a value with backslashes needs single quotes",
    "tag": "a value that starts with ! needs quotes",
    "another document": "the file holds more than one document",
    "quoted scalar": "a quote is never closed",
}

# Where YAML needs a space or a quote, these pass for text, and make a pattern that never fits.
_LOOKALIKE = re.compile(
    r"^(?:[^#\n'\"]*[-:,\[{])? *"
    r"(?:[\N{NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}]|(?<= )[\u2018\u201c\u201e])",
    re.MULTILINE,
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read the configuration {path}: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise UserError(f"{path} is too large to be a configuration")
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        # Some legacy code page. That does no harm in comments; elsewhere `Document` refuses it.
        return content.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")


def scalar(text: str, path: KeyPath) -> Any:
    """Leave text for the model to convert, but where the model takes text and numbers alike."""
    options = types_at(Config, path)
    if Any in options or (str in options and {bool, int, float}.intersection(options)):
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        if re.fullmatch(r"-?(0|[1-9]\d{0,18})(\.\d+)?", text):
            return float(text) if "." in text else int(text)
    return text


class Document:
    """The `data` of a YAML text that stands at `root`, and the `lines` of its keys and items."""

    def __init__(self, text: str, source: str, root: KeyPath = ()) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._source = source
        self._values = 0
        try:
            node = self._parse(text)
            self.data = None if node is None else self._convert(node, root)
        except RecursionError:
            raise self._error(0, "nested too deeply") from None

    def _parse(self, text: str) -> yaml.Node | None:
        if found := _LOOKALIKE.search(text):
            character = unicodedata.name(found[0][-1]).lower()
            line = text.count("\n", 0, found.end())
            raise self._error(line, f"this line has a {character}; type a plain one, or quote it")
        try:
            node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            said = f"{error.context} {error.problem}"
            general = "check the indentation, brackets and quotes, and the space after each colon"
            hint = next((hint for sign, hint in _HINTS.items() if sign in said), general)
            unclosed = "while scanning" in said or "flow" in said
            mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
            raise self._error(mark.line if mark else 0, f"not valid YAML: {hint}") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position)
            raise self._error(line, "not valid YAML: it holds a control character") from None
        except (OverflowError, ValueError):  # \U and a number that is no character
            line = text.count("\n", 0, text.find("\\U"))
            raise self._error(line, f"not valid YAML: {_HINTS['escape']}") from None
        return node

    def _convert(self, node: yaml.Node, path: KeyPath) -> Any:
        line = node.start_mark.line
        self._values += 1
        if self._values > _MAX_VALUES or len(path) > _MAX_DEPTH:
            raise self._error(line, "too large or too deeply nested once aliases are expanded")
        if not node.tag.startswith(_TAG) or "python" in node.tag:
            raise self._error(line, f"{spell(path)}: {_HINTS['tag']}")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {
                (*path, i): item.start_mark.line + 1 for i, item in enumerate(node.value)
            }
            return [self._convert(item, (*path, i)) for i, item in enumerate(node.value)]
        if node.tag == _TAG + "null":
            return None
        # A password may hold any text. Part of a URL or header, sent as it is, would lose alerts.
        if (_VARIABLE.search if path[:1] == ("delivery",) else _VARIABLE.fullmatch)(node.value):
            variable = "STREAMCP_" + "__".join(map(str, path)).upper().replace("-", "_")
            message = f"variables are not expanded in the file; set {variable} instead"
            raise self._error(line, f"{spell(path)}: {message}")
        is_quoted = isinstance(node, yaml.ScalarNode) and node.style
        return self._text(node) if is_quoted else scalar(self._text(node), path)

    def _text(self, node: yaml.Node) -> str:
        if "\N{REPLACEMENT CHARACTER}" in node.value:
            raise self._error(
                node.start_mark.line, "this is not UTF-8 text; save the file as UTF-8"
            )
        try:  # JSON spells a rare character as a pair of escapes
            return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeDecodeError:
            raise self._error(node.start_mark.line, "an escape is half of a character") from None

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        own: dict[str, yaml.Node] = {}
        lines: dict[KeyPath, int] = {}
        for key_node, value in node.value:
            line = key_node.start_mark.line
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(line, "a value that starts with { or [ needs quotes")
            if (key := self._text(key_node)) in own:
                where, first = spell((*path, key)), lines[*path, key]
                raise self._error(line, f"{where} is given twice, first on line {first}")
            own[key], lines[*path, key] = value, line + 1

        data = self._merged(own.pop("<<"), path) if "<<" in own else {}
        self.lines |= lines
        for key, value in own.items():
            data[key] = self._convert(value, (*path, key))
            if data[key] is None and _is_empty_section((*path, key)):
                del data[key]
        return data

    def _merged(self, node: yaml.Node, path: KeyPath) -> dict[str, Any]:
        """The keys that `<<: *anchor` brings in. Earlier anchors win."""
        data: dict[str, Any] = {}
        for source in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(source, yaml.MappingNode):
                raise self._error(source.start_mark.line, "<< takes a mapping or a list of them")
            data = self._convert(source, path) | data
        return data

    def _error(self, line_from_zero: int, message: str) -> UserError:
        return UserError(f"{self._source}:{line_from_zero + 1}: {message}")


def _is_empty_section(path: KeyPath) -> bool:
    """A heading whose lines are all commented out means the defaults."""
    options = types_at(Config, path)
    return NoneType not in options and any(map(is_container, options))
