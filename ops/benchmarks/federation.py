"""The entities and the key that every part of the benchmark uses, and a registry to put them in."""

import itertools
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

MD = b"urn:oasis:names:tc:SAML:2.0:metadata"
ENTITY = re.compile(rb"<((?:[\w.-]+:)?)EntityDescriptor\s.*</\1EntityDescriptor>", re.DOTALL)
# What would clash between copies or expire, and what could hide the real start tag.
NOT_COPIED = re.compile(
    rb"""<!--.*?-->|<((?:[\w.-]+:)?)Signature\b.*?</\1Signature>|\s(?:ID|validUntil)=(["']).*?\2""", re.DOTALL
)


@dataclass
class Server:
    process: "subprocess.Popen[str]"
    url: str
    banner: str


@dataclass
class Bench:
    target: Path
    work: Path
    count: int
    runs: int

    @property
    def metaseal(self) -> str:
        return str(self.target / "release/metaseal")

    def prepare(self, entities: Path | None) -> int:
        """Writes in.xml, key.pem and cert.pem, and gives the size of the first."""
        aggregate = copies(entities, self.count) if entities else self.run("sample", "--count", str(self.count))
        key = "openssl req -x509 -newkey rsa:3072 -nodes -subj /CN=bench -keyout key.pem -out cert.pem"
        subprocess.run(key.split(), cwd=self.work, capture_output=True, check=True)
        return (self.work / "in.xml").write_bytes(aggregate)

    def run(self, *arguments: str) -> bytes:
        run = subprocess.run([self.metaseal, *arguments], cwd=self.work, capture_output=True, check=False)
        if run.returncode:
            sys.exit(f"metaseal {' '.join(arguments)} failed:\n{run.stderr[-2000:].decode()}")
        return run.stdout

    @contextmanager
    def serve(self, folder: str, *flags: str) -> Iterator[Server]:
        command = [self.metaseal, "serve", "--data-dir", folder, "--listen", "127.0.0.1:0", *flags]
        with (self.work / "log").open("a") as log:
            process = subprocess.Popen(command, cwd=self.work, stdout=subprocess.PIPE, stderr=log, text=True)
        try:
            banner = "".join(itertools.takewhile(lambda line: "data folder" not in line, process.stdout or []))
            if not banner:
                sys.exit((self.work / "log").read_text())
            yield Server(process, banner.split()[4], banner)
        finally:
            process.terminate()
            process.wait()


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
