"""What one new SP costs, imported by the command into a server and a worker in one process."""

import hashlib
import http.client
import re
import shutil
import statistics
import subprocess
import sys
import time
import urllib.parse
from typing import NamedTuple

from federation import Bench, Server, ask, settle, show
from importing import first_import
from processes import megabytes, seconds_of_ended_commands, seconds_of_family

FEED = "/feeds/all.xml"
CHANGES = 9
# Changes that come closer together than a second count as a burst.
PAUSE = 2


class Cost(NamedTuple):
    feed_seconds: float
    mdq_seconds: float
    processor_seconds: float
    pass_seconds: float


def sample_sp(bench: Bench) -> bytes:
    entities = re.findall(rb"(?s)<md:EntityDescriptor.*?</md:EntityDescriptor>", bench.run("sample", "--count", "10"))
    return bytes(next(entity for entity in entities if b"SPSSODescriptor" in entity))


def one_pass(feed: bytes) -> float:
    start = time.perf_counter()
    hashlib.sha256(feed)
    return time.perf_counter() - start


def one_change(bench: Bench, server: Server, entity_id: str, feed: bytes) -> Cost:
    """Times are counted from the start of the command. The processor time includes PostgreSQL's and the command's."""
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"))

    def head(path: str) -> http.client.HTTPResponse:
        connection.request("HEAD", path)
        answer = connection.getresponse()
        answer.read()
        return answer

    def processor_seconds() -> float:
        return seconds_of_family(server.process.pid) + seconds_of_ended_commands()

    pass_seconds = one_pass(feed)
    time.sleep(PAUSE)
    tag = head(FEED).headers["ETag"]
    mdq = f"/mdq/all/entities/{urllib.parse.quote(entity_id, safe='')}"
    feed_seconds = mdq_seconds = 0.0
    spent = processor_seconds()
    start = time.perf_counter()
    arguments = [bench.metaseal, "import", "--data-dir", "changed", "new.xml"]
    with subprocess.Popen(arguments, cwd=bench.work, stdout=subprocess.DEVNULL) as command:
        while not (feed_seconds and mdq_seconds):
            if command.poll() or time.perf_counter() - start > 600:
                sys.exit("the change was not published")
            if not mdq_seconds and head(mdq).status == 200:
                mdq_seconds = time.perf_counter() - start
            if not feed_seconds and head(FEED).headers["ETag"] != tag:
                feed_seconds = time.perf_counter() - start
            time.sleep(0.005)
    connection.close()
    settle(server.url)
    return Cost(feed_seconds, mdq_seconds, processor_seconds() - spent, pass_seconds)


def changes(bench: Bench, server: Server, feed: bytes) -> list[Cost]:
    sp = sample_sp(bench)
    costs = []
    for number in range(CHANGES):
        entity_id = f"https://new-{number}.example.org/sp"
        (bench.work / "new.xml").write_bytes(re.sub(rb'entityID="[^"]*', b'entityID="' + entity_id.encode(), sp))
        costs.append(one_change(bench, server, entity_id, feed))
    served = ask(server.url + FEED)[1]
    if served.count(b'entityID="https://new-') != CHANGES:
        sys.exit("the feed that was served lacks a change")
    return costs


def scheduled_signing(bench: Bench, server: Server) -> float:
    """The seconds until every feed is signed again and has been verified from scratch."""
    start = time.perf_counter()
    bench.run("publish", "--force", "--data-dir", "changed")
    settle(server.url)
    if re.search(rb"^metaseal_feed_verification_failed\S* 1", ask(f"{server.url}/metrics")[1], re.MULTILINE):
        sys.exit("a feed does not verify")
    return time.perf_counter() - start


def measure(bench: Bench) -> None:
    # An EC key only shortens the wait for the first import's MDQ documents. A change needs four signatures.
    with bench.serve("changed", "--demo", key="ec-p256") as server:
        import_seconds, import_size = first_import(bench, "changed", server.url)
        show("first import, until the aggregate is served", f"{import_seconds:.1f} s; the command {import_size:.0f} MB")
        settle(server.url)
        peaks = [megabytes(server.process, "VmHWM")]
        feed = ask(server.url + FEED)[1]
        costs = changes(bench, server, feed)
        peaks.append(megabytes(server.process, "VmHWM"))
        show("a scheduled signing, with the check from scratch", f"{scheduled_signing(bench, server):.1f} s")
        peak = megabytes(server.process, "VmHWM")
    start = time.perf_counter()
    with bench.serve("changed", "--no-worker") as server:
        show("a server's start", f"{time.perf_counter() - start:.1f} s, {megabytes(server.process, 'VmHWM'):.0f} MB")
    shutil.rmtree(bench.work / "changed")

    cost = Cost(*map(statistics.median, zip(*costs, strict=True)))
    worst = Cost(*map(max, zip(*costs, strict=True)))
    size = len(feed) / 2**20
    show("a pass: SHA-256 over the feed `all`", f"{cost.pass_seconds:.3f} s for {size:.0f} MB")
    show("until the feed serves a change, verified", f"{cost.feed_seconds:.2f} s, at worst {worst.feed_seconds:.2f}")
    show("until MDQ serves it", f"{cost.mdq_seconds:.3f} s, at worst {worst.mdq_seconds:.3f}")
    show("processor time, all told", f"{cost.processor_seconds:.2f} s, at worst {worst.processor_seconds:.2f}")
    show("peak memory after the first import, and after the changes", f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB")
    show("peak memory, from the first import on", f"{peak:.0f} MB")
    bench.figures |= {
        "pass s": cost.pass_seconds,
        "change to feed s": cost.feed_seconds,
        "change to MDQ s": cost.mdq_seconds,
        "change processor s": cost.processor_seconds,
        "feed MB": size,
        "one process MB": peak,
    }
