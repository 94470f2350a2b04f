"""From a report's time stamp to a client's socket, beside a release. A board on a pty sends each millisecond.

Linux only. With a display, the window is measured too.
"""

import contextlib
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
import tty
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tools import PMU, RELEASE, ROOT, print_table, unpack_release
from tests.support.boards import binary_frame, counts
from tests.support.synchrophasor import Client, stamp, stat

RATE, ROWS, SECONDS = 4000, 4, 60


def send(master: int) -> None:
    began = time.monotonic()
    for first in range(0, 10**9, ROWS):
        frame = binary_frame(first, counts(first, ROWS, RATE), RATE)
        time.sleep(max(began + (first + ROWS) / RATE - time.monotonic(), 0))
        with contextlib.suppress(BlockingIOError):
            os.write(master, frame)


def measure(folder: Path, *options: str) -> list[object]:
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    board = multiprocessing.get_context("fork").Process(target=send, args=(master,), daemon=True)
    board.start()
    command = [*PMU, "monitor", f"serial:{os.ttyname(slave)}", "--protocol", "binary", "--baud", "2000000"]
    command += ["--serve", "0", "--duration", str(SECONDS + 10), *options]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as pmu:
        port = next(found[1] for line in pmu.stderr or () if (found := re.search(r"on 127\.0\.0\.1:(\d+)", line)))
        with contextlib.closing(Client(int(port))) as client:
            client.send(2)
            psutil.cpu_times_percent()
            frames = [(frame, time.time()) for frame in iter(client.frame, b"")][-50 * SECONDS :]
    board.kill()
    assert not any(stat(frame) >> 14 for frame, _ in frames)
    waits = 1e3 * np.array([now - stamp(frame) for frame, now in frames])
    return [*np.percentile(waits, [50, 99]), f"{100 * np.mean(waits <= 40):.1f}", psutil.cpu_times_percent().steal]


if __name__ == "__main__":
    rows: list[list[object]] = [["Run", "Median (ms)", "99th percentile (ms)", "Within 40 ms (%)", "Stolen time (%)"]]
    with tempfile.TemporaryDirectory() as scratch:
        if "alone" not in sys.argv:
            unpack_release(Path(scratch))
            rows.append([f"Release {RELEASE}, headless", *measure(Path(scratch), "--headless")])
        rows.append(["Headless", *measure(ROOT, "--headless")])
        rows.append(["Headless, recording", *measure(ROOT, "--headless", "--record", str(Path(scratch, "rec")))])
        if os.environ.get("DISPLAY"):
            rows.append(["With the window", *measure(ROOT)])
    print_table(f"pm-class at 50 reports a second and {RATE} S/s, for {SECONDS} s", rows)
