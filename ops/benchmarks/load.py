"""Requests a second, by wrk on the same machine."""

import re
import statistics
import subprocess
import sys

from federation import Bench, ask, free_port, show, until

SCRIPT = """\
local requests = {}
function init()
  for path in io.lines("paths") do requests[#requests + 1] = wrk.format("GET", path) end
end
function request() return requests[math.random(#requests)] end
"""
PYFF = """\
- when update:
  - load:
    - out/feeds/all.xml
  - break
- when request:
  - select
  - pipe:
    - when accept application/xml:
      - first
      - finalize:
          cacheDuration: PT1H
          validUntil: P14D
      - sign:
          key: key.pem
          cert: cert.pem
      - emit application/xml
      - break
"""
# With this pyFF 2's signing library reads the key once. Reading it for each request takes 130 ms.
PYFF_APPLICATION = """\
import contextlib, functools
with contextlib.suppress(ModuleNotFoundError):
    import xmlsec.crypto
    xmlsec.crypto._load_keyspec = functools.cache(xmlsec.crypto._load_keyspec)
from pyff.wsgi import app
"""


def rate(bench: Bench, url: str, paths: list[str], header: str = "Accept: application/xml") -> float:
    (bench.work / "paths").write_text("\n".join(paths))
    (bench.work / "load.lua").write_text(SCRIPT)
    command = ["wrk", "-t1", "-c32", "-d3s", "--timeout", "30s", "-s", "load.lua", "-H", header, url]
    report = subprocess.run(command, cwd=bench.work, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report:
        sys.exit(report)
    return float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])


def pyff_rate(bench: Bench, major: int, names: list[str]) -> float:
    port, paths = free_port(), [f"/entities/{name}" for name in names]
    (bench.work / "mdq.yml").write_text(PYFF)
    (bench.work / "mdq.py").write_text(PYFF_APPLICATION)
    settings = ["PYFF_PIPELINE=mdq.yml", "PYFF_UPDATE_FREQUENCY=3600", "PYFF_LOGLEVEL=ERROR", f"HOME={bench.work}"]
    server = [
        str(bench.target / f"pyff-{major}/bin/gunicorn"),
        "--workers=1",
        "--threads=4",
        f"--bind=127.0.0.1:{port}",
    ]
    process = bench.daemon(port, ["env", *settings, *server, "--timeout=600", "mdq:app"])
    try:
        url = f"http://127.0.0.1:{port}"
        until(lambda: b"Signature" in ask(url + paths[0], {"Accept": "application/xml"})[1])
        return rate(bench, url, paths)
    finally:
        process.terminate()
        process.wait()


def measure(bench: Bench, url: str) -> None:
    bench.run("export", "--data-dir", "served", "out")
    files = (bench.work / "out/mdq/all/entities").glob("{sha1}*")
    names = [file.name.replace("{", "%7B").replace("}", "%7D") for file in files]
    documents, feed = [f"/mdq/all/entities/{name}" for name in names], "/feeds/all.xml"

    def conditional(server: str) -> float:
        return rate(bench, server, [feed], f"If-None-Match: {ask(server + feed, method='HEAD')[0]['ETag']}")

    with bench.nginx("out") as nginx:
        for what, run in ("MDQ", lambda server: rate(bench, server, documents)), ("304", conditional):
            rounds = [(run(url), run(nginx)) for _ in range(bench.runs)]
            ours, theirs = (statistics.median(column) for column in zip(*rounds, strict=True))
            bench.figures |= {f"{what}/s": ours, f"nginx {what}/s": theirs}
            show(what, f"{ours:.0f}/s; nginx {theirs:.0f}/s")
    rates = [pyff_rate(bench, major, names) for major in (2, 3)]
    bench.figures["pyFF MDQ/s"] = max(rates)
    show("MDQ by pyFF 2 and 3", f"{rates[0]:.0f}/s and {rates[1]:.0f}/s")
