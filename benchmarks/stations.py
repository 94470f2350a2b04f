"""Twenty simulated stations, each a process in real time, feed one influxd. Every point is read back."""

import contextlib
import subprocess
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.tools import PMU, print_table
from tests.support.servers import Influxd, WebServer

STATIONS, SECONDS, SAG_EVERY_S = 20, 60, 10
START = datetime(2025, 3, 1, tzinfo=UTC)


def frequency(number: int) -> float:
    return 49.9 + number / 100


def start(number: int, url: str, *more: str) -> subprocess.Popen[bytes]:
    scenario = Path(f"{number}.toml")
    scenario.write_text(
        f"sample_rate = 1600\nstart_utc = {START.isoformat()}\nfrequency = {frequency(number)}\nsnr_db = 70\n"
        f"repeat_every = {SAG_EVERY_S}\nsag = [{{ start = {1 + number / 4}, duration = 0.2, level_pu = 0.5 }}]"
    )
    options = ("--headless", "--duration", str(SECONDS), "--influx", url, "--set", f"stream.station=Site {number}")
    return subprocess.Popen(
        [*PMU, "monitor", f"sim:{scenario}", *options, *more], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def bytes_a_second() -> int:
    with WebServer() as server:
        start(0, server.url, "--speed", "max").wait()
    return round(sum(len(body) for _, _, body in server.requests) / SECONDS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        size = bytes_a_second()
        with Influxd() as database:
            processes = [start(number, database.url) for number in range(STATIONS)]
            failed = sum(process.wait() != 0 for process in processes)
            seconds, events = (database.query(f"SELECT * FROM {name}") for name in ("pmu", "pmu_event"))
    first = int(START.timestamp())
    expected = {(f"Site {number}", (first + second) * 10**9) for number in range(STATIONS) for second in range(SECONDS)}
    planted = {
        (f"Site {number}", round(first + lap + 1 + number / 4, 2))
        for number in range(STATIONS)
        for lap in range(0, SECONDS, SAG_EVERY_S)
    }
    found = {(row["station"], round(row["time"] / 1e9 * 4) / 4) for row in events if row["stage"] == "end"}
    read = {(row["station"], row["time"]) for row in seconds}
    error = max(abs(row["frequency"] - frequency(int(row["station"].split()[1]))) for row in seconds)
    rows = [
        ["Measure", "Result"],
        ["Stations, and those that failed", f"{STATIONS}, {failed}"],
        ["Seconds due, read back, and others", f"{len(expected)}, {len(expected & read)}, {len(read - expected)}"],
        [
            "Events planted, read back, and others",
            f"{len(planted)}, {len(planted & found)}, {len(events) - len(planted & found)}",
        ],
        ["Largest error of a second's frequency (mHz)", 1e3 * error],
        ["Line protocol from one station (bytes a second)", size],
    ]
    print_table(f"{STATIONS} stations for {SECONDS} s", rows)
