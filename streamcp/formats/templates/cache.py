"""A parser's templates: reading a batch by them, learning more, and forgetting idle ones."""

from functools import cache
from math import inf

import numpy as np

from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.parsers.base import Parser
from streamcp.formats.parsers.number import NumberParser
from streamcp.formats.slices import Slices, in_one_buffer
from streamcp.formats.templates.learning import template_of
from streamcp.formats.templates.naming import distinct
from streamcp.formats.templates.store import OVERHEAD, Store
from streamcp.readings import Ints, Readings, Records

# Learning a message costs as much as parsing several, so it is paid for from a credit, in bytes.
# A template that proves of use earns more, and messages that never repeat earn only a trickle.
_FIRST_CREDIT, _LEAST_CREDIT = 2**21, 2**15
_EARNED, _TRICKLE = 2, 1 / 128
# Once the templates have grown, they are on trial for as long as it would take to use each a few
# times. Unless half are used, all are dropped.
_FIRST_TRIAL, _ROUNDS_IN_A_TRIAL = 4 * _FIRST_CREDIT, 4
_HEAVIEST = 2**27


class Templates:
    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._store = Store(parser)
        self._credit: float = _FIRST_CREDIT
        self._paid_for = 0
        self._next_trial = _FIRST_TRIAL
        self._trial_left: float = inf  # bytes of messages

    def read(self, records: Records, record_times: Ints) -> tuple[Readings, list[int]]:
        """The readings of the messages that fit, and the positions of the others."""
        keys, values = in_one_buffer(records.keys, records.values)
        is_message = values.sizes >= 0
        wanted = is_message & (values.sizes <= self._parser.limits.max_message_bytes)
        wanted[self._parser.with_telling_headers(records)] = False
        found, fits = self._store.match(keys, values, wanted)
        self._trial_left -= int(values.sizes.sum()) + OVERHEAD * len(wanted)
        if (missed := wanted & ~fits).any():
            self._credit += _TRICKLE * int((values.sizes[missed] + OVERHEAD).sum())
            self._review()
            if self._credit > _LEAST_CREDIT:
                self._learn(*self._lessons(keys, values, np.flatnonzero(missed).tolist()))
            if self._store.is_changed:
                found, fits = self._store.match(keys, values, wanted)
                self._store.settle()
        readings = self._store.readings(found, fits, keys, record_times)
        return readings, np.flatnonzero(is_message & ~fits).tolist()

    def _review(self) -> None:
        in_use, weight = self._store.weight_in_use(), self._store.weight
        self._credit += _EARNED * (in_use - self._paid_for)
        self._paid_for = in_use
        if self._trial_left < 0 or weight > _HEAVIEST:
            self._trial_left, self._next_trial = inf, max(_FIRST_TRIAL, 4 * in_use)
            if 2 * in_use < weight or weight > _HEAVIEST:
                self._store, self._paid_for = Store(self._parser), 0
        elif weight > self._next_trial and self._trial_left == inf:
            self._store.settle(everything=True)
            self._trial_left, self._paid_for = _ROUNDS_IN_A_TRIAL * weight, 0

    def _lessons(self, keys: Slices, values: Slices, positions: list[int]) -> tuple[Slices, Slices]:
        """The messages and their keys, with each item of a list as a list of its own."""
        listing, payloads, owners = self._parser.listing, [], []
        for owner, payload in enumerate(values[position] or b"" for position in positions):
            parts = [payload]
            if listing and payload.startswith(listing.opening):
                parts = [
                    listing.opening + one + listing.closing for one in self._parser.items(payload)
                ]
            payloads += parts
            owners += [owner] * len(parts)
        keys, values = in_one_buffer([keys[position] for position in positions], payloads)
        return Slices(keys.data, keys.starts[owners], keys.sizes[owners]), values

    def _learn(self, keys: Slices, values: Slices) -> None:
        """A few at first, since the others may well fit the same templates."""
        missed, count = np.ones(len(values), bool), 8
        while self._credit > 0 and missed.any():
            missed &= ~self._store.match(keys, values, missed)[1]
            left = np.flatnonzero(missed)
            for at in left[:: max(len(left) // count, 1)].tolist():
                key, payload, missed[at] = keys[at], values[at] or b"", False
                self._credit -= len(key or b"") + len(payload) + OVERHEAD
                if template := template_of(self._parser, key, payload):
                    self._store.add(template)
                if self._credit <= 0:
                    return
            count *= 4


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from disk.

    It must come first, as the compiler may keep hold of its arguments, which then cannot grow.
    """
    store = Store(NumberParser(FormatOptions(), MessageLimits()))
    store.match(*in_one_buffer([None], [None]), np.zeros(1, bool))
    distinct(b"", np.zeros((0, 2), np.int64))
