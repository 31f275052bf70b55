"""What the figures should be at 10,000 entities, and how they may grow."""

from federation import show

# A figure, the one that it is divided by, and the least and the most that the result may be.
TARGETS: list[tuple[str, str | None, float | None, float | None]] = [
    ("pyFF build s", "build s", 8, None),
    ("build MB", "pyFF build MB", None, 0.2),
    ("change s", None, None, 1),
    ("pyFF build s", "change s", 20, None),
    ("MDQ/s", "nginx MDQ/s", 0.8, None),
    ("MDQ/s", "pyFF MDQ/s", 100, None),
    ("304/s", "nginx 304/s", 0.8, None),
    ("import s", "pyFF build s", None, 1),
    ("upstream s", "xmlsec1 s", None, 2),
    ("server MB", None, None, 500),
    ("server MB at the end", "server MB halfway", None, 1.1),
    ("flooded download s", "download s", None, 1.25),
    ("dearest shape s", None, None, 2),
    ("dearest shape MB", None, None, 300),
]
GROWING = ["build s", "build MB", "import s", "import MB", "signed s", "change s", "start s", "server MB", "peak MB"]


def verdict(what: str, value: float, least: float | None, most: float | None) -> None:
    is_met = (least is None or value >= least) and (most is None or value <= most)
    bound = f"at most {most:g}" if least is None else f"at least {least:g}"
    show(what, f"{value:<9.2f}{bound:<15}{'met' if is_met else 'NOT MET'}")


def judge(figures: dict[str, float]) -> None:
    print("\ntargets")
    for name, divisor, least, most in TARGETS:
        if name in figures and divisor is None:
            verdict(name, figures[name], least, most)
        elif name in figures and divisor is not None and divisor in figures:
            verdict(f"{name} ÷ {divisor}", figures[name] / figures[divisor], least, most)


def judge_growth(small: dict[str, float], large: dict[str, float]) -> None:
    factor = large["entities"] / small["entities"]
    print(f"\ngrowth, for {factor:.3g} times the entities")
    for name in filter(large.__contains__, GROWING):
        verdict(name, large[name] / small[name], None, round(1.2 * factor, 1))
