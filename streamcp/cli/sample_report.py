"""What `streamcp check` says about samples of messages."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isnan, nan
from typing import NamedTuple

import numpy as np
import yaml

from streamcp.config import Config
from streamcp.config.policy import Decision
from streamcp.formats import decoder_for
from streamcp.formats.catalog import FORMATS
from streamcp.formats.guess import guess_format, without_a_topic
from streamcp.formats.options import FormatOptions, how_to_key
from streamcp.formats.totals import Totals
from streamcp.kafka.tools.sample import Sample
from streamcp.pipeline.admission import check_sizes
from streamcp.readings import NO_TIME, Labels, Readings, Reject, rfc3339
from streamcp.text import counted, quoted

_STREAMS_PER_RULE = 25
_EXAMPLES = 3
_WIDEST_COLUMN = 60


@dataclass
class _Stream:
    labels: Labels
    decision: Decision
    readings: int = 0
    last_time: int = NO_TIME
    last_value: float = nan
    partitions: set[int] = field(default_factory=set)
    units: set[str] = field(default_factory=set)


class _Failure(NamedTuple):
    reject: Reject
    place: str
    payload: bytes


class SampleReport:
    """Takes a topic at a time, and returns the lines to print about it."""

    def __init__(self, config: Config, *, list_all: bool) -> None:
        self._config = config
        self._list_all = list_all
        self._topics_of: dict[str, list[str]] = defaultdict(list)
        self._rules_met: set[str] = set()
        self.failed_topics: list[str] = []

    def add(self, topic: str, partitions: int, sample: Sample) -> list[str]:
        options = self._config.input_for(topic)
        assert options
        streams, failures = self._decode(topic, options, sample)
        payloads = [value for _, batch in sample for value in batch.values if value is not None]
        watched = {name: each for name, each in streams.items() if not each.decision.ignore}
        self._rules_met |= {stream.decision.rule for stream in streams.values()}
        for name in watched:
            self._topics_of[name].append(topic)

        spread = [] if options.repartition else _spread(watched, options)
        problems = [
            *spread,
            *_mixed_units(watched, options),
            *_unusable(failures),
        ]
        if failures:
            problems += self._better_format(
                topic, options, [failure.payload for failure in failures]
            )
        elif payloads and not streams:
            problems += ["Problem: none of these messages holds a reading."]
            problems += self._better_format(topic, options, payloads)
        if problems:
            self.failed_topics.append(topic)
        title = (
            f"Topic {topic} ({counted(partitions, 'partition')}, format {options.format}): "
            f"{counted(len(streams), 'stream')} in a sample of {counted(len(payloads), 'message')}"
        )
        is_keyless = any(key is None for _, batch in sample for key in batch.keys)
        may_spread = is_keyless and partitions > 1 and not options.repartition
        notes = [] if problems else _notes(topic, options, payloads, may_spread)
        notes = [*notes, *_short_lived_names(streams, options)]
        return [title, *(f"  {line}" for line in [*self._table(streams), *problems, *notes])]

    def give_up_on(self, topic: str, error: Exception) -> list[str]:
        self.failed_topics.append(topic)
        return [f"Topic {topic}", f"  Problem: {error}"]

    def conclusions(self) -> Iterator[str]:
        """What shows only across topics."""
        rules = self._config.rule_titles
        if self._rules_met and (idle := [rule for rule in rules if rule not in self._rules_met]):
            yield ""
            yield f"Note: no stream in the sample gets these rules: {', '.join(idle)}."
        shared = {name: topics for name, topics in self._topics_of.items() if len(topics) > 1}
        if shared:
            name, topics = next(iter(shared.items()))
            yield ""
            yield (
                f"Note: {counted(len(shared), 'name')} in more than one topic, such as "
                f"{quoted(name)} in {' and '.join(topics)}. Each is watched, and alerts, apart."
            )

    def _decode(
        self, topic: str, options: FormatOptions, sample: Sample
    ) -> tuple[dict[str, _Stream], list[_Failure]]:
        decoder = decoder_for(options, self._config.limits, topic)
        streams: dict[str, _Stream] = {}
        failures, totals = [], Totals()
        for partition, records in sample:
            readings, rejects = decoder.decode(records)
            refused = self._gather(totals.resolve(readings), streams)
            for name in streams.keys() & readings.names:  # also where its points only add to others
                streams[name].partitions.add(partition)
            for reject in rejects + refused:
                place = f"partition {partition}, offset {records.offsets[reject.record]}"
                failures.append(_Failure(reject, place, records.values[reject.record] or b""))
        return streams, failures

    def _gather(self, readings: Readings, streams: dict[str, _Stream]) -> list[Reject]:
        """Add readings to their streams, and return what a worker would refuse."""
        refused: dict[int, Reject] = {}
        columns = (readings.stream, readings.time, readings.value, readings.record)
        for index, time, value, record in zip(*(each.tolist() for each in columns), strict=True):
            name, labels = readings.names[index], readings.labels[index]
            if name not in streams:
                decision = self._config.decide(name, labels)
                refusal = check_sizes(name, labels, self._config.limits)
                if refusal and not decision.ignore:
                    refused.setdefault(record, Reject(record, *refusal))
                    continue
                streams[name] = _Stream(labels, decision)
            stream = streams[name]
            stream.readings += 1
            stream.units.add(labels.get("unit", ""))
            if time >= stream.last_time:
                stream.last_time, stream.last_value = time, value
        return list(refused.values())

    def _table(self, streams: dict[str, _Stream]) -> list[str]:
        rows = [["stream", "rule", "readings", "last value", "last time", "labels"]]
        per_rule: Counter[str] = Counter()
        for name, stream in sorted(streams.items()):
            rule = stream.decision.rule + (" (ignored)" if stream.decision.ignore else "")
            per_rule[rule] += 1
            if self._list_all or per_rule[rule] <= _STREAMS_PER_RULE:
                value = "missing" if isnan(stream.last_value) else f"{stream.last_value:.6g}"
                time = rfc3339(stream.last_time) or "none"
                labels = ", ".join(f"{key}={text}" for key, text in stream.labels.items())
                rows.append([name, rule, str(stream.readings), value, time, labels])
        lines = _aligned(rows) if streams else []
        if unlisted := len(streams) - len(rows) + 1:
            totals = ", ".join(f"{rule} {count:,}" for rule, count in per_rule.items())
            lines.append(f"and {unlisted:,} more, which --all lists. Streams by rule: {totals}.")
        return lines

    def _better_format(
        self, topic: str, options: FormatOptions, payloads: list[bytes]
    ) -> list[str]:
        guess = guess_format(payloads)
        if guess is None or _entry(topic, guess) == _entry(topic, options):
            return []
        if guess.registry:
            advice = (
                f"These look like {guess.format.title()}. Give your registry's address in this "
                "entry of `inputs`, and add `paths` unless records have the native fields:"
            )
            return [] if options.format == guess.format else [advice, *_entry(topic, guess)]
        readings, _ = decoder_for(guess, self._config.limits).decode(without_a_topic(payloads))
        fitting = len(np.unique(readings.record))
        advice = f"{fitting:,} of these would fit this entry of `inputs`:"
        return [advice, *_entry(topic, guess)] if fitting else []


def _notes(
    topic: str, options: FormatOptions, payloads: list[bytes], may_spread: bool
) -> Iterator[str]:
    """Signs of trouble that a sample cannot prove."""
    if may_spread:
        yield "Note: messages without a key may spread a stream over partitions."
        yield f"Fix: {how_to_key(options.format)}."
    if options.format == "native":
        guess = guess_format(payloads)
        if guess and guess.format != "native":
            yield "Note: native ignores some fields here. This entry of `inputs` reads them:"
            yield from _entry(topic, guess)


def _short_lived_names(streams: dict[str, _Stream], options: FormatOptions) -> Iterator[str]:
    if options.format != "otlp" or options.name_by:
        return
    from streamcp.formats.parsers.otlp_names import lasting_attributes  # needs the format's extra

    passing, lasting = lasting_attributes(stream.labels for stream in streams.values())
    if passing and lasting:
        yield f"Note: names have {', '.join(passing[:3])}, so a deploy starts new streams."
        yield "Fix: add these to the input, which combine each service's replicas:"
        yield f"  name_by: {yaml.safe_dump(lasting, default_flow_style=True, width=10_000).strip()}"
        yield "  repartition: true"


def _mixed_units(streams: dict[str, _Stream], options: FormatOptions) -> Iterator[str]:
    mixed = sorted(name for name, stream in streams.items() if len(stream.units - {""}) > 1)
    if mixed and "unit" in FORMATS[options.format].name_by:
        example = quoted(mixed[0])
        yield f"Problem: {counted(len(mixed), 'stream')} in several units, such as {example}."
        yield "Fix: add `name_by: unit` to the input."


def _spread(streams: dict[str, _Stream], options: FormatOptions) -> Iterator[str]:
    spread = sorted(name for name, stream in streams.items() if len(stream.partitions) > 1)
    if spread:
        yield (
            f"Problem: {counted(len(spread), 'stream')} spread over partitions. "
            "Each part would be watched alone, and could alert for the same change."
        )
        for name in spread[:_STREAMS_PER_RULE]:
            yield f"  {name}: partitions {', '.join(map(str, sorted(streams[name].partitions)))}"
        yield f"Fix: {how_to_key(options.format)}."


def _unusable(failures: list[_Failure]) -> Iterator[str]:
    if failures:
        yield f"Problem: {counted(len(failures), 'message')} would go to the dead-letter topic."
    for reason, count in Counter(failure.reject.reason for failure in failures).most_common():
        yield f"  {reason}: {count:,}"
        places = {
            each.reject.detail: each.place for each in failures if each.reject.reason == reason
        }
        for detail, place in list(places.items())[:_EXAMPLES]:
            yield f"    {place}: {detail}"


def _entry(topic: str, options: FormatOptions) -> list[str]:
    """The lines of an entry of `inputs`, which are printed with the indent that it has there."""
    keys = options.model_dump(mode="json", include={"paths", "registry"}, exclude_defaults=True)
    entry = {"topic": topic, "format": options.format, **keys}
    return yaml.safe_dump([entry], sort_keys=False, width=10_000).splitlines()


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
