"""FHIR R4 Observations in JSON, alone or in a Bundle."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from streamcp.formats.fields.documents import convert
from streamcp.formats.fields.json_slots import Path
from streamcp.formats.fields.slots import Role, Slot
from streamcp.formats.fields.times import from_rfc3339, shifted
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    parse_value,
    quote,
    sorted_labels,
    tagged_name,
    unless_all_are_text,
)
from streamcp.formats.parsers.base import JsonDocumentParser

_LOINC = "http://loinc.org"
# The codes of FHIR's vital signs profiles, beside which an Observation may have narrower ones.
_VITAL_SIGNS = frozenset({
    "9279-1", "8867-4", "2708-6", "8310-5", "8302-2", "9843-4", "29463-7", "39156-5", "85354-9",
    "8480-6", "8462-4", "85353-1",
})  # fmt: skip
_MOST_CODES = 16
_NUMBERS = frozenset({"valueQuantity", "valueInteger", "valueSampledData"})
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
    code: _Concept = field(default_factory=_Concept)
    value_quantity: _Quantity | None = None
    value_integer: Any = None
    value_sampled_data: _SampledData | None = None
    modifier_extension: tuple[Any, ...] = ()


class _Observation(_Component):
    status: str = ""
    subject: _Reference | None = None
    device: _Reference | None = None
    body_site: _Concept | None = None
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
_READ = {"resourceType", "entry", *_Observation.__struct_encode_fields__}
# Such a reference makes another entry's address, id and identifier part of a stream's name.
_REFERS_WITHIN = re.compile(rb'"reference"\s*+:\s*+"urn:|\\u00')


class FhirParser(JsonDocumentParser):
    shape = dict[str, Any]
    has_slots = True

    def slots(self, payload: bytes) -> Iterable[Slot]:
        may_read_all = _REFERS_WITHIN.search(payload)
        return [s for s in super().slots(payload) if not (may_read_all and s.role is Role.UNREAD)]

    def role_of(self, path: Path) -> Role | None:
        match path:
            case ("entry", _, "resource", *inner) if inner:
                return self.role_of(tuple(inner))
            case ("entry", _, other, *_) if other != "resource":
                return Role.UNREAD
            case ("valueQuantity", "value") | ("component", _, "valueQuantity", "value"):
                return Role.VALUE
            case ("effectiveDateTime" | "effectiveInstant" | "issued",):
                return Role.TIME
            case ("effectivePeriod", "start" | "end"):
                return Role.TIME
        return None if path[0] in _READ else Role.UNREAD

    def parse_document(self, document: dict[str, Any], message: Message) -> Iterator[Reading]:
        kind = document.get("resourceType")
        if kind not in ("Observation", "Bundle"):
            detail = f"`resourceType` is {quote(kind)}, not Observation or Bundle"
            raise BadMessageError("malformed", detail)
        return self._resource(document, {}, message)

    def select(self, document: object) -> object:
        return document  # `where` is for each Observation

    def _resource(
        self, resource: dict[str, Any], bundled: _Resources, message: Message
    ) -> Iterator[Reading]:
        kind = resource.get("resourceType")
        if kind == "Bundle":
            entries = convert(resource, _Bundle).entry
            bundled = {entry.full_url: entry.resource for entry in entries}
            yield from unless_all_are_text(
                self._resource(entry.resource, bundled, message) for entry in entries
            )
        elif kind == "Observation" and _may_have_numbers(resource) and self.where.holds(resource):
            yield from self._observation(convert(resource, _Observation), bundled, message)

    def _observation(
        self, observation: _Observation, bundled: _Resources, message: Message
    ) -> Iterator[Reading]:
        if observation.status in _VOID_STATUSES:
            return
        subject = (
            _identity(observation.subject, observation, bundled)
            or _identity(observation.device, observation, bundled)
            or message.stream_from_key()
        )
        time = _time(observation, message)
        panel = f"{subject}/{_codes(observation.code)['code']}"
        tags = {}
        if "device" in self.options.name_by:
            tags["device"] = _identity(observation.device, observation, bundled)
        site = observation.body_site
        if "bodySite" in self.options.name_by and site and _has_a_name(site):
            tags["bodySite"] = _codes(site)["code"]
        for part in (observation, *observation.component):
            quantity, sampled = part.value_quantity, part.value_sampled_data
            has_number = quantity or sampled or part.value_integer is not None
            if part.modifier_extension and (has_number or part is observation):
                detail = "a `modifierExtension` may change what values mean"
                raise BadMessageError("malformed", detail)
            if not has_number:
                continue
            labels = {"subject": subject} | _codes(part.code)
            name = panel if part is observation else f"{panel}/{labels['code']}"
            if sampled:
                yield from _samples(sampled, name, labels, tags | _unit(sampled.origin), time)
            elif quantity:
                value = math.nan if quantity.comparator else parse_value(quantity.value)
                yield _stream(name, labels, tags | _unit(quantity)), time, value
            else:
                yield _stream(name, labels, tags), time, parse_value(part.value_integer)


def _may_have_numbers(observation: dict[str, Any]) -> bool:
    """Nothing else about an Observation of text matters, however it is written."""
    components = observation.get("component", [])
    parts = [observation, *components] if isinstance(components, list) else [components]
    return any(not isinstance(part, dict) or _NUMBERS & part.keys() for part in parts)


def _samples(
    sampled: _SampledData, name: str, labels: dict[str, str], tags: dict[str, str], start: int
) -> Iterator[Reading]:
    data, dimensions = sampled.data.split(), sampled.dimensions
    if len(data) % dimensions:
        detail = f"{len(data)} samples do not divide into {quote(dimensions)} dimensions"
        raise BadMessageError("malformed", detail)
    origin = parse_value(sampled.origin.value)
    for dimension in range(dimensions if data else 0):
        stream = _stream(f"{name}/{dimension}" if dimensions > 1 else name, labels, tags)
        for step, datum in enumerate(data[dimension::dimensions]):
            value = math.nan if datum in _NO_SAMPLE else parse_value(datum)
            time = shifted(start, step * sampled.period * 1000)
            yield stream, time, origin + sampled.factor * value


def _stream(name: str, labels: dict[str, str], tags: dict[str, str]) -> StreamId:
    return StreamId(tagged_name(name, sorted_labels(tags)), sorted_labels(labels | tags))


def _unit(quantity: _Quantity) -> dict[str, str]:
    """It is in the name, so that a switch from °C to °F is not taken for a fever."""
    return {"unit": quantity.code or quantity.unit}


def _has_a_name(concept: _Concept) -> bool:
    return bool(concept.text) or any(coding.code for coding in concept.coding)


def _codes(concept: _Concept) -> dict[str, str]:
    """The labels of a concept, whatever order its codings come in."""
    if not _has_a_name(concept):
        raise BadMessageError("no_stream", "a `code` has neither a coding nor text")
    coded = sorted(
        (coding for coding in concept.coding if coding.code),
        key=lambda c: (c.system != _LOINC, c.code not in _VITAL_SIGNS, c.system, c.code),
    )
    if not coded:
        return {"code": concept.text}
    code, *others = dict.fromkeys(coding.code for coding in coded[:_MOST_CODES])
    return {
        "code": code,
        "display": coded[0].display or concept.text,
        "code_aliases": ",".join(others),
    }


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
