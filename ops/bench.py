"""Builds and signs one feed with metaseal and with pyFF, and compares time and memory."""

import argparse
import itertools
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

MD = b"urn:oasis:names:tc:SAML:2.0:metadata"
ENTITY = re.compile(rb"<((?:[\w.-]+:)?)EntityDescriptor\s.*</\1EntityDescriptor>", re.DOTALL)
# What would clash between copies or expire, and what could hide the real start tag.
NOT_COPIED = re.compile(
    rb"""<!--.*?-->|<((?:[\w.-]+:)?)Signature\b.*?</\1Signature>|\s(?:ID|validUntil)=(["']).*?\2""", re.DOTALL
)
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


def copies(folder: Path, count: int) -> bytes:
    """An aggregate of the folder's entities, taken in turn, each copy with its own entityID."""
    found = (ENTITY.search(NOT_COPIED.sub(b"", file.read_bytes())) for file in sorted(folder.rglob("*.xml")))
    originals = [match[0] for match in found if match]
    if not originals:
        sys.exit(f"{folder} holds no entity in UTF-8")
    entities = (
        re.sub(rb"""(\sentityID=(["']).*?)\2""", rb"\1/%d\2" % number, entity, count=1)
        for number, entity in zip(range(count), itertools.cycle(originals))
    )
    return b'<md:EntitiesDescriptor xmlns:md="%s">\n%s\n</md:EntitiesDescriptor>\n' % (MD, b"\n".join(entities))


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


def main() -> None:
    parser = argparse.ArgumentParser(prog="ops/bench", description=__doc__)
    parser.add_argument("entities", nargs="?", type=Path, help="a folder of real entities (default: generated ones)")
    parser.add_argument("--count", type=int, default=10_000, help="entities in the feed (default: 10000)")
    parser.add_argument("--runs", type=int, default=3, help="runs of each, of which the median counts (default: 3)")
    parser.add_argument("--target", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    metaseal = str(options.target.resolve() / "release/metaseal")
    build = "build --skip-invalid --key key.pem --cert cert.pem -o out.xml in.xml"
    commands = {"metaseal": [metaseal, *build.split()]}
    for major in (2, 3):
        venv = options.target.resolve() / f"pyff-{major}"
        version = next(venv.glob("lib/*/site-packages/py[fF][fF]-*-info")).stem.split("-")[1]
        commands[f"pyFF {version}"] = [str(venv / "bin/pyff"), "pipeline.yml"]

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        if options.entities:
            aggregate = copies(options.entities, options.count)
        else:
            aggregate = subprocess.check_output([metaseal, "sample", "--count", str(options.count)])
        (work / "in.xml").write_bytes(aggregate)
        (work / "pipeline.yml").write_text(PIPELINE)
        key = "openssl req -x509 -newkey rsa:3072 -nodes -subj /CN=bench -keyout key.pem -out cert.pem"
        subprocess.run(key.split(), cwd=work, capture_output=True, check=True)
        print(f"{options.count} entities, {len(aggregate) / 2**20:.0f} MB, RSA-3072, {os.cpu_count()} cores")
        rounds = [{name: run_once(command, work) for name, command in commands.items()} for _ in range(options.runs)]

    print(f"{'':<12}{'seconds':>9}{'peak MB':>9}{'entities':>10}")
    medians = {}
    for name in commands:
        seconds = statistics.median(one[name].seconds for one in rounds)
        medians[name] = Figures(seconds, max(one[name].megabytes for one in rounds), rounds[0][name].entities)
        print(f"{name:<12}{seconds:>9.2f}{medians[name].megabytes:>9.0f}{medians[name].entities:>10}")
    ours = medians.pop("metaseal")
    theirs = min(medians.values())
    speed, memory = theirs.seconds / ours.seconds, ours.megabytes / theirs.megabytes
    print(f"metaseal is {speed:.1f} times as fast as the faster pyFF, in {memory:.0%} of its memory")


if __name__ == "__main__":
    main()
