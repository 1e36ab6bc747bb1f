"""A partition's streams: a slot for each, which leads to a row in the table for its settings."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import chain, count, pairwise, repeat
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from streamcp.config.policy import Decision
from streamcp.detection.output.views import View
from streamcp.detection.settings import Settings
from streamcp.detection.state.health import CITED
from streamcp.detection.table import Message, StreamTable
from streamcp.events import Event, Status
from streamcp.formats.totals import Totals
from streamcp.kinds import Watched
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.open_labels import OpenLabels
from streamcp.pipeline.overview import OVERVIEW_ROW
from streamcp.pipeline.silence import Flags, Silences, Turn
from streamcp.pipeline.silence_event import is_usable, silence_event, watches_silence
from streamcp.pipeline.snapshot import LastPage, StreamRecord
from streamcp.readings import LATEST_TIME, NO_TIME, Floats, Ints, Labels, rfc3339

UNKNOWN = -1

_SLOT = np.dtype(
    [
        ("row", np.int64),
        ("serial", np.int64),  # of its last reading
        ("record_time", np.int64),  # of that reading
        ("table", np.int32),
        ("in_use", bool),
        ("changed", bool),  # since the last snapshot
        ("saved", bool),  # some snapshot holds it
    ],
    align=True,
)


class Streams:
    """Slots are reused and differ after a restore, so no output may follow their order."""

    def __init__(self) -> None:
        self.slot_of: dict[str, int] = {}
        self.own_labels: list[Labels] = []
        self.silences = Silences()
        self.alerts, self.problems = OpenLabels(), OpenLabels()
        self.pages: dict[str, dict[Watched, LastPage]] = {}  # by stream
        self._silence_events: dict[str, str] = {}  # by stream: a table knows only its own events
        self._slots = np.zeros(16, _SLOT)
        self._free: list[int] = []
        self._tables: dict[int, StreamTable] = {}
        self._table_for: dict[Settings, int] = {}
        self._table_numbers = count()
        self._gone: set[str] = set()  # removed, but still in a snapshot
        self._uncounted: set[StreamTable] = set()
        self.totals = Totals()

    def find(self, names: Sequence[str]) -> Ints:
        return np.fromiter(map(self.slot_of.get, names, repeat(UNKNOWN)), np.int64, len(names))

    def add(self, name: str, labels: Labels, decision: Decision) -> None:
        table = self._table_number(decision.settings)
        row = self._tables[table].add(name, decision.labels)
        self._occupy(name, labels, (row, 0, 0, table, True, True, name in self._gone))
        self.silences.start(self.slot_of[name], decision.settings)
        self._gone.discard(name)

    def load(self, name: str, labels: Labels, record: StreamRecord, decision: Decision) -> None:
        table = self._table_number(decision.settings)
        row = self._tables[table].adopt(name, decision.labels, record.state)
        slot = (row, record.serial, record.record_time, table, True, False, True)
        self._occupy(name, labels, slot)
        self.silences.start(self.slot_of[name], decision.settings, record.silence)
        if record.open_alerts:
            self.alerts.by_stream[name] = record.open_alerts
        if record.open_problems:
            self.problems.by_stream[name] = record.open_problems
            known = self._tables[table].open_problems(np.array([row]))  # all that format 3 kept
            self.pages[name] = {kind: LastPage(severity) for kind, severity in known} | record.pages
        if record.silence_event:
            self._silence_events[name] = record.silence_event
        if record.totals:
            self.totals.last[name] = record.totals
        if record.writers:
            self.totals.writers[name] = record.writers

    def reassign(self, name: str, decision: Decision) -> list[Message]:
        """Give a stream other settings or labels, and keep its history."""
        table, row = self._place(name)
        number = self._table_number(decision.settings)
        if self._tables[number] is table:
            table.labels[row] = decision.labels
            return []
        # Levels in other units say nothing of the open problems.
        is_other = decision.settings.transform != table.settings.transform
        dropped = [
            kind
            for kind in get_args(Watched)
            if is_other or (table.settings.finds(kind) and not decision.settings.finds(kind))
        ]
        events = list(map(self._as_raised, table.abandon(row, dropped)))
        if not watches_silence(decision.settings):
            events += self._settle_silence(name)
        slot = self._slots[self.slot_of[name]]
        self.silences.reassign(self.slot_of[name], decision.settings, int(slot["record_time"]))
        slot["row"] = self._tables[number].adopt(name, decision.labels, table.export(row))
        slot["table"], slot["changed"] = number, True
        table.release(row)
        return events

    def flush(self, name: str) -> list[Message]:
        table, row = self._place(name)
        self._slots["changed"][self.slot_of[name]] = True
        self._uncounted.add(table)
        return self._settle_silence(name) + list(map(self._as_raised, table.flush(row)))

    def accept(self, name: str, kind: Watched) -> list[Message]:
        table, row = self._place(name)
        self._slots["changed"][self.slot_of[name]] = True
        return list(map(self._as_raised, table.accept(row, [kind])))

    def labels_of(self, name: str) -> Labels:
        table, row = self._place(name)
        return table.labels[row]

    def remove(self, name: str) -> list[Message]:
        """Forget a stream, and settle its open changes and problems, so none is left hanging."""
        events = self.flush(name)
        table, row = self._place(name)
        events += map(self._as_raised, table.abandon(row, get_args(Watched)))
        table.release(row)
        self.totals.forget(name)
        slot = self.slot_of.pop(name)
        if self._slots["saved"][slot]:
            self._gone.add(name)
        self._slots[slot] = 0
        self.silences.start(slot, None)
        self.own_labels[slot] = {}
        self._free.append(slot)
        return events

    def drop_empty_tables(self) -> None:
        used = set(self._slots["table"][self._slots["in_use"]].tolist())
        self._tables = {number: self._tables[number] for number in used}
        self._table_for = {key: number for key, number in self._table_for.items() if number in used}

    def advance(self, slots: Ints, times: Ints, values: Floats) -> list[tuple[int, Message]]:
        """Run detection. Each event comes with the position of the reading that caused it."""
        rows = self._slots["row"][slots]
        raised: list[tuple[int, Message]] = []
        for table, part in self._by_table(slots):
            for position, event in table.advance(rows[part], times[part], values[part]):
                raised.append((int(part[position]), self._as_raised(event)))
            self._uncounted.add(table)
        return sorted(raised, key=lambda entry: entry[0])

    def usable(self, slots: Ints, values: Floats) -> Flags:
        """Whether each reading puts off a deadline."""
        flags, known = np.zeros(len(slots), bool), np.flatnonzero(slots != UNKNOWN)
        for table, part in self._by_table(slots[known]):
            if table.settings.silent_after:
                flags[known[part]] = is_usable(values[known[part]], table.settings)
        return flags

    def next_silences(
        self, batch: tuple[Ints, Ints, Flags], start: int
    ) -> tuple[int, list[tuple[int, Turn]]]:
        return self.silences.scan(batch, start, self._slots["changed"])

    def next_deadline(self, now: int) -> int:
        return self.silences.next_deadline(now, self._slots["changed"])

    def pass_time(self, until: int) -> list[tuple[int, Turn]]:
        return [(slot, "lapsed") for slot in self.silences.pass_time(until, self._slots["changed"])]

    def silence_messages(self, turned: Iterable[tuple[int, Turn]]) -> list[Message]:
        """In order of name."""
        found = (
            self._lapse(slot) if turn == "lapsed" else self._silence(slot, turn)
            for slot, turn in turned
        )
        return sorted(chain.from_iterable(found), key=lambda message: message.stream)

    def _lapse(self, slot: int) -> list[Message]:
        table, row = self._place(self._name(slot))
        self._uncounted.add(table)
        found = table.fall_silent(row)  # which first takes the readings that wait to be sorted
        last, pace = table.newest_time(row), self.silences.stored(slot)
        if found and found[-1].kind == "silence" and last != NO_TIME:
            unusable = max(int(self._slots["record_time"][slot]) - pace["used_stamp"], 0)
            due = last + max(pace["allowed"] - unusable, 0)
            found[-1] = replace(found[-1], detected_time=rfc3339(min(due, LATEST_TIME)))
        return list(map(self._as_raised, found))

    def _silence(self, slot: int, status: Status) -> list[Message]:
        row, serial, record_time, number, *_ = self._slots[slot].item()
        waited, table = self.silences.stored(slot)["alerted_after"], self._tables[number]
        event = silence_event(table, row, status, waited, (serial, record_time))
        is_learned = table.settings.silent_after is None
        opened = table.fall_silent(row) if status == "detected" and is_learned else []
        if opened:
            self._silence_events[event.stream] = event.id
        timed = [replace(problem, detected_time=event.detected_time) for problem in opened]
        return list(map(self._as_raised, [event, *timed]))

    def _settle_silence(self, name: str) -> list[Message]:
        slot = self.slot_of[name]
        return self._silence(slot, "confirmed") if self.silences.settle(slot) else []

    def take_counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        while self._uncounted:
            taken = self._uncounted.pop().take_counts()
            counts.update({field.name: getattr(taken, field.name) for field in fields(taken)})
        return counts

    def note_heard(self, slots: Ints, serials: Ints, record_times: Ints) -> None:
        latest = self._slots["serial"]
        np.maximum.at(latest, slots, serials)
        is_last = latest[slots] == serials
        heard = slots[is_last]
        self._slots["record_time"][heard] = record_times[is_last]
        self._slots["changed"][heard] = True

    def unheard_since(self, serial: int, time: int) -> list[str]:
        slots = self._slots
        idle = slots["in_use"] & (slots["serial"] < serial) & (slots["record_time"] < time)
        return sorted(self._name(slot) for slot in np.flatnonzero(idle).tolist())

    def count_changes(self) -> int:
        return int(np.count_nonzero(self._slots["changed"])) + len(self._gone)

    def take_changes(self) -> Iterator[tuple[str, StreamRecord | None]]:
        """What changed since the last call, with None for a stream that is gone."""
        while self._gone:
            yield self._gone.pop(), None
        changed = np.flatnonzero(self._slots["changed"])
        self._slots["changed"][changed], self._slots["saved"][changed] = False, True
        for slot, entry in zip(changed.tolist(), self._slots[changed].tolist(), strict=True):
            row, serial, record_time, number, *_ = entry
            table, labels = self._tables[number], dict(self.own_labels[slot])
            name, state = table.names[row], table.export(row)
            alerts, problems = (
                dict(o.by_stream.get(name, {})) for o in (self.alerts, self.problems)
            )
            silence, totals = self.silences.stored(slot), self.totals.last.get(name)
            record = StreamRecord(
                labels, serial, record_time, state, alerts, silence, totals, problems
            )
            record.writers = self.totals.copy_of_writers(name)
            record.silence_event = self._silence_events.get(name)
            record.pages = self.pages.get(name, {})
            yield name, record

    def serial_sum(self) -> int:
        return int(self._slots["serial"].sum(dtype=np.uint64))

    def view(self, name: str) -> View:
        table, row = self._place(name)
        return table.view(row)

    def describe(self, slots: Ints) -> NDArray[np.void]:
        overview = np.empty(len(slots), OVERVIEW_ROW)
        overview["record_time"] = self._slots["record_time"][slots]
        for table, part in self._by_table(slots):
            summary = table.summary(self._slots["row"][slots[part]])
            for field in fields(summary):
                overview[field.name][part] = getattr(summary, field.name)
        return overview

    def _as_raised(self, message: Message) -> Message:
        if isinstance(message, Event):
            return self.alerts.as_raised(message)
        if message.kind == "silence" and (first := self._silence_events.get(message.stream)):
            if message.status == "closed":
                del self._silence_events[message.stream]
            message = replace(message, changes=(first, *message.changes[1 - CITED :]))
        pages = dict(self.pages.pop(message.stream, {}))  # a snapshot may hold the old one
        pages[message.kind] = LastPage(message.severity, message.score, epoch_seconds(message.time))
        if message.status == "closed":
            del pages[message.kind]
        if pages:
            self.pages[message.stream] = pages
        return self.problems.as_raised(message)

    def _by_table(self, slots: Ints) -> Iterator[tuple[StreamTable, Ints]]:
        """Each table that has any of the slots, with their positions in rising order."""
        if not len(slots):
            return
        numbers = self._slots["table"][slots]
        order = numbers.argsort(kind="stable")
        numbers = numbers[order]
        starts = (numbers[1:] != numbers[:-1]).nonzero()[0] + 1
        for start, stop in pairwise([0, *starts.tolist(), len(slots)]):
            yield self._tables[int(numbers[start])], order[start:stop]

    def _table_number(self, settings: Settings) -> int:
        number = self._table_for.get(settings)
        if number is None:
            number = self._table_for[settings] = next(self._table_numbers)
            self._tables[number] = StreamTable(settings, "both")
        return number

    def _occupy(self, name: str, labels: Labels, entry: tuple[int, ...]) -> None:
        if not self._free:
            self._free.append(len(self.own_labels))
            self.own_labels.append(labels)
        slot = self._free.pop()
        if slot == len(self._slots):
            self._slots = np.concatenate((self._slots, np.zeros_like(self._slots)))
        self._slots[slot] = entry
        self.own_labels[slot] = labels
        self.slot_of[name] = slot

    def _place(self, name: str) -> tuple[StreamTable, int]:
        slot = self._slots[self.slot_of[name]]
        return self._tables[int(slot["table"])], int(slot["row"])

    def _name(self, slot: int) -> str:
        entry = self._slots[slot]
        return self._tables[int(entry["table"])].names[int(entry["row"])]
