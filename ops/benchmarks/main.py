"""Measures metaseal, beside pyFF and nginx where they can do the same."""

import argparse
import os
import tempfile
from pathlib import Path

import build
import serving
import upstream
from federation import Bench

PARTS = {"build": build.measure, "serving": serving.measure, "upstream": upstream.measure}


def main() -> None:
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    source = "a folder of real entities, or an aggregate to take as it is (default: generated entities)"
    parser.add_argument("entities", nargs="?", type=Path, help=source)
    parser.add_argument("--only", action="append", choices=PARTS, help="one part; may be repeated (default: all)")
    parser.add_argument("--count", type=int, default=10_000, help="entities in the feed (default: 10000)")
    parser.add_argument("--runs", type=int, default=3, help="runs of each, of which the median counts (default: 3)")
    parser.add_argument("--publications", type=int, default=200, help="changes under slow downloads (default: 200)")
    parser.add_argument("--no-pyff", action="store_true", help="leave pyFF out, which needs 15 GB for 100,000")
    parser.add_argument("--target", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(options.target.resolve(), Path(folder), options.runs, options.publications, not options.no_pyff)
        aggregate = bench.prepare(options.entities, options.count)
        count = aggregate.count(b"entityID=")
        print(f"{count} entities, {len(aggregate) / 2**20:.0f} MB, RSA-3072, {os.cpu_count()} cores")
        del aggregate
        for name in options.only or PARTS:
            print(f"\n{name}", flush=True)
            PARTS[name](bench)


if __name__ == "__main__":
    main()
