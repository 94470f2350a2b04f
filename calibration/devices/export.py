"""The test signals as COMTRADE with their truth, for a relay test set or a simulator to play."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from calibration.conformance.plan import Setup
from calibration.conformance.suite import Progress
from calibration.devices.frames import with_sequence
from calibration.devices.reference import Reference
from calibration.devices.rigs import Record
from calibration.devices.signals import LEAD_S, Signal
from drivers.captures.writers import write_capture
from drivers.device import Block, Channel, DeviceInfo, Origin
from drivers.errors import file_errors
from drivers.stored_files import write_atomically
from estimators.reports import PHASES

_TRUTH = (
    "utc",
    "time",
    "frequency",
    "rocof",
    *(f"{name}_{part}" for name in (*PHASES, "v1") for part in ("rms", "angle")),
)


def export(
    folder: Path, records: Sequence[Record], setup: Setup, volts: float, start_s: int, progress: Progress
) -> list[Path]:
    """`start_s` is the date that the records' times count from."""
    with file_errors("write", folder):
        folder.mkdir(parents=True, exist_ok=True)
    rate, written = round(setup.sample_rate), list[Path]()
    index: list[Sequence[object]] = [
        ("file", "class", "test", "parameter", "utc", "begins", "judged_from", "judged_to")
    ]
    for number, test, first, placed, end in records:
        progress(test.title, len(written), len(records))
        words = (
            test.name.lower()
            .replace("+", "up ")
            .replace("of -", "of down ")
            .replace("%", "percent")
            .replace("°", " degrees")
        )
        path = folder / f"{test.performance_class}-{number:02d}-{re.sub(r'[^a-z0-9]+', '-', words)}.cfg"
        placed = [(start - first, signal.at_level(volts)) for start, signal in placed]
        info = DeviceInfo(
            path.stem, rate, tuple(Channel(f"V{letter}") for letter in "abc"), start_utc_ns=(start_s + first) * 10**9,
            nominal_frequency=setup.nominal_frequency, origin=Origin(test.title, time_error_s=0.0),
        )  # fmt: skip
        write_capture(path, info, _blocks(placed, end - first, rate))
        _write_table(path.with_name(f"{path.stem}-truth.csv"), [_TRUTH, *_truth(placed, setup, start_s + first)])
        index += [
            (path.name, test.performance_class, test.name, f"{it.parameter:.6g}", _utc(start_s + first, start), start,
             f"{start + it.start:.6g}", f"{start + it.end:.6g}")
            for start, it in placed
        ]  # fmt: skip
        written.append(path)
    _write_table(folder / "signals.csv", index)
    return written


def _blocks(placed: list[tuple[int, Signal]], seconds: int, rate: int) -> Iterator[Block]:
    for second in range(seconds):
        times, volts = second + np.arange(rate) / rate, np.zeros((rate, 3))
        for start, signal in placed:
            if start <= second < start + signal.seconds:
                volts += signal.volts(times - start + LEAD_S)
        yield Block(second * rate, volts)


def _truth(placed: list[tuple[int, Signal]], setup: Setup, start_s: int) -> Iterator[Sequence[object]]:
    for start, signal in placed:
        numbers = np.arange(np.ceil(signal.start * setup.report_rate), signal.end * setup.report_rate + 1e-6)
        times = start + numbers / setup.report_rate
        truth = Reference(signal, start).truth(times)
        phasors = with_sequence(truth)
        parts = np.stack([np.abs(phasors), np.angle(phasors, deg=True)], axis=2).reshape(len(times), -1)
        for row in np.column_stack([times, truth.frequency, truth.rocof, parts]).tolist():
            yield _utc(start_s, row[0]), *(f"{each:z.10g}" for each in row)


def _utc(start_s: int, seconds: float) -> str:
    return f"{datetime.fromtimestamp(start_s, UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def _write_table(path: Path, rows: Sequence[Sequence[object]]) -> None:
    csv.writer(text := io.StringIO()).writerows(rows)
    write_atomically(path, text.getvalue(), is_synced=False)
