"""Measures metaseal, beside pyFF where that can do the same."""

import argparse
import os
import tempfile
from pathlib import Path

import build
import portal
from federation import Bench

PARTS = {"build": build.measure, "portal": portal.measure}


def main() -> None:
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument("entities", nargs="?", type=Path, help="a folder of real entities (default: generated ones)")
    parser.add_argument("--only", action="append", choices=PARTS, help="one part; may be repeated (default: all)")
    parser.add_argument("--count", type=int, default=10_000, help="entities in the feed (default: 10000)")
    parser.add_argument("--runs", type=int, default=3, help="runs of each, of which the median counts (default: 3)")
    parser.add_argument("--target", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.target.resolve(), Path(folder), options.count, options.runs)
        size = bench.prepare(options.entities)
        print(f"{options.count} entities, {size / 2**20:.0f} MB, RSA-3072, {os.cpu_count()} cores")
        for name in options.only or PARTS:
            print(f"\n{name}", flush=True)
            PARTS[name](bench)


if __name__ == "__main__":
    main()
