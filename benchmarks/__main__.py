"""Runs the benchmarks one after another: `make bench`, or `make bench ARGS="--quick service"`."""

import argparse
import subprocess
import sys

USUAL = [
    "taut_string",
    "detection_speed",
    "segment_scaling",
    "pipeline",
    "decoding",
    "files",
    "startup",
    "service",
    "service_formats",
]
ON_REQUEST = [
    "detectors",
    "ablation",
    "paper",
    "console",
    "console_history",
    "report",
    "service_soak",
    "service_faults",
    "faults",
    "prometheus",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {USUAL} (the default) and {ON_REQUEST}")
    parser.add_argument("--quick", action="store_true", help="shorter, noisier runs")
    args = parser.parse_args()
    for name in args.names or USUAL:
        print(f"\n## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * args.quick]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
