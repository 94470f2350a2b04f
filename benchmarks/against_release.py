"""Speed beside a release, which is taken from git: `blocks`, `analyze` and `start`. The two take turns."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.tools import PMU, RELEASE, ROOT, print_table, unpack_release

Rows = list[list[object]]
# It runs in each tree, so it may use only what is public. It prints microseconds for each report.
TIMING = """
import time, numpy as np, estimators
t = np.arange(60 * 6400)[:, None] / 6400
volts = 325 * np.cos(2 * np.pi * (50.03 * t - np.arange(3) / 3)) + np.random.default_rng(0).normal(0, 0.23, (len(t), 3))
for size in (len(t), 128):
    blocks, times = np.split(volts, len(t) // size), []
    for _ in range(10):
        stream, began = estimators.create("pm-class", 6400, 50), time.thread_time()
        count = sum(len(stream.process(block)) for block in blocks)
        times.append((time.thread_time() - began) / count)
    print(1e6 * min(times))
"""
QUIET = """
frequency = 50.02
snr_db = 60
repeat_every = 600
harmonic = [{ order = 5, level_pu = 0.02 }]
modulation = [{ kind = "frequency", depth = 0.02, frequency = 0.01 }]
sag = [{ start = 100, duration = 0.2, level_pu = 0.6 }]
"""
# An installed program has its bytecode.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def output_of(tree: Path, *command: object) -> str:
    words = list(map(str, command))
    return subprocess.run(words, cwd=tree, env=ENVIRONMENT, capture_output=True, text=True, check=True).stdout


def in_turns(release: Path, names: list[str], measure: Callable[[Path], list[float]], turns: int) -> Rows:
    then, now = np.min([[measure(release), measure(ROOT)] for _ in range(turns)], axis=0).tolist()
    return [[name, a, b, b / a] for name, a, b in zip(names, then, now, strict=True)]


def blocks(release: Path, folder: Path) -> Rows:
    def measure(tree: Path) -> list[float]:
        return [float(line) for line in output_of(tree, sys.executable, "-c", TIMING).split()]

    return in_turns(release, ["pm-class, whole record (µs a report)", "pm-class, 20 ms blocks (µs)"], measure, 4)


def analyze(release: Path, folder: Path) -> Rows:
    (quiet := folder / "quiet.toml").write_text(QUIET)
    files = {
        "Half an hour of COMTRADE (s)": ("a.cfg", quiet, 1800),
        "Five minutes of CSV (s)": ("a.csv", quiet, 300),
        "Half an hour of the demo, with five events a minute (s)": ("b.cfg", "demo", 1800),
        "Five minutes of the demo as CSV (s)": ("b.csv", "demo", 300),
    }
    results: dict[str, list[float]] = {}

    def seconds_for(tree: Path, name: str) -> float:
        began = time.monotonic()
        summary = json.loads(output_of(tree, *PMU, "analyze", folder / name, "--json"))
        elapsed = time.monotonic() - began
        found = [summary["reports"], len(summary["events"]), summary["frequency"]["mean"], summary["va_rms"]["mean"]]
        np.testing.assert_allclose(found, results.setdefault(name, found), rtol=1e-6)
        return elapsed

    for name, scenario, seconds in files.values():
        output_of(ROOT, *PMU, "simulate", scenario, folder / name, "--duration", seconds)
    return in_turns(release, list(files), lambda tree: [seconds_for(tree, name) for name, *_ in files.values()], 5)


def start(release: Path, folder: Path) -> Rows:
    def measure(tree: Path) -> list[float]:
        environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        command, began = [*PMU, "monitor", "--headless", "--speed", "max", "--duration", "1"], time.monotonic()
        subprocess.run(command, cwd=tree, env=environment, capture_output=True, check=True)
        return [time.monotonic() - began]

    return in_turns(release, ["The first second of reports, with an empty cache (s)"], measure, 3)


if __name__ == "__main__":
    runs = {"blocks": blocks, "analyze": analyze, "start": start}
    with tempfile.TemporaryDirectory() as scratch:
        unpack_release(old := Path(scratch, "release"))
        rows = [row for chosen in sys.argv[1:] or runs for row in runs[chosen](old, Path(scratch))]
    print_table("The best of several turns", [["Job", f"Release {RELEASE}", "Now", "Share"], *rows])
