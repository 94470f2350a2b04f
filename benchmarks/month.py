"""A month of history: its size, and the time to open it, beside a day. An hour is measured, and then repeated."""

import compileall
import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tools import PMU, ROOT, print_table
from pmu_app.outputs.history import layout
from pmu_app.outputs.history.trend_tables import TrendTables, read_seconds

HOUR_S = 3600
# Noise and slow swings leave no digit that packs for free. There is one sag an hour.
GRID = """
start_utc = 2025-01-01T00:00:00Z
duration = 3600
snr_db = 50
amplitudes_pu = [1, 0.99, 1.01]
harmonic = [{ order = 5, level_pu = 0.03 }]
modulation = [
    { kind = "frequency", depth = 0.03, frequency = 0.011 }, { kind = "amplitude", depth = 0.01, frequency = 0.07 },
]
sag = [{ start = 1000, duration = 0.3, level_pu = 0.6, phases = "A" }]
"""
LOAD = "load = [{ current = 100, lag = 30, harmonic = [{ order = 5, level_pu = 0.2 }] }]"


def repeat(folder: Path, first_hour: int, hours: int) -> None:
    """Each block is packed on its own, so the repeats save nothing."""
    with contextlib.closing(layout.open_to_write(folder)) as database, database:
        start = int(database.execute("SELECT start_utc FROM runs").fetchone()[0])
        hour, tables = read_seconds(database, start, start + HOUR_S), TrendTables(database)
        columns = ", ".join(name for name in layout.EVENT_FIELDS if name != "number")
        (first,) = database.execute("SELECT min(id) FROM events").fetchone()
        for number in range(first_hour, hours):
            shift = number * HOUR_S
            tables.add(hour._replace(starts=hour.starts + np.int64(shift)))
            event = database.execute(
                f"INSERT INTO events (run, utc, end_utc, number, {columns}) "
                f"SELECT run, utc + ?, end_utc + ?, ?, {columns} FROM events WHERE id = ?",
                (shift, shift, number, first),
            ).lastrowid
            database.execute(
                "INSERT INTO waveforms SELECT ?, run, start_ns + ?, rate, time_quality, trigger_s, samples "
                "FROM waveforms WHERE event = ?",
                (event, shift * 10**9, first),
            )
            if layout.has_table(database, "intervals"):
                database.execute(
                    "INSERT INTO intervals SELECT NULL, length, utc + ?, end_utc + ?, names, rows FROM intervals "
                    "WHERE end_utc < ?",
                    (shift, shift, start + HOUR_S + 1),
                )
        database.execute("UPDATE runs SET end_utc = ?", (start + hours * HOUR_S,))


def seconds_of(*arguments: object) -> float:
    """Of the whole command, as the median of seven."""
    found = []
    for _ in range(7):
        began = time.perf_counter()
        subprocess.run([*PMU, *map(str, arguments)], check=True, capture_output=True)
        found.append(time.perf_counter() - began)
    return statistics.median(found)


if __name__ == "__main__":
    # As pip does. Else, with PYTHONDONTWRITEBYTECODE, each start would compile the source again.
    for package in ("calibration", "drivers", "estimators", "pmu_app"):
        compileall.compile_dir(ROOT / package, quiet=1)
    rows: list[list[object]] = [
        ["Channels", "Days", "Size (MB)", "`pmu view --screenshot` (s)", "`pmu history --report` (s)"]
    ]
    for channels, text, options in (
        ("3 voltages", GRID, []),
        ("3 voltages, 3 currents", GRID + LOAD, []),
        ("The same with power quality", GRID + LOAD, ["--power-quality", "--set", "supply.signalling_hz=183.3"]),
    )[-1 if "power-quality" in sys.argv else 0 :]:
        with tempfile.TemporaryDirectory() as scratch:
            folder, scenario = Path(scratch, "history"), Path(scratch, "grid.toml")
            scenario.write_text(text)
            command = [*PMU, "monitor", f"sim:{scenario}", "--headless", "--speed", "max", "--history", str(folder)]
            subprocess.run([*command, *options], check=True, capture_output=True)
            for first_hour, days in ((1, 1), (24, 31)):
                repeat(folder, first_hour, 24 * days)
                size = round(sum(path.stat().st_size for path in folder.iterdir()) / 1e6)
                viewing = seconds_of("view", folder, "--screenshot", Path(scratch, "view.png"))
                report = ("--report", Path(scratch, "r.html"), *["--standard", "en50160"] * bool(options))
                rows.append([channels, days, size, viewing, seconds_of("history", folder, *report)])
    print_table("A history with default settings", rows)
