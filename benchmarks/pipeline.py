"""What the pipeline adds to detection: CPU time beside a bare fleet, and memory (Linux only)."""

import argparse
import mmap
import multiprocessing
import time
from pathlib import Path

import numpy as np

from streamcp.config.policy import Policy
from streamcp.detection.table import StreamTable, warm_up
from streamcp.pipeline import Pipeline
from streamcp.readings import SECOND, Readings

START = 1_766_000_000
BATCH = 5000
RANDOM = np.random.default_rng(0)


def batches(streams, second, labelled=False):
    """A message for each stream, with fresh strings, as a decoder gives them."""
    for first in range(0, len(streams), BATCH):
        some = streams[first : first + BATCH]
        names = [f"plant/pump-{n}/temp" for n in some]
        labels = [{"line": f"l{n % 20}", "unit": "Cel"} if labelled else {} for n in some]
        order, times = np.arange(len(some)), np.full(len(some), (START + second) * SECOND)
        values = RANDOM.normal(size=len(some)) + 5 * ((np.array(some) + second) // 1000 % 2)
        yield Readings(names, labels, order, times, values, order)


def timed(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


def cost(streams, seconds):
    ignoring = Pipeline(Policy(rules=[{"match": "*", "ignore": True}]))
    pipeline, fleet = Pipeline(Policy()), StreamTable(Policy().defaults)
    rows = np.array([fleet.add(str(n), {}) for n in range(streams)])
    spent = []
    for second in range(seconds + 1):
        for part, each in zip(
            rows.reshape(-1, BATCH), batches(range(streams), second), strict=True
        ):
            whole = timed(pipeline.feed, each, each.time, 0)
            bare = timed(fleet.advance, part, each.time, each.value)
            spent.append((whole, bare, timed(ignoring.feed, each, each.time, 0)))
    whole, bare, ignored = np.mean(spent[streams // BATCH :], axis=0) / BATCH * 1e6
    print(f"{streams:,} streams, a reading a message, µs of CPU a reading")
    print(f"  pipeline {whole:.2f}, bare fleet {bare:.2f}, ratio {whole / bare:.2f}")
    print(f"  a reading that a rule ignores {ignored:.2f}")


def size(streams):
    before, pipeline = resident(), Pipeline(Policy())
    for second in range(pipeline.policy.defaults.window):
        for each in batches(range(streams), second, labelled=second == 0):
            pipeline.feed(each, each.time)
    print(f"{streams:,} streams with full windows and two labels")
    print(f"  {(resident() - before) / streams:,.0f} bytes a stream")
    records = {}
    for name, step in [
        ("overview", pipeline.overview),
        ("snapshot", lambda: records.update(pipeline.snapshot({}))),
        ("restore", lambda: Pipeline.restore(records)),
        ("new settings", lambda: pipeline.reconfigure(Policy(defaults={"min_change": 1}))),
    ]:
        print(f"  {name}: {timed(step) / streams * 1e6:.1f} µs a stream")


def churn(seconds):
    pipeline, sizes = Pipeline(Policy(limits={"idle_timeout": 8})), []
    for second in range(seconds):
        for each in batches(range(100 * second, 100 * second + BATCH), second, labelled=True):
            pipeline.feed(each, each.time)
        if second % 50 == 0:
            for _ in pipeline.snapshot({}):
                pass
        sizes.append(resident() / 2**20)
    print(f"{100 * seconds:,} streams come and go, {len(pipeline):,} at a time")
    # The allocator sometimes keeps a snapshot's freed copies until the next, so one size misleads.
    for title, part in zip(("second", "last"), np.array_split(sizes, 4)[1::2], strict=True):
        print(f"  {part.min():.1f} to {part.max():.1f} MiB in the {title} quarter")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run")
    quick = parser.parse_args().quick
    warm_up()
    for measure, *arguments in [
        (cost, 10_000, 100 if quick else 600),
        (size, 10_000 if quick else 100_000),
        (churn, 300 if quick else 3000),
    ]:
        # A process each, or memory freed by one would hide the growth of the next.
        process = multiprocessing.get_context("fork").Process(target=measure, args=arguments)
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(process.exitcode)


if __name__ == "__main__":
    main()
