"""A topic's records to readings: by templates where they fit, and by its parser where not."""

from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from streamcp.formats.catalog import FORMATS
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.parsers.base import Decoded, Parser, record_times
from streamcp.formats.slices import Slices
from streamcp.readings import Readings, Records

if TYPE_CHECKING:
    from streamcp.formats.templates.cache import Templates

_WORTH_COMPILING = 2**15  # bytes in a batch that is not from a fetch


class Decoder:
    def __init__(self, options: FormatOptions, limits: MessageLimits, topic: str) -> None:
        module = import_module(f"streamcp.formats.parsers.{options.format}")
        self.parser: Parser = getattr(module, FORMATS[options.format].parser)(options, limits)
        self.parser.topic = topic
        self.options, self.limits = options, limits
        self._templates: Templates | None = None

    def under(self, options: FormatOptions, limits: MessageLimits) -> "Decoder":
        """This one, with the templates and schemas that it knows, unless the settings differ."""
        pairs = (FormatOptions, self.options, options), (MessageLimits, self.limits, limits)
        is_same = all(
            getattr(a, k) == getattr(b, k) for kind, a, b in pairs for k in kind.model_fields
        )
        return self if is_same else Decoder(options, limits, self.parser.topic)

    def decode(self, records: Records) -> Decoded:
        """Each message gives its readings or one reject; a tombstone gives neither.

        Raises only `RegistryUnavailableError`, after which the same records can be tried again.
        """
        parser, values = self.parser, records.values
        parser.start_batch()
        is_large = (
            isinstance(values, Slices) or sum(map(len, filter(None, values))) > _WORTH_COMPILING
        )
        if not (parser.has_slots and is_large):
            return parser.parse_each(records, range(len(records)))
        if self._templates is None:
            from streamcp.formats.templates import cache  # numba is slow to import

            cache.warm_up()
            self._templates = cache.Templates(parser)
        fitting, left = self._templates.read(records, record_times(records))
        if not left:
            return Decoded(fitting, [])
        others, rejects = parser.parse_each(records, left)
        return Decoded(_merged(fitting, others), rejects)


def _merged(first: Readings, second: Readings) -> Readings:
    """Put the readings of two sets of messages back in the order of their batch."""
    if not (len(first) and len(second)):
        return first if len(first) else second
    names, labels, shared = [*first.names], [*first.labels], set(second.names)
    index = {(name, *labels[n].items()): n for n, name in enumerate(names) if name in shared}
    renumbered = []
    for name, own in zip(second.names, second.labels, strict=True):
        renumbered.append(index.get((name, *own.items()), len(names)))
        if renumbered[-1] == len(names):
            names.append(name)
            labels.append(own)
    record = np.concatenate([first.record, second.record])
    order = np.argsort(record, kind="stable")
    stream = np.concatenate([first.stream, np.array(renumbered)[second.stream]])
    time = np.concatenate([first.time, second.time])
    value = np.concatenate([first.value, second.value])
    return Readings(names, labels, stream[order], time[order], value[order], record[order])
