"""Builds and signs one feed with metaseal and with pyFF, and compares time and memory."""

import statistics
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


def run_once(command: list[str], bench: Bench) -> Figures:
    """Times the command, then has xmlsec1 verify what it wrote."""
    output = bench.work / "out.xml"
    output.unlink(missing_ok=True)
    seconds, megabytes = bench.timed(command)
    bench.xmlsec1(output.name)
    return Figures(seconds, megabytes, output.read_bytes().count(b' entityID="'))


def measure(bench: Bench) -> None:
    build = "build --skip-invalid --key key.pem --cert cert.pem -o out.xml in.xml"
    commands = {"metaseal": [bench.metaseal, *build.split()]}
    for major in (2, 3) if bench.with_peers else ():
        venv = bench.target / f"pyff-{major}"
        version = next(venv.glob("lib/*/site-packages/py[fF][fF]-*-info")).stem.split("-")[1]
        commands[f"pyFF {version}"] = [str(venv / "bin/pyff"), "pipeline.yml"]
    (bench.work / "pipeline.yml").write_text(PIPELINE)
    rounds = [{name: run_once(command, bench) for name, command in commands.items()} for _ in range(bench.runs)]

    print(f"{'':<12}{'seconds':>9}{'peak MB':>9}{'entities':>10}")
    medians = {}
    for name in commands:
        seconds = statistics.median(one[name].seconds for one in rounds)
        medians[name] = Figures(seconds, max(one[name].megabytes for one in rounds), rounds[0][name].entities)
        print(f"{name:<12}{seconds:>9.2f}{medians[name].megabytes:>9.0f}{medians[name].entities:>10}")
    bench.figures["build s"], bench.figures["build MB"], _ = medians.pop("metaseal")
    if medians:
        bench.figures["pyFF build s"], bench.figures["pyFF build MB"], _ = min(medians.values())
