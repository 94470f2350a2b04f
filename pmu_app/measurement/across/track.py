"""A point's reports as a comparison needs them, and those of the reference as they wait for the other points."""

import math
import threading
import time
from collections.abc import Collection

import numpy as np

from drivers.device import DeviceInfo, Floats
from drivers.phasors.choice import phase_named
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update

# The columns of a track. The times are seconds: by the samples, and from the comparison's own first date.
TIME, UTC, FREQUENCY, FREQUENCY_BOUND, QUALITY, CLOCK_ERROR, ROTATION = range(7)
SEQUENCE, *PHASES, WIDTH = range(7, 20, 3)
"""Each phasor is the first of three: the RMS, the wave's own angle in turns, and that angle's bound in degrees."""
# How long a live reference keeps its reports, and how far one that is read at full speed may run ahead.
_KEPT_S, _AHEAD_S = 60.0, 30.0


def phasors_of(info: DeviceInfo) -> dict[str, int]:
    """The column of each that a point has, the best first: "1" for the positive sequence, or a phase's letter."""
    if info.is_positive_sequence:
        return {"1": SEQUENCE, "A": PHASES[0]}
    if len(info.voltages) == 3:
        return dict(zip("1ABC", (SEQUENCE, *PHASES), strict=True))
    first = phase_named(info.voltages[0].name) if info.voltages else 0
    return dict(zip("ABC"[first:], PHASES[: 1 if first else len(info.voltages)], strict=False))


def track_of(update: Update, measurement: Measurement, first_ns: int, phasors: Collection[int]) -> Floats:
    """It has only these phasors.

    A clock's error is infinite where it is not synchronised, and NaN where a lock is stated without one.
    """
    info, reports = measurement.info, update.reports
    track = np.full((len(reports), WIDTH), np.nan)
    track[:, TIME] = seconds = reports["time"]
    if update.utc_ns is not None:
        track[:, UTC], seconds = (update.utc_ns - first_ns) / 1e9, (update.utc_ns - measurement.clock.epoch_ns) / 1e9
    track[:, FREQUENCY], track[:, FREQUENCY_BOUND] = reports["frequency"], reports["frequency_bound"]
    track[:, QUALITY], track[:, CLOCK_ERROR] = reports["quality"], _clock_errors(update, info)
    # In ACB rotation, the negative sequence is the one that turns with the grid.
    is_reversed = reports["v2_rms"] > reports["v1_rms"]
    track[:, ROTATION] = rotation = 1 - 2 * is_reversed
    carrier = update.nominal.frequency * seconds
    largest = np.fmax(reports["va_rms"], np.fmax(reports["vb_rms"], reports["vc_rms"]))
    for first in phasors:
        names = ("v2", "v1") if first == SEQUENCE else (f"v{'abc'[PHASES.index(first)]}",) * 2
        rms, degrees = (np.where(is_reversed, *(reports[f"{it}_{part}"] for it in names)) for part in ("rms", "angle"))
        with np.errstate(divide="ignore", invalid="ignore"):
            track[:, first + 2] = np.degrees(reports["tve_bound"] / 100 * largest / rms)
        # Vab leads Va by 30°, so that a point which is measured between the lines compares with one that is not.
        track[:, first] = rms / math.sqrt(3) if info.line_to_line else rms
        track[:, first + 1] = (carrier + (degrees - 30 * rotation * info.line_to_line) / 360) % 1
    return track


def _clock_errors(update: Update, info: DeviceInfo) -> list[float] | float:
    given = update.settings.time_error_s
    if update.statuses is None:
        return info.origin.time_error_s if given is None else given
    # What the user says of the host's clock does not cover the way from the samples to the host.
    unlocked = math.inf if given is None or not info.has_samples else given
    return [
        (math.nan if math.isinf(each.error_s) else each.error_s) if each.has_pps else unlocked + each.error_s
        for each in update.statuses
    ]


class ReferenceTrack:
    """Any thread may use it."""

    def __init__(self, measurement: Measurement, has_threads: bool) -> None:
        """With `has_threads`, points that are read at full speed wait for each other."""
        self.measurement, self.first_ns = measurement, measurement.info.start_utc_ns or 0
        self.waits = has_threads and not measurement.info.paced
        self.changed = threading.Condition()
        self.track: Floats = np.empty((0, WIDTH))
        self.reached = [-math.inf, -math.inf]
        """By `TIME` and by `UTC`: no further report will lie before this."""
        self.has_ended = False
        self.phasors: set[int] = set()
        """The columns of those that any point is compared with."""
        self.shift = 0.0
        """Its own `angle_shift`, which counts against those of the points."""
        self.needed_from: dict[object, tuple[int, float]] = {}
        """For each point: the column that it is matched by, and the time from which it needs reports. No key is
        added or removed once they run."""

    def add(self, update: Update, is_last: bool) -> None:
        rows = track_of(update, self.measurement, self.first_ns, self.phasors) if len(update.reports) else None
        with self.changed:
            if rows is not None:
                # A clock that is set back would leave the rows out of order.
                track = np.concatenate([self.track, rows])
                steps = np.flatnonzero(np.diff(track[:, UTC]) < 0)
                self.track = track[steps[-1] + 1 if len(steps) else 0 :]
                self.reached = (rows[-1, [TIME, UTC]] + 0.5 / update.report_rate).tolist()
                self._forget()
            self.has_ended = is_last
            self.changed.notify_all()
            while self.waits and not self.has_ended and self._is_far_ahead():
                self.changed.wait(0.1)

    def end(self) -> None:
        with self.changed:
            self.has_ended, self.waits = True, False
            self.changed.notify_all()

    def stop_waiting(self) -> None:
        """So that each point can stop where it is."""
        self.waits = False

    def wait_for(self, column: int, time_s: float, most_s: float) -> None:
        deadline = time.monotonic() + most_s
        with self.changed:
            while not self.has_ended and self.reached[column] < time_s and (self.waits or time.monotonic() < deadline):
                self.changed.wait(0.05)

    def _is_far_ahead(self) -> bool:
        return any(self.reached[column] > since + _AHEAD_S for column, since in self.needed_from.values())

    def _forget(self) -> None:
        track = self.track
        first = min(
            (track[:, column].searchsorted(since - 1) for column, since in self.needed_from.values()),
            default=len(track),
        )
        if self.measurement.info.paced:
            first = max(first, track[:, TIME].searchsorted(track[-1, TIME] - _KEPT_S))
        self.track = track[max(first - 1, 0) :]
