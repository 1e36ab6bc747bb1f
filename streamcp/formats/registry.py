"""A client for the few Schema Registry calls that reading needs."""

import base64
import ssl
from http.client import HTTPException
from urllib.parse import quote as escape
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, Request
from uuid import UUID

import msgspec

from streamcp.errors import UserError
from streamcp.formats.message import BadMessageError, RegistryUnavailableError
from streamcp.formats.options import Registry

SchemaId = int | UUID

_TIMEOUT_SECONDS = 5
_LONGEST_ANSWER = 16 * 2**20
_NO_SUCH_SUBJECT_VERSION_OR_SCHEMA = (40401, 40402, 40403)


class Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class RegistryClient:
    """Only the registry's own "there is no such schema" blames a message. All else is an outage."""

    def __init__(self, registry: Registry) -> None:
        self._url = registry.url
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if registry.username is not None:
            credentials = f"{registry.username}:{_password(registry)}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
        # No handler for redirects, which would take the credentials elsewhere.
        self._opener = OpenerDirector()
        for handler in (ProxyHandler(), HTTPHandler(), HTTPSHandler(context=_trust(registry))):
            self._opener.add_handler(handler)

    def schema(self, schema_id: SchemaId) -> Registered:
        kind = "ids" if isinstance(schema_id, int) else "guids"
        status, body = self._get(f"/schemas/{kind}/{schema_id}")
        if kind == "guids" and status == 404 and self._get("/schemas/types")[0] == 200:
            # The registry is up, and either lacks this GUID or is too old to have any.
            raise BadMessageError("unknown_schema", f"the registry has no schema {schema_id}")
        return self._interpret(status, body, f"schema {schema_id}")

    def referenced(self, reference: Reference) -> Registered:
        subject = escape(reference.subject, safe="")
        answer = self._get(f"/subjects/{subject}/versions/{reference.version}?deleted=true")
        return self._interpret(*answer, f"version {reference.version} of the subject {subject}")

    def _get(self, path: str) -> tuple[int, bytes]:
        request = Request(self._url + path, headers=self._headers)
        try:
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                return response.status, response.read(_LONGEST_ANSWER)
        except (OSError, UnicodeError) as error:
            raise self._outage(f"cannot be reached ({getattr(error, 'reason', error)})") from None
        except HTTPException:
            raise self._outage("sent a broken answer") from None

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


def _password(registry: Registry) -> str:
    if registry.password_file is None:
        return registry.password.get_secret_value() if registry.password else ""
    try:
        return registry.password_file.read_text("utf-8").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "not UTF-8 text")
        raise UserError(f"cannot read registry.password_file: {cause}") from None


def _trust(registry: Registry) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=registry.ca_file)
    except OSError as error:
        raise UserError(f"cannot load registry.ca_file {registry.ca_file}: {error}") from None
