"""Runs the entrants of each race in turn, and reports their speeds as ratios to the first."""

import platform
import time
from pathlib import Path

import numpy as np
import pytest
import scipy

from quasifit._core import kernels

RACES = {}  # title: {entrant: (seconds for each fit, share of fits at the lowest cost)}
NOTES = []


def pytest_addoption(parser):
    parser.addoption("--chart", help="where to save a chart of the results")


@pytest.fixture
def notes():
    return NOTES


@pytest.fixture
def race(benchmark):
    """race(title, {name: function}, costs). Each function returns its fits, of which it may do
    only the first few, and `costs` turns those into their costs. `judged()` says which of those few
    must reach the lowest.

    Every round runs all the entrants, so that a change in the machine's load falls on all alike.
    """

    def run(title, entrants, costs=np.atleast_1d, rounds=5, judged=None, tolerance=1e-6):
        seconds, outputs = dict.fromkeys(entrants, np.inf), {}

        def one_round():
            for name, function in entrants.items():
                start = time.perf_counter()
                outputs[name] = function()
                seconds[name] = min(seconds[name], time.perf_counter() - start)

        benchmark.pedantic(one_round, rounds=rounds)
        found = {name: costs(output) for name, output in outputs.items()}
        shared = min(map(len, found.values()))
        lowest = np.fmin.reduce([cost[:shared] for cost in found.values()])
        which = slice(None) if judged is None else judged()
        RACES[title] = benchmark.extra_info["entrants"] = {
            name: (
                seconds[name] / len(cost),
                np.mean((cost[:shared] <= lowest * (1 + tolerance) + 1e-12)[which]),
            )
            for name, cost in found.items()
        }
        # From rough starts either side may find the better of two minima.
        shares = {name: share for name, (_, share) in RACES[title].items()}
        least = 0.99 if judged is None else shares["SciPy"] - 0.015
        assert all(share >= least for name, share in shares.items() if "quasifit" in name)

    return run


def ratios(entrants):
    first = next(iter(entrants.values()))[0]
    return {name: (first / seconds, share) for name, (seconds, share) in entrants.items()}


def shown(ratio):
    return f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def pytest_terminal_summary(terminalreporter, config):
    write = terminalreporter.write_line
    write(f"{processor()}, {kernels.current()} kernels, Python {platform.python_version()}, "
          f"NumPy {np.__version__}, SciPy {scipy.__version__}")  # fmt: skip
    write("Speed as a multiple of each race's first entrant; in brackets, the share of fits that")
    write("reached the lowest cost, if not all did.")
    for title, entrants in RACES.items():
        cells = [
            f"{name} {shown(ratio)}" + (f" ({share:.1%})" if share < 1 else "")
            for name, (ratio, share) in ratios(entrants).items()
        ]
        write(f"{title}: {'; '.join(cells)}")
    for note in NOTES:
        write(note)
    if config.getoption("--chart") and RACES:
        draw(config.getoption("--chart"))


def draw(path):
    from matplotlib.figure import Figure

    races = {title: ratios(entrants) for title, entrants in RACES.items() if "," in title}
    figure = Figure((9, 1.6 + 0.27 * len(races)), layout="constrained")
    ax = figure.subplots()
    names = list(dict.fromkeys(name for race in races.values() for name in list(race)[1:]))
    styles = {"quasifit": ("C3", "o"), "quasifit, 2 threads": ("C3", "D")}
    peers = iter(zip(["C0", "C2", "C4", "C5", "C9", "C8"], "sv^P*X", strict=True))
    for name in sorted(names, key=lambda name: name not in styles):
        colour, marker = styles.get(name) or next(peers)
        points = [(race[name][0], k) for k, race in enumerate(races.values()) if name in race]
        ax.scatter(*zip(*points, strict=True), c=colour, marker=marker, label=name, zorder=3)
    ax.axvline(1, color="0.3")
    ax.set_yticks(range(len(races)), races)
    ax.set(xscale="log", xlabel="speed as a multiple of SciPy's; further right is faster")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.invert_yaxis()
    ax.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
