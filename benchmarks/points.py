"""Many PMUs in one stream, our parser beside pyc37's, and the cost of several local points.

The parts are `stream`, `parser` and `local`. Name some to run only those. A number gives the stream's seconds.
"""

import math
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil
from pyc37.frame import CommonFrame

import pmu_app
from benchmarks.tools import PMU, ROOT, print_table
from drivers.c37118.frames import Splitter
from drivers.c37118.stream import Arrived, PmuReader
from drivers.c37118.stream import Stream as Reader
from tests.support.other_pmu import OtherPmu, Station, Stream

PMUS, RATE = 50, 60
PHASORS = (*Station().phasors, ("IA", 1, 400, -30), ("IB", 1, 400, -150), ("IC", 1, 400, 90))


def concentrator(count: int) -> Stream:
    """Its frequencies are integers, because pyc37 refuses floats in hertz."""
    stations = [Station(f"Bus {at}", at + 1, 7, at / 2, 60.01, 60, phasors=PHASORS) for at in range(count)]
    return Stream(stations, rate=RATE)


def serve(pipe: Connection) -> None:
    with OtherPmu(concentrator(PMUS)) as pmu:
        pipe.send(pmu.address)
        pipe.recv()


def stream(seconds: int, folder: Path) -> None:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=serve, args=(theirs,), daemon=True).start()
    command = [
        *PMU,
        "monitor",
        ours.recv(),
        "--headless",
        "--duration",
        str(seconds),
        "--history",
        str(folder / "site"),
    ]
    with (
        (folder / "out.txt").open("w") as out,
        psutil.Popen([*command, "--set", "service.quiet=true"], cwd=ROOT, stdout=out, stderr=subprocess.DEVNULL) as pmu,
    ):
        began, samples = time.monotonic(), []
        while time.monotonic() - began < seconds:
            samples.append((time.monotonic(), sum(pmu.cpu_times()[:2]), pmu.memory_info().rss / 1e6))
            time.sleep(1)
    assert pmu.returncode == 0
    counts = np.array(re.findall(r"(\d+) as the source gives them: (\d+) good", (folder / "out.txt").read_text()), int)
    kept = [pmu_app.history(folder / "site", point=f"Bus {at}", interval=1).trends for at in range(1, PMUS)]
    errors = [np.nanmax(np.abs(each["angle_difference_mean"] - at / 2)) for at, each in enumerate(kept, 1)]
    times, used, memory = np.array(samples[10:]).T
    row = {
        "Reports due": PMUS * RATE * seconds,
        "Good": counts[:, 1].sum(),
        "Seconds in each history": min(len(each) for each in kept),
        "Worst angle error (°)": f"{max(errors):.1g}",
        "Processor (% of a core)": 100 * (used[-1] - used[0]) / (times[-1] - times[0]),
        "Memory by thirds (MB)": ", ".join(f"{np.median(each):.0f}" for each in np.array_split(memory, 3)),
    }
    print_table(f"{PMUS} PMUs at {RATE} frames a second for {seconds} s, with a history", [[*row], [*row.values()]])


def parser() -> None:
    rows: list[list[object]] = [["PMUs in a frame", "Ours (frames/s)", "pyc37 (frames/s)", "Ratio"]]
    for count, length in ((1, 6000), (PMUS, 600)):
        source = concentrator(count)
        frames, cfg = source.frames(length), CommonFrame.convert2frame(source.cfg2())

        def ours(source: Stream = source, frames: list[bytes] = frames) -> float:
            """From the bytes to every PMU's numbers, a second's frames at a time."""
            splitter, reader, last = Splitter(), Reader(print), math.nan
            reader.feed(Arrived(source.cfg2(), 0))
            first = reader.configuration
            assert first
            pmus = [PmuReader(reader, first, at, range(len(PHASORS))) for at in range(len(first.pmus))]
            for at in range(0, len(frames), RATE):
                for frame in splitter.feed(b"".join(frames[at : at + RATE])):
                    reader.feed(Arrived(frame, at / RATE))
                for batch in reader.take():
                    last = [each.all_rows(batch) for each in pmus][-1][-1, 0]
            return last

        def theirs(cfg: object = cfg, frames: list[bytes] = frames) -> float:
            found = [CommonFrame.convert2frame(frame, cfg).get_measurements() for frame in frames]
            return float(found[-1]["measurements"][-1]["phasors"][0][0])

        speeds = []
        for parse in (ours, theirs):
            costs = []
            for _ in range(3):
                began = time.process_time()
                assert abs(parse() - 63_500) < 0.01
                costs.append(time.process_time() - began)
            speeds.append(length / min(costs))
        rows.append([count, round(speeds[0]), round(speeds[1]), speeds[0] / speeds[1]])
    print_table("Parsing frames of six float phasors for each PMU", rows)


def local() -> None:
    def analyze(count: int) -> None:
        pmu_app.analyze(buses(count, 120))

    def monitor(count: int) -> None:
        for _ in pmu_app.monitor(buses(count, 15)):
            pass

    def command(count: int) -> None:
        points = "".join(f'[[point]]\nname = "P{at}"\nangles = [{at}, {at - 120}, {at + 120}]\n' for at in range(count))
        with tempfile.TemporaryDirectory() as scratch:
            text = "duration = 600\nsnr_db = 60\nstart_utc = 2026-01-01T00:00:00Z\n" + points * (count > 1)
            Path(scratch, "s.toml").write_text(text)
            subprocess.run([*PMU, "analyze", f"sim:{scratch}/s.toml"], cwd=ROOT, check=True, capture_output=True)

    def buses(count: int, seconds: float) -> pmu_app.Scenario:
        points = [{"name": f"P{at}", "angles": [at, at - 120, at + 120]} for at in range(count)]
        return pmu_app.scenario(
            duration=seconds, snr_db=60, start_utc="2026-01-01T00:00:00Z", point=points * (count > 1)
        )

    rows: list[list[object]] = [["Run", "One point (s)", "Four points (s)", "Ratio"]]
    analyze(4)
    for name, run in (
        ("Monitoring for 15 s", monitor),
        ("`pmu analyze` on ten minutes", command),
        ("Analysis of 120 s, without start-up", analyze),
    ):
        costs: dict[int, list[float]] = {1: [], 4: []}
        for count in (1, 4) * 3:
            began = sum(os.times()[:4])
            run(count)
            costs[count].append(sum(os.times()[:4]) - began)
        one, four = (float(np.median(each)) for each in costs.values())
        rows.append([name, one, four, four / one])
    print_table("Processor time for local points at 6400 S/s, with their angles", rows)


if __name__ == "__main__":
    wanted = {"stream", "parser", "local"} & set(sys.argv) or {"stream", "parser", "local"}
    if "parser" in wanted:
        parser()
    if "local" in wanted:
        local()
    if "stream" in wanted:
        with tempfile.TemporaryDirectory() as scratch:
            stream(next((int(each) for each in sys.argv if each.isdecimal()), 600), Path(scratch))
