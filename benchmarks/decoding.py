"""CPU time to decode each format, beside the standard library's `json.loads` on native messages."""

import argparse
import json
import time

import numpy as np

from benchmarks.producers import producers
from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.readings import Records
from tests.support.messages import START, as_fetched
from tests.support.registry import FakeRegistry

READINGS = 10_000
ROUNDS_TO_LEARN = 4


def batch(producer, second):
    size = READINGS // producer.readings
    values = np.random.default_rng(second).normal(70, 1, size).round(2).tolist()
    payloads = [producer.payload(n, START + second, value) for n, value in enumerate(values)]
    keys = [f"pump-{n}".encode() for n in range(size)]
    return as_fetched(Records(keys, payloads, np.arange(size), np.full(size, START * 10**6)))


def least_microseconds(repeats, work, *arguments):
    """For a reading."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        spent.append(time.process_time() - start)
    return min(spent) * 1e6 / READINGS


def load_each(payloads):
    for payload in payloads:
        json.loads(payload)


def row(producer, repeats):
    decoder = decoder_for(FormatOptions(**producer.options))
    rounds = [batch(producer, second) for second in range(ROUNDS_TO_LEARN)]
    first = sum(least_microseconds(1, decoder.decode, records) for records in rounds)
    records = batch(producer, ROUNDS_TO_LEARN)
    readings, rejects = decoder.decode(records)
    assert (len(readings), rejects) == (READINGS, [])
    parsed = least_microseconds(3, decoder.parser.parse_each, records, range(len(records)))
    return least_microseconds(repeats, decoder.decode, records), parsed, first


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 5 if parser.parse_args().quick else 20
    with FakeRegistry() as registry:
        cases = producers(registry)
        native = batch(cases["native"], 0)
        decoder_for(FormatOptions()).decode(native)  # loads the kernels
        peer = least_microseconds(repeats, load_each, list(native.values))
        print(f"json.loads alone takes {peer:.2f} µs a native message.\n")
        print(
            "| format | µs a reading | against `json.loads` | by the parser | first four, in all |"
        )
        print("|---|---|---|---|---|")
        for title, producer in cases.items():
            cost, parsed, first = row(producer, repeats)
            print(f"| {title} | {cost:.2f} | {cost / peer:.2f}× | {parsed:.1f} | {first:.0f} |")


if __name__ == "__main__":
    main()
