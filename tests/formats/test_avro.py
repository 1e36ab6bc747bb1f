import base64
import io
import json
import ssl
import subprocess
import sys
from decimal import Decimal
from uuid import UUID

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from pydantic import ValidationError

from streamcp.errors import UserError
from streamcp.formats.message import RegistryUnavailableError
from streamcp.formats.options import Registry
from tests.support.messages import AVRO_SCHEMA, START, Format, avro_writer, records_of, rows_of
from tests.support.registry import FakeRegistry

READING = {"device": "a", "at": START * 1000, "temp": 71.5}
PATHS = {"stream": "device", "time": "at", "value": "temp"}
ROWS = [("a", 0, 71.5)]


def avro(registry, paths=PATHS, topic="", **access):
    return Format("avro", topic=topic, paths=paths, registry={"url": registry.url, **access})


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def framed(schema_id, datum=b"\0"):
    return b"\0" + schema_id.to_bytes(4) + datum


@pytest.fixture
def message(registry):
    written = avro_writer(registry, AVRO_SCHEMA)(READING)
    registry.requests.clear()
    return written


def test_every_framing(registry, message):
    decoder, headers = avro(registry), []
    in_header = {"schema.id.serializer": header_schema_id_serializer}
    bare = avro_writer(registry, AVRO_SCHEMA, **in_header)(READING, headers)
    assert decoder.rows(message) == ROWS
    assert decoder.rows(bare, headers={0: headers}) == ROWS
    assert decoder.rows(bare, headers={0: [("__value_schema_id", message[:5])]}) == ROWS
    assert decoder.rows(b"\1" + UUID(int=1).bytes + bare) == ROWS


def test_a_schema_is_fetched_once(registry, message):
    decoder = avro(registry)
    assert [decoder.rows(message) for _ in range(3)] == [ROWS] * 3
    assert len(registry.requests) == 1


def test_without_paths_records_have_the_native_fields(registry):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    write = avro_writer(registry, record("R", stream="string", timestamp="long", value=price))
    written = write({"stream": "a", "timestamp": START * 10**9, "value": Decimal("71.50")})
    assert avro(registry, paths=None).rows(written) == ROWS


def test_a_huge_decimal_is_missing(registry):
    registry.register(
        "s", record("R", value={"type": "bytes", "logicalType": "decimal", "precision": 5})
    )
    datum = io.BytesIO()
    fastavro.schemaless_writer(datum, "bytes", b"\x7f" * 1_000_000)
    assert avro(registry, paths=None).rows(framed(1, datum.getvalue())) == [("key", 777, None)]


def test_schemas_may_evolve_and_refer_to_others(registry, message):
    registry.register("shared/place", record("Place", room="string"))
    newer = AVRO_SCHEMA | {"fields": [{"name": "in", "type": "Place"}, *AVRO_SCHEMA["fields"]]}
    references = [SchemaReference("Place", "shared/place", 1)]
    write = avro_writer(registry, Schema(json.dumps(newer | {"name": "R"}), "AVRO", references))
    records = records_of([message, write(READING | {"in": {"room": "1"}}), message])
    assert rows_of(avro(registry).decoder.decode(records).readings) == ROWS * 3


def test_bad_messages(registry, message):
    decoder = avro(registry)
    for payload in (b"", b'{"a": 1}', b"\0\0\0", framed(2**31), message[:-1], message + b"\0"):
        assert decoder.refusal(payload).startswith("malformed")


def test_an_unknown_schema_costs_one_request_a_batch_and_is_not_held_against_it(registry, message):
    decoder = avro(registry)
    _, rejects = decoder.decoder.decode(records_of([framed(2, message[5:])] * 50))
    assert [reject.reason for reject in rejects] == ["unknown_schema"] * 50
    assert len(registry.requests) == 1
    registry.register("later", AVRO_SCHEMA)
    assert decoder.rows(framed(2, message[5:])) == ROWS


@pytest.mark.parametrize("knows_guids", [True, False])
def test_an_unknown_guid_does_not_pass_for_an_outage(registry, knows_guids):
    registry.knows_guids = knows_guids
    assert avro(registry).refusal(b"\1" * 20).startswith("unknown_schema")


@pytest.mark.parametrize(
    ("schema", "fields", "refusal"),
    [
        ("", {"schemaType": "PROTOBUF"}, "'PROTOBUF', not Avro"),
        ('{"type": "nonsense"}', {}, "not valid Avro"),
        (record("Link", next=["null", "Link"]), {}, "can contain itself"),
        ({"type": "array", "items": "null"}, {}, "a list of nothing"),
        ({"type": "array", "items": record("Empty")}, {}, "a list of nothing"),
    ],
)
def test_schemas_that_cannot_be_read_safely(registry, schema, fields, refusal):
    registry.register("s", schema, **fields)
    assert refusal in avro(registry).refusal(framed(1, b"\2" * 500_000))


@pytest.mark.parametrize(
    "failure",
    [
        "hang up",
        (500, {"error_code": 50001}),
        (503, b"<html>"),
        (429, b""),
        (401, {"error_code": 40101}),
        (403, {"error_code": 40301}),
        (404, b"no such route"),
        (404, {"error_code": 404}),
        (200, b"<html>please log in"),
        (302, b""),
    ],
)
def test_an_outage_blames_no_message_and_shows_no_secret(registry, message, failure):
    decoder = avro(registry, username="reader", password="hunter2")
    registry.failure = failure
    for payload in (message, b"\1" * 20):
        with pytest.raises(RegistryUnavailableError, match=registry.url) as outage:
            decoder.rows(payload)
        assert "hunter2" not in f"{outage.value!r} {decoder.options!r}"
    assert all(path.startswith("/schemas/") for path, _ in registry.requests)
    registry.failure = None
    assert decoder.rows(message) == ROWS


def test_a_registry_that_is_down():
    with FakeRegistry() as stopped:
        decoder = avro(stopped)
    with pytest.raises(RegistryUnavailableError, match="cannot be reached"):
        decoder.rows(framed(1))


def test_loopback_is_reached_without_the_proxy(registry, message, monkeypatch):
    with FakeRegistry() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        assert avro(registry).rows(message) == ROWS
    assert not proxy.requests


def test_a_ca_file_without_certificates_is_named(registry, tmp_path):
    (path := tmp_path / "ca.pem").write_text("none")
    with pytest.raises(UserError, match=r"registry\.ca_file: cannot load .*ca\.pem"):
        avro(registry, ca_file=path)


def test_a_password_from_a_file(registry, message, tmp_path):
    path = tmp_path / "password"
    with pytest.raises(UserError, match="password_file: No such file"):
        avro(registry, username="reader", password_file=path)
    path.write_text("hunter2\n")
    assert avro(registry, username="reader", password_file=path).rows(message) == ROWS
    assert registry.requests[0][1] == "Basic " + base64.b64encode(b"reader:hunter2").decode()


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@127.0.0.1", "127.0.0.1:8081", "http://me:hunter2", "file:///hunter2"]
)
def test_a_bad_address_is_refused_without_being_shown(url):
    with pytest.raises(ValidationError) as error:
        Registry(url=url)
    assert "hunter2" not in str(error.value)


def test_tls_is_verified(tmp_path, message):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = (
        "openssl req -x509 -newkey ed25519 -nodes -subj /CN=r -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with FakeRegistry(context) as secure:
        secure.register("s", AVRO_SCHEMA)
        assert avro(secure, ca_file=certificate).rows(message) == ROWS
        with pytest.raises(RegistryUnavailableError, match="certificate verify failed"):
            avro(secure).rows(message)


def test_the_missing_extra_is_named(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "streamcp.formats.parsers.avro", raising=False)
    with pytest.raises(UserError, match=r"'\.\[avro\]"):
        avro(registry)


def test_fields_that_are_not_read_cannot_spoil_a_message(registry):
    plain = record("R", device="string", at="long", temp="double", id="string", until="long")
    datum = io.BytesIO()
    fastavro.schemaless_writer(datum, plain, READING | {"id": "", "until": 2**63 - 1})
    plain["fields"][0]["default"] = None
    plain["fields"][3]["type"] = {"type": "string", "logicalType": "uuid"}
    plain["fields"][4]["type"] = {"type": "long", "logicalType": "timestamp-millis"}
    registry.register("s", plain)
    message = framed(1, datum.getvalue())
    assert avro(registry).rows(message) == ROWS
    assert avro(registry, PATHS | {"time": "until"}).refusal(message).startswith("bad_time")


@pytest.mark.parametrize(
    ("schema", "key", "name"),
    [
        ('"string"', "pump-7", "pump-7"),
        (record("Key", site="string", id="long"), {"site": "north", "id": 7}, "north/7"),
    ],
)
def test_a_key_with_a_schema_names_the_stream(registry, message, schema, key, name):
    key = avro_writer(registry, schema, "key")(key)
    decoder = avro(registry, {"time": "at", "value": "temp"}, topic="plant")
    assert decoder.rows(message, key=key) == [(name, 0, 71.5)]
    assert decoder.rows(message, key=b"text") == [("text", 0, 71.5)]


def test_the_subject_is_sent_so_that_the_registry_can_find_the_context(registry, message):
    assert avro(registry, topic="plant").rows(message) == ROWS
    assert registry.requests[0][0] == "/schemas/ids/1?subject=plant-value"
    assert avro(registry, topic="named-by-record").rows(message) == ROWS

    registry.register(":.north:place", record("Place", room="null"))
    placed = record("R", at="Place", temp="int")
    references = [{"name": "Place", "subject": "place", "version": 1}]
    registry.register(":.north:plant-value", placed, references=references)
    north = avro(registry, {"value": "temp"}, topic="plant", subject=":.north:")
    assert north.rows(framed(3, b"\4")) == [("key", 777, 2)]
    assert north.refusal(message).startswith("unknown_schema")


def test_a_permission_that_karapace_calls_not_found_is_waited_for(registry, message):
    decoder = avro(registry, topic="plant", username="reader", password="hunter2")
    registry.readable = ["other-value"]
    with pytest.raises(RegistryUnavailableError, match="grant it Read"):
        decoder.rows(message)
    registry.readable = ["plant-value"]
    assert decoder.rows(message) == ROWS
    assert decoder.refusal(framed(99)).startswith("unknown_schema")
