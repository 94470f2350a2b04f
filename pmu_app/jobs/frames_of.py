"""Gathers the reports of any one source as frames with their stamps, for a comparison or a test."""

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from calibration.devices.frames import Frames
from drivers.device import Block, Role
from drivers.errors import DeviceError, InputError, first_few
from drivers.phasors.rows import NOT_DUE, Extras
from pmu_app.engine.points import Pace, make_points
from pmu_app.engine.source import Source
from pmu_app.measurement import wiring
from pmu_app.measurement.update import Update
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import is_live

_PATIENCE_S = 5.0
# A test's levels change on purpose, and its sags and swells are not looked at.
_OF_ALARMS = (wiring.NEVER_STEADY, wiring.BEGAN_LOW, wiring.BEGAN_UNEQUAL)


def one_point(text: str, settings: Settings) -> Source:
    first, *others = make_points(text, settings, Pace(1.0 if is_live(text) else math.inf))
    if others:
        names = first_few([each.name for each in (first, *others)], 6)
        for each in (first, *others):
            each.device.close()
        raise InputError(f"{text} has several points, and this takes one: {names}. For a stream, add ?pmu=NAME.")
    return first


class FramesOf:
    """It opens the source. Times count from `epoch_s`, or for a source without a date from its first sample."""

    def __init__(self, source: Source, epoch_s: int | None = None, only_good: bool = False) -> None:
        self._source, self._only_good = source, only_good
        self.info = source.open()
        self.measurement = source.measurement(self.info)
        self.measurement.meters.run_only(set())
        self.epoch_s = epoch_s
        self._parts: list[Frames] = []
        self.span = math.inf, -math.inf
        """The first and the last stamp that was due."""
        self.time_error_s = math.nan
        """The worst that its clock has stated: infinite if not synchronised, and NaN if it says nothing."""
        self.absent: list[float] = []
        """The stamps for which no frame came at all, valid or not."""
        self.is_dated = False
        self.warnings = list(self.info.warnings)

    def close(self) -> None:
        self._source.device.close()

    @property
    def off_grid_s(self) -> float:
        """The most by which a stamp has been rounded."""
        return float(getattr(self._source.device, "off_grid_s", self.info.origin.off_grid_s))

    @property
    def remarks(self) -> list[str]:
        """Which phasors were taken, and the first warnings."""
        said = [*self.info.notes[:1] * (not self.info.has_samples), *dict.fromkeys(self.warnings)]
        return [f"{self.info.name}: {text}" for text in said[:6]]

    @property
    def frames(self) -> Frames:
        self._parts = [Frames.joined(self._parts)]
        return self._parts[0]

    def read_all(self, seconds: float, check: Callable[[], None] = lambda: None) -> None:
        """A stored source to its end, and a live one for so long."""
        if player := self._source.player:
            with contextlib.closing(player.signal.blocks(self.info.first_index)) as blocks:
                for block in blocks:
                    check()
                    self._take(block)
        else:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                check()
                self._read()
        self._handle(self.measurement.finish())

    def wait_for(self, start: float, end: float, check: Callable[[], None]) -> Frames:
        """The frames of a live PMU between two stamps. Earlier ones are forgotten."""
        heard_at, reached = time.monotonic(), self.span[1]
        while self.span[1] < end and time.monotonic() - heard_at < _PATIENCE_S:
            check()
            self._read()
            if self.span[1] > max(reached, start - _PATIENCE_S):
                heard_at, reached = time.monotonic(), self.span[1]
        self._parts = [self.frames.between(start, math.inf)]
        return self._parts[0]

    def _read(self) -> None:
        if (block := self._source.device.read()) is None:
            raise DeviceError(f"{self.info.name} has stopped sending.")
        if block.arrival:
            self.measurement.clock.observe(block.arrival)
        self._take(block)

    def _take(self, block: Block) -> None:
        self.warnings += [block.warning] * bool(block.warning)
        if len(block.samples):
            for update in self._source.feed(self.measurement, block.since(self.measurement.index)):
                self._handle(update)

    def _handle(self, update: Update) -> None:
        self.warnings += [text for text, is_warning in update.messages if is_warning and text not in _OF_ALARMS]
        if not len(reports := update.reports):
            return
        times, delay = reports["time"], np.full(len(reports), np.nan)
        if update.utc_ns is not None:
            self.is_dated, self.epoch_s = True, self.epoch_s or int(update.utc_ns[0]) // 10**9
            times = (update.utc_ns - self.epoch_s * 10**9) / 1e9
        if not self.info.has_samples:
            extras = Extras.of(update.raw)
            delay = extras.delay[is_due := extras.quality != NOT_DUE]
            self.absent += times[np.isnan(extras.quality[is_due])].tolist()
        self.span = min(self.span[0], times[0]), max(self.span[1], times[-1])
        is_kept = (reports["quality"] == 0) | (not self._only_good)
        if self.info.having(Role.PPS) and update.statuses:
            # Before the lock, the stamps are the host's.
            is_kept &= [each.has_pps for each in update.statuses]
        for status in {each for each, is_used in zip(update.statuses or (), is_kept, strict=False) if is_used}:
            is_unstated = status.has_pps and math.isinf(status.error_s)
            error_s = math.nan if is_unstated else status.error_s if status.has_pps else math.inf
            self.time_error_s = float(np.fmax(self.time_error_s, error_s))
        frames = Frames.of(reports[is_kept], times[is_kept], delay[is_kept])
        if self.info.is_positive_sequence:
            frames.phasors[:, 0] = np.nan
        self._parts.append(frames)
