"""A client for the few Schema Registry calls that reading needs."""

import re
from urllib.parse import quote as escape
from urllib.parse import urlencode

import msgspec

from streamcp.errors import UserError
from streamcp.formats.message import BadMessageError, RegistryUnavailableError, SchemaId
from streamcp.formats.options import Registry
from streamcp.http_client import HttpClient, NoResponseError, Trust, basic_authorization

_TIMEOUT_SECONDS = 5
_LONGEST_ANSWER = 16 * 2**20
_NO_SUCH_SUBJECT_VERSION_OR_SCHEMA = (40401, 40402, 40403)
_BASE64 = re.compile(r"[\w+/=\s]*")


class Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int
    name: str = ""


class Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None
    id: int | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class RegistryClient:
    """Only the registry's own "there is no such schema" blames a message. All else is an outage."""

    def __init__(self, registry: Registry) -> None:
        self._url = registry.url
        self._subject = registry.subject
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if registry.username is not None:
            credentials = f"{registry.username}:{_password(registry)}".encode()
            self._headers |= basic_authorization(credentials)
        trust = Trust(registry.ca_file, registry.strict_tls, "registry.")
        self._client = HttpClient(self._url, _TIMEOUT_SECONDS, trust)

    def fetch(self, schema_id: SchemaId, subject: str) -> tuple[Registered, dict[str, Registered]]:
        """A schema, and by name all that it refers to, each after what that refers to.

        Ids are counted within a context, which the registry finds by the subject.
        """
        subject = self._subject or subject
        schema = self._by_id(schema_id, subject)
        references: dict[str, Registered] = {}
        seen: set[Reference] = set()

        def follow(referrer: Registered) -> None:
            for reference in referrer.references or ():
                if reference not in seen:
                    seen.add(reference)
                    follow(found := self._referenced(reference, subject))
                    references[reference.name or reference.subject] = found

        follow(schema)
        return schema, references

    def _by_id(self, schema_id: SchemaId, subject: str) -> Registered:
        kind = "ids" if isinstance(schema_id, int) else "guids"
        path = f"/schemas/{kind}/{schema_id}"
        status, body = self._get(path, subject=(subject_sent := subject))
        if status == 404 and subject and not _context_of(subject):
            subject_sent = ""  # producers may name subjects after their records
            status, body = self._get(path)
        if kind == "guids" and status == 404 and self._get("/schemas/types")[0] == 200:
            # The registry is up, and either lacks this GUID or is too old to have any.
            raise BadMessageError("unknown_schema", f"the registry has no schema {schema_id}")
        if status == 404 and b'"Schema not found"' in body and self._may_be_hidden(subject):
            raise self._outage(
                f"has no schema {schema_id} that this user may read, and shows no subject "
                f"{subject}; grant it Read on that subject, or name another in registry.subject"
            )
        schema = self._interpret(status, body, f"schema {schema_id}")
        if schema.schema_type == "PROTOBUF":
            answer = self._get(path, subject=subject_sent, format="serialized")
            schema = self._interpret(*answer, f"schema {schema_id}")
            if not _BASE64.fullmatch(schema.schema):
                raise self._outage("gives Protobuf schemas only as text, not format=serialized")
        return schema

    def _may_be_hidden(self, subject: str) -> bool:
        """Karapace denies a schema in the words that it has for one that does not exist.

        It also lists only the subjects that the user may read, which tells the two apart.
        """
        if "Authorization" not in self._headers:
            return False
        try:
            listed = msgspec.json.decode(self._get("/subjects")[1], type=list[str])
        except ValueError:
            return True
        is_a_prefix = subject == _context_of(subject)
        return not any(one.startswith(subject) if is_a_prefix else one == subject for one in listed)

    def _referenced(self, reference: Reference, referrer: str) -> Registered:
        subject = reference.subject
        if not _context_of(subject):
            subject = _context_of(referrer) + subject
        path = f"/subjects/{escape(subject, safe='')}/versions/{reference.version}"
        wanted = f"version {reference.version} of the subject {escape(subject)}"
        status, body = self._get(path, deleted="true")
        if status == 404 and "Authorization" in self._headers:
            # A schema in use keeps its references from being deleted, so this one is hidden.
            raise self._outage(f"does not show {wanted}; grant this user Read on it")
        found = self._interpret(status, body, wanted)
        is_text = found.schema_type == "PROTOBUF" and found.id is not None
        return self._by_id(found.id or 0, subject) if is_text else found

    def _get(self, path: str, **query: str) -> tuple[int, bytes]:
        if given := {key: text for key, text in query.items() if text}:
            path += "?" + urlencode(given)
        url = self._url + path
        try:
            answer = self._client.send("GET", url, self._headers, most_bytes=_LONGEST_ANSWER)
        except NoResponseError as error:
            raise self._outage(f"cannot be reached ({error})") from None
        return answer.status, answer.body

    def _interpret(self, status: int, body: bytes, wanted: str) -> Registered:
        if status in (401, 403):
            raise self._outage(f"refused access (HTTP {status}); check its username and password")
        try:
            if status == 200:
                return msgspec.json.decode(body, type=Registered)
            code = msgspec.json.decode(body, type=_Refusal).error_code
        except (ValueError, RecursionError):
            code = None
        if status == 404 and code in _NO_SUCH_SUBJECT_VERSION_OR_SCHEMA:
            raise BadMessageError("unknown_schema", f"the registry has no {wanted}")
        raise self._outage(f"answered HTTP {status} instead of {wanted}")

    def _outage(self, what: str) -> RegistryUnavailableError:
        return RegistryUnavailableError(f"the Schema Registry at {self._url} {what}")


def _context_of(subject: str) -> str:
    context = re.match(r":\.[^:]*:", subject)
    return context[0] if context else ""


def _password(registry: Registry) -> str:
    if registry.password_file is None:
        return registry.password.get_secret_value() if registry.password else ""
    try:
        return registry.password_file.read_text("utf-8").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "not UTF-8 text")
        raise UserError(f"cannot read registry.password_file: {cause}") from None
