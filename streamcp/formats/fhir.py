"""FHIR R4 Observations in JSON, alone or in a Bundle."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.documents import convert
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    Stream,
    parse_value,
    quote,
    sorted_labels,
    tagged_name,
)
from streamcp.formats.times import from_rfc3339, shifted

_LOINC = "http://loinc.org"
_VOID_STATUSES = ("entered-in-error", "cancelled")
_NO_SAMPLE = ("E", "L", "U")  # an error, or beyond the lower or upper limit of detection
_YEAR_OR_MONTH = re.compile(r"\d{4}(-\d\d)?")


class _Element(Struct, rename="camel", gc=False):
    """Fields that are not listed are ignored."""


class _Coding(_Element):
    system: str = ""
    code: str = ""
    display: str = ""


class _Concept(_Element):
    coding: tuple[_Coding, ...] = ()
    text: str = ""


class _Identifier(_Element):
    system: str = ""
    value: str = ""


class _Reference(_Element):
    reference: str = ""
    identifier: _Identifier | None = None


class _Period(_Element):
    start: str = ""
    end: str = ""


class _Quantity(_Element):
    value: Any = None
    comparator: str = ""
    unit: str = ""
    code: str = ""


class _SampledData(_Element):
    origin: _Quantity
    period: Annotated[float, Meta(ge=0)]
    dimensions: Annotated[int, Meta(ge=1)] = 1
    factor: float = 1.0
    data: str = ""


class _Component(_Element):
    code: _Concept
    value_quantity: _Quantity | None = None
    value_integer: Any = None
    value_sampled_data: _SampledData | None = None
    modifier_extension: tuple[Any, ...] = ()


class _Observation(_Component):
    status: str = ""
    subject: _Reference | None = None
    device: _Reference | None = None
    contained: tuple[dict[str, Any], ...] = ()
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: _Period | None = None
    issued: str = ""
    component: tuple[_Component, ...] = ()


class _Entry(_Element):
    full_url: str = ""
    resource: dict[str, Any] = {}


class _Bundle(_Element):
    entry: tuple[_Entry, ...] = ()


_Resources = Mapping[str, dict[str, Any]]  # by the reference that points to them


class FhirDecoder(JsonDocumentDecoder):
    shape = dict[str, Any]

    def parse_document(self, document: dict[str, Any], message: Message) -> Iterator[Reading]:
        kind = document.get("resourceType")
        if kind not in ("Observation", "Bundle"):
            detail = f"`resourceType` is {quote(kind)}, not Observation or Bundle"
            raise BadMessageError("malformed", detail)
        return _resource(document, {}, message)


def _resource(resource: dict[str, Any], bundled: _Resources, message: Message) -> Iterator[Reading]:
    if resource.get("resourceType") == "Bundle":
        entries = convert(resource, _Bundle).entry
        bundled = {entry.full_url: entry.resource for entry in entries}
        for entry in entries:
            yield from _resource(entry.resource, bundled, message)
    elif resource.get("resourceType") == "Observation":
        yield from _observation(convert(resource, _Observation), bundled, message)


def _observation(
    observation: _Observation, bundled: _Resources, message: Message
) -> Iterator[Reading]:
    if observation.status in _VOID_STATUSES:
        return
    subject = (
        _identity(observation.subject, observation, bundled)
        or _identity(observation.device, observation, bundled)
        or message.stream_from_key()
    )
    time = _time(observation, message)
    panel = _coding(observation.code).code
    for part in (observation, *observation.component):
        if part.modifier_extension:
            raise BadMessageError("malformed", "a `modifierExtension` may change what values mean")
        coding = _coding(part.code)
        name = f"{subject}/{panel}" if part is observation else f"{subject}/{panel}/{coding.code}"
        labels = {"subject": subject, "code": coding.code, "display": coding.display}
        if quantity := part.value_quantity:
            value = math.nan if quantity.comparator else parse_value(quantity.value)
            yield _stream(name, labels, quantity), time, value
        elif part.value_sampled_data:
            yield from _samples(part.value_sampled_data, name, labels, time)
        elif part.value_integer is not None:
            yield _stream(name, labels, _Quantity()), time, parse_value(part.value_integer)


def _samples(
    sampled: _SampledData, name: str, labels: dict[str, str], start: int
) -> Iterator[Reading]:
    data, dimensions = sampled.data.split(), sampled.dimensions
    if len(data) % dimensions:
        detail = f"{len(data)} samples do not divide into {quote(dimensions)} dimensions"
        raise BadMessageError("malformed", detail)
    origin = parse_value(sampled.origin.value)
    for dimension in range(dimensions if data else 0):
        stream = _stream(f"{name}/{dimension}" if dimensions > 1 else name, labels, sampled.origin)
        for step, datum in enumerate(data[dimension::dimensions]):
            value = math.nan if datum in _NO_SAMPLE else parse_value(datum)
            time = shifted(start, step * sampled.period * 1000)
            yield stream, time, origin + sampled.factor * value


def _stream(name: str, labels: dict[str, str], quantity: _Quantity) -> Stream:
    """The unit is in the name, so that a switch from °C to °F is not taken for a fever."""
    unit = {"unit": quantity.code or quantity.unit}
    return Stream(tagged_name(name, sorted_labels(unit)), sorted_labels(labels | unit))


def _coding(concept: _Concept) -> _Coding:
    """One coding, LOINC if there is one, whatever order they come in."""
    coded = [coding for coding in concept.coding if coding.code]
    if coded:
        best = min(coded, key=lambda coding: (coding.system != _LOINC, coding.system, coding.code))
        return _Coding(code=best.code, display=best.display or concept.text)
    if concept.text:
        return _Coding(code=concept.text)
    raise BadMessageError("no_stream", "a `code` has neither a coding nor text")


def _identity(reference: _Reference | None, observation: _Observation, bundled: _Resources) -> str:
    """`#1` and `urn:uuid:...` mean nothing beyond their message, so name what they point to."""
    if reference is None:
        return ""
    link = reference.reference.partition("/_history/")[0]
    if link.startswith("#"):
        targets = (each for each in observation.contained if each.get("id") == link[1:])
        link = _first_identifier(next(targets, {}))
    elif link.startswith("urn:") and (target := bundled.get(link)):
        by_id = f"{target.get('resourceType')}/{target['id']}" if target.get("id") else link
        link = _first_identifier(target) or by_id
    return link or _token(reference.identifier)


def _first_identifier(resource: dict[str, Any]) -> str:
    identifiers = resource.get("identifier")
    if not (identifiers and isinstance(identifiers, list)):
        return ""
    return _token(convert(identifiers[0], _Identifier))


def _token(identifier: _Identifier | None) -> str:
    if identifier is None or not identifier.value:
        return ""
    return f"{identifier.system}|{identifier.value}" if identifier.system else identifier.value


def _time(observation: _Observation, message: Message) -> int:
    period = observation.effective_period or _Period()
    text = (
        observation.effective_date_time
        or observation.effective_instant
        or period.start
        or period.end
        or observation.issued
    )
    if _YEAR_OR_MONTH.fullmatch(text):
        text = f"{text}-01-01"[:10]
    return from_rfc3339(text) if text else message.time
