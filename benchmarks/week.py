"""Seven days at full speed, with planted events, a disk budget, and 20 kills."""

import contextlib
import csv
import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.tools import PMU, print_table

START = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
KILLS, BUDGET_MB, DOWNTIME_S, EVENT_EVERY_S = 20, 50, 60, 1800
# An event is timed by the one-cycle RMS.
_MATCH_S = 0.03
# As with hardware, the samples are dated by the host's clock, and the recording has a log of that.
_SIGNAL = "sample_rate = 400\nsnr_db = 60\nclock = { error_ppm = 20 }\n"


class Planted(NamedTuple):
    utc: float
    kind: str
    duration: float
    level_pu: float


class Life(NamedTuple):
    start: float
    kept_to: float
    lost_wall_s: float
    memory: list[float]
    largest_mb: float


def plant(length_s: float, chance: random.Random) -> list[Planted]:
    events = []
    for second in range(0, int(length_s) - EVENT_EVERY_S + 1, EVENT_EVERY_S):
        kind, level = chance.choice([("sag", chance.uniform(0.2, 0.85)), ("swell", chance.uniform(1.15, 1.3))])
        events.append(
            Planted(START + second + chance.uniform(1, EVENT_EVERY_S - 5), kind, chance.uniform(0.05, 2), level)
        )
    return events


def megabytes(folder: Path) -> float:
    size = 0
    for path in folder.rglob("*"):
        with contextlib.suppress(OSError):
            size += path.stat().st_size * path.is_file()
    return size / 1e6


def ask(folder: Path, query: str) -> list[tuple]:
    with contextlib.closing(sqlite3.connect(f"file:{folder}/history/history.sqlite?mode=ro", uri=True)) as database:
        return database.execute(query).fetchall()


def live(folder: Path, start: float, kill_at: float, end: float, events: list[Planted], seed: int) -> Life:
    """One process, from the start until it has passed `kill_at`."""
    sags = "".join(
        f"[[sag]]\nstart = {each.utc - start}\nduration = {each.duration}\nlevel_pu = {each.level_pu}\n"
        for each in events
        if start <= each.utc < kill_at + 6 * 3600
    )
    scenario = folder.parent / "week.toml"
    scenario.write_text(f"{_SIGNAL}seed = {seed}\nduration = {end - start}\n{sags}")
    options = {
        "--start-time": datetime.fromtimestamp(start, UTC).isoformat(), "--report-rate": 5, "--speed": "max",
        "--history": folder / "history", "--record": folder / "rec", "--events": folder / "events.csv",
        "--clock": "host",
    }  # fmt: skip
    settings = (f"recording.max_megabytes={BUDGET_MB}", "logs.rotate_daily=true", "service.quiet=true")
    command = [*PMU, "monitor", f"sim:{scenario}", "--headless", *(f"{key}={value}" for key, value in options.items())]
    process = psutil.Popen(
        [*command, *(f"--set={each}" for each in settings)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    memory, largest, reached = [], 0.0, start
    while process.poll() is None and reached < kill_at:
        time.sleep(0.1)
        largest = max(largest, megabytes(folder))
        with contextlib.suppress(sqlite3.Error, TypeError, psutil.Error):
            if (reached := max(ask(folder, "SELECT max(end_utc) FROM runs")[0][0], start)) > start:
                memory.append(process.memory_info().rss / 1e6)
    time.sleep(random.Random(seed).uniform(0, 0.5))
    if process.poll() is None:
        process.kill()
    killed = time.time()
    if process.wait() > 0:
        raise SystemExit(f"The monitor ended with status {process.returncode}.")
    kept_to, written = ask(folder, "SELECT end_utc, written_utc FROM runs ORDER BY id DESC")[0]
    return Life(
        start, kept_to, (killed - written) * bool(process.returncode), [each for each in memory if each], largest
    )


def main(days: float, kills: int) -> None:
    chance, end = random.Random(7), START + days * 86_400
    planted, lives, start = plant(end - START, chance), [], START
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "site")
        folder.mkdir()
        # The last life is the longest, to show what memory does over days.
        for seed, share in enumerate([*((number + chance.random()) / kills * 4 / 7 for number in range(kills)), 2]):
            lives.append(live(folder, start, max(START + share * (end - START), start + 600), end, planted, seed))
            start = int(lives[-1].kept_to) + DOWNTIME_S
        subprocess.run([*PMU, "history", folder / "history", "--events", Path(scratch, "found.csv")], check=True)
        with Path(scratch, "found.csv").open(newline="") as file:
            found = [(datetime.fromisoformat(row["utc"]).timestamp(), row["kind"]) for row in csv.DictReader(file)]
        integrity, final_mb = ask(folder, "PRAGMA integrity_check")[0][0], megabytes(folder)
    due = [each for each in planted if any(life.start <= each.utc < life.kept_to - 1 for life in lives)]
    counts = [sum(kind == each.kind and abs(utc - each.utc) < _MATCH_S for utc, kind in found) for each in due]
    strays = sum(not any(abs(utc - each.utc) < _MATCH_S for each in planted) for utc, _ in found)
    last = lives[-1].memory
    thirds = [last[len(last) * part // 3 : len(last) * (part + 1) // 3] for part in range(3)]
    rows = [
        ["Measure", "Result"],
        ["Kills", sum(life.lost_wall_s > 0 for life in lives)],
        ["Events planted, and those outside the lost time", f"{len(planted)}, {len(due)}"],
        [
            "Found once, missing, doubled, not planted",
            f"{counts.count(1)}, {counts.count(0)}, {sum(count > 1 for count in counts)}, {strays}",
        ],
        ["Longest time from the last commit to a kill (s)", max(life.lost_wall_s for life in lives)],
        [
            f"Median memory in each third of the last run, of {(end - lives[-1].start) / 86_400:.1f} days (MB)",
            ", ".join(f"{statistics.median(each):.0f}" for each in thirds),
        ],
        ["Peak memory in each (MB)", ", ".join(f"{max(each):.0f}" for each in thirds)],
        [
            f"Largest and last size of the folder, under a budget of {BUDGET_MB} (MB)",
            f"{max(life.largest_mb for life in lives):.1f}, {final_mb:.1f}",
        ],
        ["SQLite's integrity check", integrity],
        ["Time taken (s)", round(time.monotonic() - began)],
    ]
    print_table(f"{days:g} days at 400 S/s", rows)


if __name__ == "__main__":
    main(*((float(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else (7, KILLS)))
