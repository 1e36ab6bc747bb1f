"""A worker's memory over ten minutes in which its streams keep being replaced by new ones."""

import argparse
import time

import numpy as np

from benchmarks.service_load import Sender, stage
from tests.support.broker import any_broker

STREAMS = 10_000
LIFETIME = 20  # seconds, and also the time after which a silent stream is evicted


def second_of_readings(second, random):
    """Ten readings for each live stream, a tenth of which step halfway through their lives."""
    first = second * STREAMS // LIFETIME
    numbers = np.arange(first, first + STREAMS)
    has_stepped = (numbers % 10 == 0) & (numbers < first + STREAMS // 2)
    values = (random.normal(size=(STREAMS, 10)) + 8 * has_stepped[:, None]).round(2)
    for number, row in zip(numbers.tolist(), values.tolist(), strict=True):
        yield f"sensor-{number}".encode(), f'{{"values": {row}}}'.encode()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two minutes")
    seconds = 120 if parser.parse_args().quick else 600
    random = np.random.default_rng(0)
    with any_broker() as broker, stage(broker) as harness:
        harness.configure(limits={"idle_timeout": LIFETIME}, http={"port": 0, "console": True})
        worker, sender = harness.start().await_ready(), Sender(harness)
        print("minute  resident MB (least, most)  streams held  streams seen   events")
        started, resident = time.monotonic(), []
        for second in range(1, seconds + 1):
            time.sleep(max(0, started + second - time.monotonic()))
            sender.send(second_of_readings(second, random))
            resident.append(worker.metric("process_resident_memory_bytes") / 2**20)
            if second % 60 == 0:
                held, events = map(worker.metric, ("streamcp_streams", "streamcp_events_total"))
                seen, last = STREAMS + (second - 1) * STREAMS // LIFETIME, resident[-60:]
                memory = f"{min(last):.0f}, {max(last):.0f}"
                print(
                    f"{second // 60:6} {memory:>26} {held:13,.0f} {seen:13,} {events:8,.0f}",
                    flush=True,
                )
        sender.flush()


if __name__ == "__main__":
    main()
