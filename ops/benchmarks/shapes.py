"""Grows each awkward shape tenfold, to just under the limit of 2 MB, and reports what that costs."""

import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

import awkward
from federation import Bench

SIZES = (200_000, 2_000_000)
POLICIES = ("base", "saml2int", "saml2int-2018", "cats", "cats-3.0", "deployment-wg", "fastfed")
CHECK = ["check", *(f"--policy={policy}" for policy in POLICIES)]
BUILD = ["build", "--skip-invalid", "--key=key.pem", "--cert=cert.pem", "-o", "out.xml"]
VERIFY = ["verify", "--cert=cert.pem"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of(bench: Bench, arguments: list[str]) -> Cost:
    """The processor time and the peak memory of a command, which may pass the file or refuse it."""
    timed = ["/usr/bin/time", "--quiet", "--format=%U %S %M", "--output=cost", bench.metaseal, *arguments, "shape.xml"]
    run = subprocess.run(timed, cwd=bench.work, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False)
    if run.returncode not in (0, 1):
        sys.exit(f"metaseal {arguments[0]} ended with status {run.returncode}:\n{run.stderr[-2000:].decode()}")
    user, system, kilobytes = map(float, (bench.work / "cost").read_text().split())
    return Cost(user + system, kilobytes / 1024)


def grow(bench: Bench, name: str, shape: Callable[[int], str], commands: list[list[str]]) -> Cost:
    """Prints the cost of the dearest command at each size, and gives that at the larger."""
    costs = []
    for size in SIZES:
        (bench.work / "shape.xml").write_text(shape(size))
        each = [cost_of(bench, command) for command in commands]
        costs.append(Cost(max(cost.seconds for cost in each), max(cost.megabytes for cost in each)))
    small, large = costs
    # GNU time counts in hundredths of a second.
    growth = large.seconds / max(small.seconds, 0.01)
    print(f"{name:<40}{small.seconds:>9.2f}{large.seconds:>9.2f}{growth:>9.1f}{large.megabytes:>9.0f}", flush=True)
    return large


def measure(bench: Bench) -> None:
    print(f"{'':<40}{'200 kB s':>9}{'2 MB s':>9}{'growth':>9}{'peak MB':>9}")
    unsigned = [CHECK, [*CHECK, "--format=json"], [*CHECK, "--format=sarif"], BUILD]
    costs = [grow(bench, name, shape, unsigned) for name, shape in awkward.UNSIGNED.items()]
    costs += [grow(bench, f"signed: {name}", shape, [VERIFY]) for name, shape in awkward.SIGNED.items()]
    bench.figures["dearest shape s"] = max(cost.seconds for cost in costs)
    bench.figures["dearest shape MB"] = max(cost.megabytes for cost in costs)
