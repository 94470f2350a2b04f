"""Writes a recording. It takes the very samples that were estimated, so a replay gives the same results."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from drivers.captures.comtrade.writer import ComtradeWriter, float_layout
from drivers.errors import InputError, file_errors
from drivers.stored_files import unless_held_open
from pmu_app.engine import recording_layout as layout
from pmu_app.engine.output import Output, OutputWorker
from pmu_app.engine.source import Source
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update
from pmu_app.outputs.disk.budget import remove_files
from pmu_app.outputs.disk.outage import Outage
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.disk.syncer import Syncer
from pmu_app.outputs.logs.event_log import EventLog
from pmu_app.outputs.logs.report_log import ReportLog
from pmu_app.outputs.recording import folders
from pmu_app.outputs.recording.clock_log import ClockLog
from pmu_app.outputs.recording.event_captures import CFG_BYTES, EventCaptureWriter
from pmu_app.outputs.recording.segment_time import SegmentTime
from pmu_app.quantities.rows import runs_of
from pmu_app.settings.model import RECORDED_KEYS, Settings

_FLUSH_S = 0.5
# Shorter gaps stay inside a segment as NaN, or scattered losses would make thousands of files.
_GAP_THAT_SPLITS_S = 0.05


class Recorder:
    def __init__(self, wanted: Path, source: Source, measurement: Measurement, storage: Storage) -> None:
        self._budget, self._outage = storage.budget, Outage("recording", storage.notifier)
        self._measurement, self._info = measurement, measurement.info
        options = measurement.settings.recording
        self._settings = measurement.settings
        raw_info = dataclasses.replace(
            source.raw_info or measurement.info,
            start_utc_ns=measurement.clock.start_utc_ns,
            first_index=measurement.index,
        )
        stored = _stored(self._settings)
        is_under_way = measurement.index > measurement.info.first_index
        if is_under_way:
            stored |= {
                "nominal_frequency": measurement.nominal.frequency,
                "nominal_voltage": measurement.nominal.voltage,
            }
        self._manifest = layout.Manifest(
            device=layout.StoredDevice.of(raw_info), settings=stored, calibration=source.profile
        )
        self._was_there = wanted.exists()
        self.folder = folder = folders.claim_folder(wanted)
        has_knot = is_under_way and measurement.clock.is_checked
        self._clock_log = ClockLog(folder, self._budget, measurement.clock.knot_in_force() if has_knot else None)
        self._wanted, self._say = wanted, storage.say
        self._segment: ComtradeWriter | None = None
        self._written_to = self._end_index = measurement.index
        self._row_bytes = float_layout(self._info).itemsize
        self._segment_rows = round(
            min(options.segment_s * self._info.sample_rate, self._budget.piece_bytes / self._row_bytes)
        )
        self._flushed = time.monotonic()
        self._is_first_update = self._is_manifest_saved = True
        self._amending, self._saving = threading.Lock(), threading.Lock()
        self.is_closed = False
        self._syncer, self._logs = Syncer("recording", storage, self._info.paced), list[Output]()
        try:
            self._open(dataclasses.replace(storage, is_patient=False))
        except BaseException:
            self.close()
            raise
        if math.isfinite(self._budget.piece_bytes):
            self._budget.include(
                wanted,
                lambda: folders.recordings_holding(wanted, folder, lambda: None if self.is_closed else self._forget),
            )

    def handle(self, update: Update) -> None:
        if self._is_first_update and update.first_index != self._manifest.device.first_index:
            self._amend(device=self._manifest.device.model_copy(update={"first_index": update.first_index}))
        self._is_first_update = False
        if update.settings is not self._settings and _stored(update.settings) != _stored(self._settings):
            change = layout.Change(index=update.first_index, settings=_stored(update.settings))
            self._amend(changes=(*self._manifest.changes, change))
        self._settings, self._end_index = update.settings, update.end_index
        self._clock_log.take(update.host_knots)
        if not self._outage.attempt(lambda: self._write(update)):
            self._abandon_segment()
        for log in self._logs:
            log.handle(update)

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            stack.callback(setattr, self, "is_closed", True)
            # Else a service that is started again and again, and fails each time, would leave a folder each time.
            if self._is_first_update:
                stack.callback(
                    folders.discard, self.folder, keeps_folder=self._was_there and self.folder == self._wanted
                )
            for log in self._logs:
                stack.callback(log.close)
            self._syncer.close()
            if not self._is_first_update:
                self._amend(end_index=self._end_index)
                self._outage.attempt(self._finish, is_last=True)

    def _open(self, storage: Storage) -> None:
        folder = self.folder
        self._manifest.save(folder)
        if math.isfinite(self._budget.piece_bytes):
            folders.mark_removable(folder, self._wanted)
        self._logs.append(ReportLog(folder / folders.REPORT_LOG, storage, False, self._info.line_to_line))
        self._logs.append(EventLog(folder / folders.EVENT_LOG, self._info, storage, is_counted=False))
        if self._settings.recording.event_captures:
            captures = EventCaptureWriter(folder / folders.CAPTURES, self._measurement, storage, is_counted=False)
            # Each capture waits for the disk, which the samples must not.
            notifier = storage.notifier if self._info.paced else None
            self._logs.append(OutputWorker("event capture", captures, notifier, waits=False) if notifier else captures)

    def _write(self, update: Update) -> None:
        with file_errors("write", self.folder):
            if not self.folder.exists():
                self._begin_again(update)
            self._syncer.raise_failure()
            self._clock_log.write()
            self._write_samples(update)
            if self._segment:
                self._segment_time.watch(update)
            if self._segment and time.monotonic() - self._flushed > _FLUSH_S:
                self._segment.timing = self._segment_time.timing(self._segment.rows)
                self._segment.nominal_frequency = update.nominal.frequency
                self._syncer.later(self._segment, self._segment.flush)
                if not self._is_manifest_saved:
                    self._amend()
                self._flushed = time.monotonic()

    def _begin_again(self, update: Update) -> None:
        """Without its parents: where those are gone too, a drive is, and it may come back."""
        self._abandon_segment()
        self.folder.mkdir()
        self._clock_log.begin_again()
        self._forget(update.first_index)
        if math.isfinite(self._budget.piece_bytes):
            folders.mark_removable(self.folder, self._wanted)
        self._say(f"{self.folder} was moved or deleted. The recording goes on in a new folder of that name.", True)

    def _finish(self) -> None:
        with file_errors("write", self.folder):
            self._close_segment()
            self._syncer.raise_failure()
            self._clock_log.write()
            with self._saving, unless_held_open():
                self._manifest.save(self.folder)
                self._is_manifest_saved = True
            if not self._is_manifest_saved:
                # Most programs that hold a file open still let others write to it.
                (self.folder / layout.MANIFEST).write_text(self._manifest.as_text(), encoding="utf-8", newline="")

    def _amend(self, **values: object) -> None:
        """If it cannot be saved now, it will be later. The budget calls this from other threads."""
        with self._amending:
            self._manifest, self._is_manifest_saved = self._manifest.model_copy(update=values), False
        self._syncer.later(layout.MANIFEST, self._save_manifest)

    def _save_manifest(self) -> None:
        with self._saving, contextlib.suppress(InputError):
            (saved := self._manifest).save(self.folder)
            with self._amending:
                self._is_manifest_saved = saved is self._manifest

    def _forget(self, index: int) -> None:
        self._amend(removed_before=max(index, self._manifest.removed_before or 0))

    def _write_samples(self, update: Update) -> None:
        for run in runs_of(np.any(~np.isnan(update.raw), axis=1)):
            index, samples = update.first_index + run.start, update.raw[run]
            gap = index - self._written_to
            if gap >= _GAP_THAT_SPLITS_S * self._info.sample_rate:
                self._close_segment()
            elif gap and self._segment:
                index, samples = (
                    index - gap,
                    np.concatenate([np.full((gap, samples.shape[1]), np.nan), samples]),
                )
            while len(samples):
                segment = self._segment or self._open_segment(index, update)
                taken = samples[: self._segment_rows - segment.rows]
                self._budget.spend(len(taken) * self._row_bytes)
                segment.write(taken)
                index, samples = index + len(taken), samples[len(taken) :]
                if segment.rows >= self._segment_rows:
                    self._close_segment()
            self._written_to = index

    def _open_segment(self, first_index: int, update: Update) -> ComtradeWriter:
        self._budget.spend(CFG_BYTES)
        self._clock_log.trim(self._manifest.removed_before or 0)
        info = dataclasses.replace(
            self._info,
            nominal_frequency=update.nominal.frequency,
            start_utc_ns=self._measurement.clock.utc_ns(first_index),
            sample_count=None,
            origin=dataclasses.replace(self._info.origin, trigger_s=0.0),
        )
        self._segment = ComtradeWriter(layout.segment_path(self.folder, first_index), info)
        self._segment_time = SegmentTime(first_index, info.sample_rate, info.start_utc_ns)
        self._segment_time.watch(update)
        return self._segment

    def _close_segment(self, close: Callable[[ComtradeWriter], None] = ComtradeWriter.close) -> None:
        segment, self._segment = self._segment, None
        if segment:
            segment.timing = self._segment_time.timing(segment.rows)
            self._syncer.later(segment, lambda: close(segment))

    def _abandon_segment(self) -> None:
        """It keeps the samples that reached the disk. Later ones start a new segment."""

        def close(segment: ComtradeWriter) -> None:
            with contextlib.suppress(OSError, InputError):
                segment.close()
            with contextlib.suppress(OSError):
                if segment.dat_path.stat().st_size < self._row_bytes:
                    remove_files(segment.cfg_path, segment.dat_path)

        self._close_segment(close)


def _stored(settings: Settings) -> dict[str, object]:
    """In full, so that a later change of a default cannot change a replay."""
    return settings.model_dump(mode="json", include=RECORDED_KEYS)
