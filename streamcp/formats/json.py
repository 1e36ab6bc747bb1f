"""JSON of any shape, read by field paths."""

from collections.abc import Iterator
from typing import Any

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.message import Message, Reading
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.paths import PathReader


class JsonDecoder(JsonDocumentDecoder):
    shape = Any

    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        super().__init__(options, limits)
        assert options.paths
        self._paths = PathReader(options.paths, self.time_of)

    def parse_document(self, document: object, message: Message) -> Iterator[Reading]:
        return self._paths.read(document, message)
