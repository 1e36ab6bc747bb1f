"""Seconds until a command has done its job, beside an interpreter that does nothing."""

import argparse
import subprocess
import sys
import time

COMMANDS = {
    "python -c pass": ["-c", "pass"],
    "streamcp --help": ["-m", "streamcp", "--help"],
    "streamcp demo, from start to exit": ["-m", "streamcp", "demo", "--port=0", "--duration=0"],
}


def seconds(arguments):
    started = time.monotonic()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.monotonic() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="best of 2, not of 7")
    repeats = 2 if parser.parse_args().quick else 7
    best = {name: min(seconds(a) for _ in range(repeats)) for name, a in COMMANDS.items()}
    for name, elapsed in best.items():
        print(f"{name}: {elapsed:.2f} s, {elapsed / best['python -c pass']:.0f}×")


if __name__ == "__main__":
    main()
