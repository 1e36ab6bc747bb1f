"""CPU time to decode each format, beside the standard library's `json.loads` on native messages."""

import argparse
import json
import time

import numpy as np
from google.protobuf.json_format import MessageToDict

from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.readings import Records
from tests.support.messages import as_fetched, otlp_request, records_of

STREAMS = 10_000
START = 1_766_000_000


def single(n, value):
    return {"stream": f"pump-{n}/temp", "timestamp": START + n + 0.5, "value": value}


def labelled(n, value):
    return single(n, value) | {"labels": {"line": "a", "unit": "Cel"}}


def dated(n, value):
    return single(n, value) | {"timestamp": f"2026-01-01T00:00:{n % 60:02}.500Z"}


def series(n, value):
    times = [START + n + step for step in range(100)]
    return {"stream": f"pump-{n}/temp", "timestamps": times, "values": [value] * 100}


def listed(n, value):
    return [single(n, value) for _ in range(100)]


def nested(n, value):
    return {"device": {"id": f"pump-{n}"}, "ts": START + n, "temp": value}


def line(n, value):
    return f"pump,id={n},site=north temp={value} {(START + n) * 10**9}"


def telegraf(n, value):
    tags = {"id": str(n), "site": "north"}
    return {"name": "pump", "tags": tags, "fields": {"temp": value}, "timestamp": START + n}


def prometheus(n, value):
    labels = {"__name__": "temp", "id": str(n), "site": "north"}
    when = f"2026-01-01T00:00:{n % 60:02}Z"
    return {"name": "temp", "labels": labels, "value": str(value), "timestamp": when}


def senml(n, value):
    return [{"bn": f"pump-{n}/", "bt": START + n, "n": "temp", "u": "Cel", "v": value}]


def fhir(n, value):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": "8867-4"}]},
        "subject": {"reference": f"Patient/{n}"},
        "effectiveDateTime": f"2026-01-01T00:00:{n % 60:02}Z",
        "valueQuantity": {"value": value, "code": "/min"},
    }


def otlp(n, value):
    """A hundred gauges of one source, as the Collector batches them."""
    point = {"time_unix_nano": START * 10**9, "as_double": value}
    metrics = [{"name": f"temp{i}", "gauge": {"data_points": [point]}} for i in range(100)]
    return otlp_request(metrics, {"service.name": f"pump-{n}"})


PATHS = {"stream": "device.id", "time": "ts", "value": "temp"}
# Title, options, how a message is written, messages in a batch.
CASES = [
    ("native", {}, single, STREAMS),
    ("native, with labels", {}, labelled, STREAMS),
    ("native, RFC 3339 times", {}, dated, STREAMS),
    ("native, `values` of 100", {}, series, 500),
    ("native, a list of 100", {}, listed, 200),
    ("json", {"format": "json", "paths": PATHS}, nested, STREAMS),
    ("number", {"format": "number"}, lambda n, value: value, STREAMS),
    ("influx", {"format": "influx"}, line, STREAMS),
    ("telegraf", {"format": "telegraf"}, telegraf, STREAMS),
    ("prometheus", {"format": "prometheus"}, prometheus, STREAMS),
    ("otlp, 100 points", {"format": "otlp"}, lambda *of: otlp(*of).SerializeToString(), 100),
    ("otlp in JSON, 100 points", {"format": "otlp"}, lambda *of: MessageToDict(otlp(*of)), 100),
    ("senml", {"format": "senml"}, senml, STREAMS),
    ("fhir", {"format": "fhir"}, fhir, STREAMS),
]


def batch(write, size):
    values = np.random.default_rng(0).normal(70, 1, size).round(2).tolist()
    messages = [write(n, value) for n, value in enumerate(values)]
    payloads = list(records_of(messages).values)
    keys = [f"pump-{n}".encode() for n in range(size)]
    return as_fetched(Records(keys, payloads, np.arange(size), np.full(size, START * 10**6)))


def least_microseconds(repeats, work, *arguments):
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        spent.append(time.process_time() - start)
    return min(spent) * 1e6


def load_each(payloads):
    for payload in payloads:
        json.loads(payload)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 3 if parser.parse_args().quick else 20
    peer = least_microseconds(repeats, load_each, list(batch(single, STREAMS).values)) / STREAMS
    print(f"json.loads alone takes {peer:.2f} µs a native message.\n")
    print("| format | µs a reading | against `json.loads` |\n|---|---|---|")
    for title, options, write, size in CASES:
        decoder, records = decoder_for(FormatOptions(**options)), batch(write, size)
        readings, rejects = decoder.decode(records)
        assert not rejects
        cost = least_microseconds(repeats, decoder.decode, records) / len(readings)
        print(f"| {title} | {cost:.2f} | {cost / peer:.2f}× |")


if __name__ == "__main__":
    main()
