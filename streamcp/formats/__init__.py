"""Turns encoded messages into columns of readings.

| part | job |
|---|---|
| `guess`, `guess_paths` | which format and paths fit a sample |
| `decoder` | a topic's records to readings and rejects. Start here. |
| `templates` | the quick way, for messages that repeat all but their numbers |
| `parsers` | the plain way, which defines each format |
| `fields` | finding and reading a message's fields |
| `totals`, `writers` | cumulative metrics to rates and means; several writers to one stream |
| `options`, `catalog` | what an entry of `inputs` may say; the list of formats |
| `message`, `slices` | a message, its names and values; those still in a fetch's buffer |
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from streamcp.formats.options import FormatOptions, MessageLimits

if TYPE_CHECKING:
    from streamcp.formats.decoder import Decoder


def decoder_for(
    options: FormatOptions, limits: MessageLimits | None = None, topic: str = ""
) -> Decoder:
    """Build the decoder for a topic. Only the format in use is imported."""
    from streamcp.formats.decoder import Decoder  # the configuration needs only `options`

    return Decoder(options, limits or MessageLimits(), topic)
