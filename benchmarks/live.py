"""Real-time runs: `window` (10 minutes under full load), `cpu`, `start` and `clients`. Needs a display, or Xvfb."""

import contextlib
import selectors
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.tools import PMU, print_table
from pmu_app.engine.sources import make_source
from pmu_app.jobs.monitor import Monitor
from pmu_app.jobs.run import Request, Run
from pmu_app.settings.model import Settings, WindowSettings
from pmu_app.settings.remembered import Remembered
from pmu_app.settings.setups import Setups
from tests.support.synchrophasor import Client

DAY_S = 86_400
FIRST_PLOT = """
import os, sys
from pmu_app.cli.main import main
from pmu_app.gui.views.trends import TrendView
refresh = TrendView.refresh
def refresh_then_leave(view):
    refresh(view)
    times = view.plots[0].curves[0].getData()[0]
    if times is not None and len(times):
        view.repaint()
        os._exit(0)
TrendView.refresh = refresh_then_leave
sys.exit(main(["--duration", "20"]) or 1)
"""


def window(folder: Path, seconds: int = 600) -> None:
    from PyQt6.QtCore import QEvent, QObject, QTimer

    from pmu_app.gui.main_window import MainWindow
    from pmu_app.gui.pictures import ensure_application

    class FrameCounter(QObject):
        frames, end = 0, 0.0

        def eventFilter(self, watched: Any, event: Any) -> bool:
            # Qt may paint one frame twice, so only a paint of a newer stretch of time counts.
            if event.type() == QEvent.Type.Paint and (end := watched.parent().viewRange()[0][1]) != self.end:
                self.frames, self.end = self.frames + 1, end
            return False

    application, settings = ensure_application(), Settings(sample_rate=50_000)
    source = make_source("sim:feeder", settings).replayed_from(DAY_S * 50_000)
    monitor = Monitor(Setups(Remembered(None)))
    monitor.prepare("sim:feeder", settings, Request(record=folder / "rec", serve="0"))
    main = MainWindow(monitor, WindowSettings())
    monitor.open("sim:feeder", sources=[source])
    main.show()
    source.player.paused = True
    while not main.workspace.panels["Overview"].view:
        application.processEvents()
    run, buffer = main.controller.run, main.controller.buffer
    # The run starts at the second day of the scenario. The first is put into its history here.
    with buffer.lock:
        buffer.start_s = 0
        for store in buffer.trends.series.values():
            level = 50.0 if "frequency" in store.names else 230.0
            for hour in range(24):
                moments = hour * 3600 + np.arange(180_000) / 50
                store.add(np.random.default_rng(hour).normal(level, 0.02, (len(moments), len(store.names))), moments)
    source.player.paused = False
    counter, rows = FrameCounter(), [["Stretch", "Frames a second", "Lost samples", "Output problems"]]
    main.workspace.panels["Overview"].view.trends.plots[0].plot.viewport().installEventFilter(counter)
    with contextlib.closing(Client(run.server.port)) as client:
        client.send(2)
        client.socket.setblocking(False)
        drain = QTimer()
        drain.timeout.connect(lambda: _discard(client))
        drain.start(500)
        for name, span_s in (("Showing 24 h", DAY_S), ("Showing 20 s, after the GUI was blocked for 5 s", 20)):
            main.set_span(span_s)
            counter.frames, began = 0, time.monotonic()
            QTimer.singleShot(seconds * 500, application.exit)
            application.exec()
            rate = counter.frames / (time.monotonic() - began)
            rows.append([name, rate, run.pipeline.health().lost_samples, len(run.pipeline.output_problems)])
            time.sleep(5 * (span_s == DAY_S))
        assert run.server.client_count == 1
    main.close_unasked()
    print_table(
        f"The window for {seconds} s at six channels of 50 kS/s, recording and streaming, with a day of history", rows
    )


def _discard(client: Client) -> None:
    with contextlib.suppress(BlockingIOError):
        client.socket.recv(1 << 20)


def cpu(folder: Path) -> None:
    rows: list[list[object]] = [["Mode", "Share of one core (%)"]]
    for name, options in (("Window", []), ("Headless", ["--headless"])):
        with psutil.Popen(
            [*PMU, "--duration", "22", *options], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            time.sleep(6)
            rows.append([name, process.cpu_percent(15)])
    print_table("sim:demo at 6400 S/s", rows)


def start(folder: Path) -> None:
    rows: list[list[object]] = [["Until", "Seconds, best of 3"]]
    for name, command in (
        ("pmu --help ends", [*PMU, "--help"]),
        ("The first plot", [sys.executable, "-c", FIRST_PLOT]),
    ):
        elapsed = []
        for _ in range(3):
            began = time.monotonic()
            subprocess.run(command, check=True, capture_output=True)
            elapsed.append(time.monotonic() - began)
        rows.append([name, min(elapsed)])
    print_table("Start-up with a warm cache", rows)


def clients(folder: Path, seconds: int = 60) -> None:
    run = Run(make_source("sim:steady", Settings()), Request(seconds, serve="0"))
    device, arrivals = run.source.device, []
    read = device.read

    def timed_read() -> Any:
        block = read()
        arrivals.append((block.end_index, time.monotonic()))
        return block

    device.read = timed_read
    prompt, stalled = [Client(run.server.port) for _ in range(49)], Client(run.server.port, 1024)
    selector, received = selectors.DefaultSelector(), {client: [] for client in prompt}
    for client in (*prompt, stalled):
        client.send(2, 3)
        client.frame()
    for client in prompt:
        selector.register(client.socket, selectors.EVENT_READ, client)
    run.pipeline.start()
    while (ready := selector.select(1)) and not run.pipeline.finished.is_set():
        for key, _ in ready:
            received[key.data].append((len(key.fileobj.recv(1 << 16)), time.monotonic()))
    run.pipeline.stop()
    # A frame has 76 bytes. The first report is at 0.04 s, and each needs 213 more samples to be released.
    ends, arrived = np.array(arrivals).T
    waits, counts = [], []
    for client, parts in received.items():
        frames = np.cumsum([size for size, _ in parts]) // 76
        waits += [
            when - arrived[np.searchsorted(ends, 128 * (count + 1) + 213)]
            for count, (_, when) in zip(frames, parts, strict=True)
            # In the first second, this process loads its compiled code.
            if count > 50
        ]
        counts.append(frames[-1] + len(list(iter(client.frame, b""))))
    print_table("50 loopback clients, one of them stalled", [
        ["Reports", "Fewest frames at a prompt client", "Block to client, median (ms)", "99th percentile (ms)"],
        [run.summary.as_json()["reports"], min(counts), *(1e3 * np.percentile(waits, [50, 99]))],
    ])  # fmt: skip


if __name__ == "__main__":
    runs = {"window": window, "cpu": cpu, "start": start, "clients": clients}
    for chosen in sys.argv[1:] or runs:
        with tempfile.TemporaryDirectory() as scratch:
            runs[chosen](Path(scratch))
