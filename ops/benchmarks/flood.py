"""Times consumers' requests while checks and uploads come in far faster than they are allowed."""

import http.client
import re
import statistics
import subprocess
import sys
import time

from federation import Bench, ask, settle, show

# Two senders of ten connections, each of which pauses for 20 ms: up to 1,000 requests a second.
SCRIPT = """\
wrk.method, wrk.body = "POST", io.open("entity.xml"):read("*a")
local threads = {}
refused = 0
function setup(thread) threads[#threads + 1] = thread end
function delay() return 20 end
function response(status) if status == 429 then refused = refused + 1 end end
function done(summary) print("sent " .. summary.requests .. " refused " .. threads[1]:get("refused")) end
"""
SECONDS = 5


def median_time(url: str, path: str) -> float:
    connection, times = http.client.HTTPConnection(url.removeprefix("http://")), []
    end = time.perf_counter() + SECONDS / 2
    while (start := time.perf_counter()) < end:
        connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
        answer = connection.getresponse()
        if answer.status != 200 or not answer.read():
            sys.exit(f"{path} answered {answer.status}")
        times.append(time.perf_counter() - start)
    connection.close()
    return statistics.median(times)


def one_round(bench: Bench, url: str, paths: list[str], authorization: str) -> list[float]:
    """The seconds for each path before the flood and in it, then the flood's rate and its refused share."""
    wrk = ["wrk", "-t1", "-c10", f"-d{SECONDS + 2}s", "-s", "flood.lua"]
    settle(url)
    quiet = [median_time(url, path) for path in paths]
    senders = [
        subprocess.Popen([*wrk, *arguments], cwd=bench.work, stdout=subprocess.PIPE, text=True)
        for arguments in (
            [f"{url}/api/v1/check"],
            ["-H", f"Authorization: {authorization}", f"{url}/api/v1/submissions"],
        )
    ]
    time.sleep(1.5)
    flooded = [median_time(url, path) for path in paths]
    counts = [re.findall(r"sent (\d+) refused (\d+)", sender.communicate()[0])[0] for sender in senders]
    sent, refused = (sum(map(int, column)) for column in zip(*counts, strict=True))
    return [*quiet, *flooded, sent / (SECONDS + 2), refused / sent]


def measure(bench: Bench, url: str, document: str, entity: bytes, authorization: str) -> None:
    (bench.work / "flood.lua").write_text(SCRIPT)
    (bench.work / "entity.xml").write_bytes(entity)
    paths = ["/feeds/all.xml", document]
    size = len(ask(url + paths[0], {"Accept-Encoding": "gzip"})[1]) / 2**20
    rounds = [one_round(bench, url, paths, authorization) for _ in range(bench.runs)]
    feed, mdq, flooded_feed, flooded_mdq, rate, refused = map(statistics.median, zip(*rounds, strict=True))
    show("a flood of checks and uploads", f"{rate:.0f}/s, of which {refused:.0%} get 429")
    show(f"  the feed, gzipped to {size:.0f} MB", f"{1000 * feed:.2f} ms; in the flood {1000 * flooded_feed:.2f} ms")
    show("  an MDQ document", f"{1000 * mdq:.2f} ms; in the flood {1000 * flooded_mdq:.2f} ms")
    bench.figures |= {"download s": feed, "flooded download s": flooded_feed}
