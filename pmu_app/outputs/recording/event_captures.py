"""Saves the waveform around each event as COMTRADE."""

import contextlib
import dataclasses
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.captures.comtrade.writer import ComtradeWriter, Timing, float_layout
from drivers.device import DeviceInfo
from drivers.errors import file_errors
from drivers.options import Form
from pmu_app.engine.ring_buffer import Reading
from pmu_app.measurement.alarms.events import KINDS, LIMIT_SIDES, Event
from pmu_app.measurement.measurement import Measurement
from pmu_app.outputs.disk.budget import Holding, Rank, file_piece, files_in, in_order, remove_files, size_of
from pmu_app.outputs.disk.outage import Outage
from pmu_app.outputs.disk.storage import Storage
from pmu_app.results.event_cutter import EventCutter

_NAME = re.compile(rf"[-\d]{{11,}}ms-({'|'.join(KINDS)}|(?:{'|'.join(LIMIT_SIDES)})-\w+)(-\d+)?\.cfg")
CFG_BYTES = 1000


class EventCapture(NamedTuple):
    """Raw samples, with the event as the trigger in their description."""

    info: DeviceInfo
    timing: Timing
    samples: np.ndarray

    @classmethod
    def of(cls, event: Event, reading: Reading, measurement: Measurement, most_bytes: float) -> "EventCapture":
        """It loses its end rather than take much of the budget."""
        info = measurement.info
        samples = reading.samples[: int(min(most_bytes / float_layout(info).itemsize, len(reading.samples)))]
        status = measurement.clock.status(event.start * info.sample_rate)
        lead_s = (event.start * info.sample_rate - reading.first_index) / status.rate
        info = dataclasses.replace(
            info,
            nominal_frequency=measurement.nominal.frequency,
            start_utc_ns=event.utc_ns and event.utc_ns - round(lead_s * 1e9),
            sample_count=len(samples),
            origin=dataclasses.replace(info.origin, trigger_s=lead_s),
        )
        return cls(info, Timing(status.rate, info.start_utc_ns, status.quality_code), samples)

    def save(self, folder: Path, name: str, form: Form) -> Path:
        """Under a number, if the name is taken."""
        paths = (folder / f"{name}{f'-{copy}' * (copy > 1)}.cfg" for copy in itertools.count(1))
        _make_folder(folder)
        with file_errors("write", folder):
            path = next(path for path in paths if not path.exists() and not path.with_suffix(".dat").exists())
        try:
            with file_errors("write", path), contextlib.closing(ComtradeWriter(path, self.info, form)) as writer:
                writer.timing = self.timing
                writer.write(self.samples)
        except BaseException:
            with contextlib.suppress(OSError):
                remove_files(path, path.with_suffix(".dat"))
            raise
        return path


def _make_folder(folder: Path) -> None:
    with file_errors("write", folder):
        folder.mkdir(parents=True, exist_ok=True)


def capture_holding(folder: Path) -> Holding:
    """Only of files that are named as ours are."""
    pairs = [(path, path.with_suffix(".dat")) for path in files_in(folder) if _NAME.fullmatch(path.name)]
    return Holding(size_of(itertools.chain(*pairs)), in_order(file_piece(Rank.DETAIL, *pair) for pair in pairs))


class EventCaptureWriter(EventCutter):
    def __init__(self, folder: Path, measurement: Measurement, storage: Storage, is_counted: bool = True) -> None:
        super().__init__(measurement.info, measurement.settings, self._write)
        self._folder, self._measurement, self._budget = folder, measurement, storage.budget
        self._outage = Outage("saving of event captures", storage.notifier)
        self._outage.start(lambda: _make_folder(folder), storage.is_patient)
        if is_counted:
            storage.budget.include(folder, lambda: capture_holding(folder))

    def _write(self, event: Event, reading: Reading) -> None:
        form = self._measurement.settings.recording.comtrade
        swelling = 3 if form == "1999-ascii" else 1
        capture = EventCapture.of(event, reading, self._measurement, self._budget.piece_bytes * 2 / swelling)
        self._budget.spend(len(capture.samples) * float_layout(capture.info).itemsize * swelling + CFG_BYTES)
        self._outage.attempt(
            lambda: capture.save(self._folder, f"{round(event.start * 1000):011d}ms-{event.kind}", form)
        )
