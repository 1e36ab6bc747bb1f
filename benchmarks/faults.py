"""The long fault run: workers killed at random under load, against an undisturbed run."""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from streamcp.simulation import Simulation
from tests.support.broker import any_broker
from tests.support.faults import Load, kill_at_random
from tests.support.scene import Scene


def identities(by_stream):
    return Counter((event["id"], event["status"]) for s in by_stream.values() for event in s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 kills")
    parser.add_argument("--kills", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    kills, started = 10 if args.quick else args.kills, time.monotonic()
    with (
        any_broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        Scene(broker.bootstrap, Path(folder), partitions=6) as scene,
    ):
        scene.configure(kafka={"snapshot_interval": "2s"})
        with Load(scene, Simulation(200), readings_per_second=50, per_message=10) as load:
            kill_at_random(scene, kills, args.seed, workers=3)
        scene.catch_up()
        found, expected = scene.events(), load.expected()
        written = len(scene.read(scene.alerts, isolation_level="read_uncommitted"))
    got, wanted = identities(found), identities(expected)
    different = sum(found.get(name) != expected.get(name) for name in found | expected)
    print(f"{kills} kills in {time.monotonic() - started:.0f} s, over {200 * load.sent:,} readings")
    print(f"{got.total():,} events committed, and {written - got.total():,} written but aborted")
    print(f"{(wanted - got).total()} lost, {(got - wanted).total()} repeated or unexpected")
    print(f"{different} streams whose events differ in any field or in order")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
