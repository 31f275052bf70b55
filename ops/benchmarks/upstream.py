"""Fetches an upstream again with 1% of its entities changed, beside xmlsec1 verifying the same file."""

import itertools
import json
import os
import re
import statistics
import time

from federation import Bench, ask, settle, show, until


def write(bench: Bench, edition: int) -> None:
    def vary(entity: re.Match[bytes]) -> bytes:
        mark = rb"\1/%d" % edition
        return entity[0] if next(count) % 100 else re.sub(rb'( Location="[^"]*)', mark, entity[0], count=1)

    count = itertools.count()
    changed = re.sub(rb'(?s)entityID=.*? Location="[^"]*', vary, (bench.work / "in.xml").read_bytes())
    (bench.work / "changed.xml").write_bytes(changed)
    bench.run(
        *["build", "--skip-invalid", "--key", "key.pem", "--cert", "cert.pem", "-o", "web/feed.xml", "changed.xml"]
    )


def measure(bench: Bench) -> None:
    (bench.work / "web").mkdir()
    write(bench, 0)
    os.environ["METASEAL_FETCH_ALLOW"] = "127.0.0.1/32"
    # The fetch is timed alone, so the key may be one that signs the first copy's MDQ documents quickly.
    os.environ["METASEAL_SIGNING_NEW_KEY"] = "ec-p256"
    with bench.nginx("web") as nginx, bench.serve("downstream") as server:
        bench.run(*f"source add --data-dir downstream --kind upstream --cert cert.pem {nginx}/feed.xml".split())
        bench.run("job", "run", "fetch", "--data-dir", "downstream")
        token = bench.run("token", "create", "--operator", "--data-dir", "downstream").decode().strip()
        source, operator = f"{server.url}/api/v1/sources/1", {"Authorization": f"Bearer {token}"}

        def digest() -> str:
            return str(json.loads(ask(source, operator)[1])["digest"])

        def fetch() -> float:
            before, start = digest(), time.perf_counter()
            ask(f"{source}/fetch", operator, b"")
            until(lambda: digest() != before)
            return time.perf_counter() - start

        rounds = []
        for edition in range(1, bench.runs + 1):
            write(bench, edition)
            settle(server.url)
            rounds.append((bench.xmlsec1("web/feed.xml"), fetch()))
            settle(server.url)
    theirs, ours = (statistics.median(column) for column in zip(*rounds, strict=True))
    bench.figures |= {"upstream s": ours, "xmlsec1 s": theirs}
    show("an upstream with 1% changed, until it is stored", f"{ours:.2f} s; xmlsec1 {theirs:.2f} s")
    del os.environ["METASEAL_FETCH_ALLOW"], os.environ["METASEAL_SIGNING_NEW_KEY"]
