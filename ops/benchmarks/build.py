"""Builds and signs one feed with metaseal and with pyFF, and compares time and memory."""

import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from federation import Bench

PIPELINE = """\
- load:
  - in.xml
- select
- finalize:
    Name: urn:example:feed
    cacheDuration: PT1H
    validUntil: P14D
- sign:
    key: key.pem
    cert: cert.pem
- publish:
    output: ./out.xml
    update_store: false
"""


class Figures(NamedTuple):
    seconds: float
    megabytes: float
    entities: int


def run_once(command: list[str], work: Path) -> Figures:
    """Times the command, then has xmlsec1 verify what it wrote."""
    output = work / "out.xml"
    output.unlink(missing_ok=True)
    start = time.perf_counter()
    # GNU time, because a child of this large process would start with its memory on the books.
    timed = ["/usr/bin/time", "--format=%M", "--output=memory", *command]
    run = subprocess.run(timed, cwd=work, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    if run.returncode or not output.exists():
        sys.exit(f"{command[0]} failed:\n{run.stderr[-2000:]}")
    verify = "xmlsec1 --verify --id-attr:ID EntitiesDescriptor --enabled-key-data key-name --pubkey-cert-pem cert.pem"
    subprocess.run([*verify.split(), "out.xml"], cwd=work, capture_output=True, check=True)
    return Figures(seconds, int((work / "memory").read_text()) / 1024, output.read_bytes().count(b' entityID="'))


def measure(bench: Bench) -> None:
    build = "build --skip-invalid --key key.pem --cert cert.pem -o out.xml in.xml"
    commands = {"metaseal": [bench.metaseal, *build.split()]}
    for major in (2, 3) if bench.with_pyff else ():
        venv = bench.target / f"pyff-{major}"
        version = next(venv.glob("lib/*/site-packages/py[fF][fF]-*-info")).stem.split("-")[1]
        commands[f"pyFF {version}"] = [str(venv / "bin/pyff"), "pipeline.yml"]
    (bench.work / "pipeline.yml").write_text(PIPELINE)
    rounds = [{name: run_once(command, bench.work) for name, command in commands.items()} for _ in range(bench.runs)]

    print(f"{'':<12}{'seconds':>9}{'peak MB':>9}{'entities':>10}")
    medians = {}
    for name in commands:
        seconds = statistics.median(one[name].seconds for one in rounds)
        medians[name] = Figures(seconds, max(one[name].megabytes for one in rounds), rounds[0][name].entities)
        print(f"{name:<12}{seconds:>9.2f}{medians[name].megabytes:>9.0f}{medians[name].entities:>10}")
    ours = medians.pop("metaseal")
    if not medians:
        return
    theirs = min(medians.values())
    speed, memory = theirs.seconds / ours.seconds, ours.megabytes / theirs.megabytes
    print(f"metaseal is {speed:.1f} times as fast as the faster pyFF, in {memory:.0%} of its memory")
