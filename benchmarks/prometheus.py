"""A query's history through a worker, beside the time that Prometheus takes to give it."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from streamcp.config import Config
from streamcp.prometheus import Place, Prometheus, Query
from tests.support.broker import any_broker
from tests.support.harness import Harness
from tests.support.receivers import prometheus, store_history

THREE_WEEKS = 21 * 1440


class TimedPrometheus(Prometheus):
    waited = 0.0

    def _ask(self, form):
        started = time.monotonic()
        answer = super()._ask(form)
        self.waited += time.monotonic() - started
        return answer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--hours", type=int, default=12, help="504 for all three weeks")
    parser.add_argument("--quick", dest="hours", action="store_const", const=2)
    args = parser.parse_args()
    minutes, random = 60 * args.hours, np.random.default_rng(0)
    times = (int(time.time()) // 60 * 60 + 60 * np.arange(-minutes, 0)).tolist()
    series = (
        (f'load{{instance="host-{k}"}}', random.normal(50, 1, minutes).round(2).tolist())
        for k in range(args.series)
    )
    with tempfile.TemporaryDirectory() as name:
        store_history(folder := Path(name), times, series)
        with prometheus(folder) as url, any_broker() as broker:
            section = {"url": url, "queries": {"load": "load"}, "history": f"{args.hours + 1}h"}
            section["delay"] = time.time() - times[-1]  # the series end there
            config = Config(prometheus=section)
            server, start = TimedPrometheus(config.prometheus), Place.at_start(60 * minutes + 3600)
            pieces = Query(server, "load", start, config.policy).history()
            readings = sum(int(piece.is_reading.sum()) for piece in pieces)
            seconds, memory = through_a_worker(broker, folder, section, readings)
    whole = seconds * THREE_WEEKS / minutes / 60
    print(f"{readings:,} readings in {seconds:.0f} s, so {whole:.0f} min for three weeks")
    print(f"Prometheus alone: {server.waited:.0f} s, {server.waited / seconds:.0%} of that")
    print("the worker's peak MB in each quarter:", *(f"{each / 2**20:.0f}" for each in memory))


def through_a_worker(broker, folder, section, readings):
    with Harness(broker.bootstrap, folder, options={}) as harness:
        harness.configure(prometheus=section, inputs=[])
        worker, memory = harness.start().await_ready(), [0] * 4
        started = time.monotonic()
        while (done := worker.metric("streamcp_readings_total")) < readings:
            quarter = int(4 * done / readings)
            memory[quarter] = max(memory[quarter], worker.metric("process_resident_memory_bytes"))
            time.sleep(1)
        return time.monotonic() - started, memory


if __name__ == "__main__":
    main()
