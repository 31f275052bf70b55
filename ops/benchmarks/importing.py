"""The first import into a new registry, which holds only the entities of the demonstration."""

import shutil
import statistics
import time

from federation import Bench, ask, settle, show, until


def first_import(bench: Bench, folder: str, url: str) -> tuple[float, float]:
    """The seconds until the aggregate is served, and the command's peak in MB."""
    feed = f"{url}/feeds/all.xml"
    settle(url)
    before, start = ask(feed, method="HEAD")[0]["ETag"], time.perf_counter()
    _, size = bench.timed([bench.metaseal, "import", "--data-dir", folder, "--org", "All", "--skip-invalid", "in.xml"])
    until(lambda: ask(feed, method="HEAD")[0]["ETag"] != before)
    return time.perf_counter() - start, size


def one_run(bench: Bench) -> tuple[float, float]:
    with bench.serve("imported", "--demo") as server:
        figures = first_import(bench, "imported", server.url)
    shutil.rmtree(bench.work / "imported")
    return figures


def measure(bench: Bench) -> None:
    times, sizes = zip(*(one_run(bench) for _ in range(bench.runs)), strict=True)
    served = statistics.median(times)
    show("first import, until the aggregate is served", f"{served:.1f} s, from {min(times):.1f} to {max(times):.1f}")
    show("the command's memory", f"{max(sizes):.0f} MB")
    bench.figures |= {"import s": served, "import MB": max(sizes)}
