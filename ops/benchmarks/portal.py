"""Times the pages that read the whole registry."""

import statistics
import time

from federation import ask, show

PAGES = ["/entities", "/entities?page=150", "/entities?q=univ", "/entities?q=nothing+like+it", "/dashboard"]
REQUESTS = 20


def measure(url: str, session: str) -> None:
    for path in PAGES:
        times = []
        for _ in range(REQUESTS):
            start = time.perf_counter()
            _, page = ask(url + path, {"Cookie": f"metaseal-session={session}"})
            times.append(1000 * (time.perf_counter() - start))
            if b"Audit log" not in page:
                raise SystemExit(f"{path} was not shown to the operator")
        show(f"page {path}", f"{statistics.median(times):.0f} ms, at worst {max(times):.0f}")
