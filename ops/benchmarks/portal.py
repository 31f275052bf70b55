"""Times the pages that read the whole registry."""

import json
import statistics
import time
import urllib.request

from federation import Bench

PAGES = ["/entities", "/entities?page=150", "/entities?q=univ", "/entities?q=nothing+like+it", "/dashboard"]
REQUESTS = 40


def measure(bench: Bench) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with bench.serve("portal", "--demo") as server:
        bench.run("import", "--data-dir", "portal", "--org", "All", "--skip-invalid", "in.xml")
        bench.run("publish", "--data-dir", "portal")
        link = next(line for line in server.banner.splitlines() if "as operator" in line).split()[-1]
        session = json.load(opener.open(link.replace("/links/", "/api/v1/links/"), b"{}"))["session"]["secret"]
        opener.addheaders = [("Cookie", f"metaseal-session={session}")]
        print(f"{'':<32}{'median ms':>10}{'worst ms':>10}")
        for path in PAGES:
            times = []
            for _ in range(REQUESTS):
                start = time.perf_counter()
                with opener.open(server.url + path) as answer:
                    answer.read()
                times.append(1000 * (time.perf_counter() - start))
                if answer.url != server.url + path:
                    raise SystemExit(f"{path} led to {answer.url}")
            print(f"{path:<32}{statistics.median(times):>10.0f}{max(times):>10.0f}")
