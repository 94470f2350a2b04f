"""The angle, the slip and the ratio of voltages between a point and the reference, and their two alarms.

Each report is paired with the reference's nearest. Where their instants differ, as at different report rates, the
reference's wave is carried over that time at its own frequency. On one device the instants are those of the samples,
and so the clock cancels.
"""

import math
from collections.abc import Sequence

import numpy as np

from drivers.device import Floats
from drivers.errors import InputError
from estimators.kernel import Records
from estimators.reports import DEAD_LINE, DISTURBED, GAP, NO_SIGNAL, SHORT_RECORD, UNSYNCHRONISED
from pmu_app.measurement.across import track as columns
from pmu_app.measurement.across.track import TIME, UTC, WIDTH, ReferenceTrack, phasors_of, track_of
from pmu_app.measurement.alarms.evidence import Bounded, Mean
from pmu_app.measurement.alarms.limit import RELEASE, LimitAlarm, Timing
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import ANGLES, Update
from pmu_app.quantities.rows import Rows

METER = "reported.AcrossPoints"
# Degrees: what the clocks together may add to a good angle. The standard allows each PMU 1 % TVE, which is half of it.
_LARGEST_CLOCK_ANGLE = 1.15
# A point that has met no report of the reference for this long is told so.
_ALONE_S = 5.0
# Reports are compared in batches of this length, which is as often as a window is drawn.
_BATCH_S = 0.065


def compare(measurements: Sequence[Measurement], clocks: Sequence[str], has_threads: bool) -> ReferenceTrack | None:
    """Joins the measurements of a run's points. `clocks` has the same name for those that share a device.

    A name has that of its source before its last slash.
    """
    places = [at for at, each in enumerate(measurements) if each.info.reference]
    first = (
        next(at for at in range(len(measurements)) if at not in places and measurements[at].info.voltages)
        if places
        else None
    )
    if first is None:
        return None
    reference = ReferenceTrack(measurements[first], has_threads)
    measurements[first].compare = reference.add
    # A shift that was set for all points at once is meant against the reference.
    if len({measurements[at].settings.angle_shift for at in (first, *places)}) > 1:
        reference.shift = measurements[first].settings.angle_shift
    for at in places:
        measurements[at].compare = _Comparison(measurements[at], reference, clocks[at], clocks[first])
    return reference


def leave(measurement: Measurement) -> None:
    """Its run has ended, in whatever way, so no other point waits for it."""
    if isinstance(measurement.compare, _Comparison):
        measurement.compare.leave()
    elif isinstance(reference := getattr(measurement.compare, "__self__", None), ReferenceTrack):
        reference.end()


class _Comparison:
    def __init__(self, measurement: Measurement, reference: ReferenceTrack, clock: str, its_clock: str) -> None:
        self._own, self._reference, self._shares_clock = measurement, reference, clock == its_clock
        info, other = measurement.info, reference.measurement.info
        if info.paced != other.paced:
            raise InputError("Live sources cannot be compared with one that is played at --speed max.")
        self._is_dated = bool(info.start_utc_ns and other.start_utc_ns)
        # The PMUs of one table have their rows in common, even without a date.
        is_one_table = clock.rpartition("/")[0] == its_clock.rpartition("/")[0] and not info.has_samples
        self._has_common_time = self._is_dated or self._shares_clock or is_one_table
        self._column = UTC if self._is_dated and not self._shares_clock else TIME
        self._phasor, self._its_phasor = self._choose_phasors(phasors_of(info), phasors_of(other))
        reference.phasors.add(self._its_phasor)
        self._waiting: Floats = np.empty((0, WIDTH))
        self._waiting_ns = np.empty(0, np.int64)
        self._rate = self._met_at = math.nan
        self._need_from(-math.inf)

    def __call__(self, update: Update, is_last: bool) -> None:
        reference, column = self._reference, self._column
        if len(update.reports):
            own = track_of(update, self._own, reference.first_ns, [self._phasor])
            self._waiting = np.concatenate([self._waiting, own])
            dates = np.zeros(len(update.reports), np.int64) if update.utc_ns is None else update.utc_ns
            self._waiting_ns = np.concatenate([self._waiting_ns, dates])
        waiting = self._waiting
        if len(waiting) and (is_last or waiting[-1, TIME] - waiting[0, TIME] + 1 / update.report_rate > _BATCH_S):
            self._need_from(waiting[:, column].min())
            if reference.waits or is_last:
                most_s = update.settings.wait_s * (is_last and self._own.info.paced)
                reference.wait_for(column, waiting[-1, column] - 0.5 * (not is_last), most_s)
            with reference.changed:
                track, reached = (
                    reference.track,
                    math.inf if reference.has_ended or is_last else reference.reached[column],
                )
            is_ready = waiting[:, column] < reached
            if self._own.info.paced:
                is_ready |= waiting[:, TIME] < waiting[-1, TIME] - update.settings.wait_s
            if count := len(is_ready) if is_ready.all() else int(np.argmin(is_ready)):
                self._give(update, waiting[:count], self._waiting_ns[:count], track)
                self._waiting, self._waiting_ns = waiting[count:], self._waiting_ns[count:]
                self._need_from(waiting[min(count, len(waiting) - 1), column])
        if is_last:
            self.leave()
            if math.isnan(self._rate):
                self._tell_of_no_common_time()

    def leave(self) -> None:
        with self._reference.changed:
            self._reference.needed_from[self] = (self._column, math.inf)
            self._reference.changed.notify_all()

    def _choose_phasors(self, own: dict[str, int], its: dict[str, int]) -> tuple[int, int]:
        name, shared = self._own.info.reference, next((each for each in own if each in its), None)
        if shared is None:
            first, other = (next(each for each in point if each != "1") for point in (own, its))
            self._own.warn_once(
                f"By their names, its voltage is of phase {first}, and that of {name} of phase {other}. "
                "The angle includes what lies between the phases, which angle_shift can take off."
            )
            return own[first], its[other]
        if shared in "BC":
            self._own.warn_once(
                f"It is compared with {name} in phase {shared}, as the names of the voltages say.", False
            )
        return own[shared], its[shared]

    def _need_from(self, time: float) -> None:
        self._reference.needed_from[self] = (self._column, time)
        if self._reference.waits:
            with self._reference.changed:
                self._reference.changed.notify_all()

    def _give(self, update: Update, own: Floats, dates: np.ndarray, track: Floats) -> None:
        rates, times = (update.report_rate, self._reference.measurement.report_rate), own[:, self._column]
        other, is_kept, is_paired = np.full(own.shape, np.nan), np.ones(len(own), bool), np.zeros(len(own), bool)
        if len(theirs := track[:, self._column]):
            nearest = ((theirs[1:] + theirs[:-1]) / 2).searchsorted(times)
            distances = np.abs(theirs[nearest] - times)
            is_paired = distances < 0.5 / max(rates) + 1e-7 * (rates[0] <= rates[1])
            other[is_paired] = track[nearest[is_paired]]
            # A slower reference owes no report between two of its own, and none before its first.
            is_kept = is_paired | ((distances > 0.75 / rates[1]) & (times > theirs[0]))
        self._met_at = (
            own[is_paired, TIME][-1] if is_paired.any() else own[0, TIME] if math.isnan(self._met_at) else self._met_at
        )
        if own[-1, TIME] - self._met_at > _ALONE_S + 2 / min(rates) and math.isnan(self._rate):
            self._tell_of_no_common_time()
        if is_paired.any() and self._rate != min(rates):
            self._start_alarms(min(rates))
        if is_kept.any():
            update.angles = angles = self._angles(own[is_kept], other[is_kept], update)
            angles["utc_ns"] = dates[is_kept]
            values = np.column_stack([angles[name] for name in ("angle", "frequency_difference", "voltage_ratio")])
            update.rows.append((METER, Rows(angles["time"], values, angles["quality"])))
            if not math.isnan(self._rate) and self._has_common_time:
                bounds = np.nan_to_num(own[is_kept, columns.FREQUENCY_BOUND]) + np.nan_to_num(
                    other[is_kept, columns.FREQUENCY_BOUND]
                )
                self._watch(angles, bounds, update)

    def _angles(self, own: Floats, other: Floats, update: Update) -> Records:
        angles, first, is_missing = np.zeros(len(own), ANGLES), self._phasor, np.isnan(other[:, TIME])
        ahead_s = own[:, self._column] - other[:, self._column]
        carried = np.where(np.abs(ahead_s) < 1e-10, 0.0, other[:, columns.FREQUENCY] * ahead_s)
        its, shift = self._its_phasor, update.settings.angle_shift - self._reference.shift
        degrees = 360 * (own[:, first + 1] - other[:, its + 1] - carried) - shift
        angles["time"], angles["angle"] = own[:, TIME], 180 - (180 - degrees) % 360
        angles["order"] = own[:, UTC if self._is_dated else TIME]
        angles["frequency_difference"] = own[:, columns.FREQUENCY] - other[:, columns.FREQUENCY]
        with np.errstate(divide="ignore", invalid="ignore"):
            angles["voltage_ratio"] = np.where(other[:, its] > 0, own[:, first] / other[:, its], np.nan)
        errors = (
            np.zeros((1, len(own)))
            if self._shares_clock
            else np.array([own[:, columns.CLOCK_ERROR], other[:, columns.CLOCK_ERROR]])
        )
        to_degrees = 360 * update.nominal.frequency
        is_apart = (to_degrees * np.nansum(errors, axis=0) > _LARGEST_CLOCK_ANGLE) | (not self._has_common_time)
        bounds = own[:, first + 2] + other[:, its + 2] + to_degrees * errors.sum(axis=0)
        bounds += 360 * np.abs(ahead_s) * np.nan_to_num(other[:, columns.FREQUENCY_BOUND])
        angles["angle_bound"] = np.where(np.isfinite(bounds) & self._has_common_time, bounds, np.nan)
        is_mixed = (own[:, columns.ROTATION] != other[:, columns.ROTATION]) & ~is_missing & (first == columns.SEQUENCE)
        quality = own[:, columns.QUALITY].astype(np.int64) | np.nan_to_num(other[:, columns.QUALITY], nan=GAP).astype(
            np.int64
        )
        is_foreign = update.nominal.frequency != self._reference.measurement.nominal.frequency
        angles["quality"] = quality | UNSYNCHRONISED * ((is_apart | is_foreign) & ~is_missing) | DISTURBED * is_mixed
        name = self._own.info.reference
        if is_foreign and (quality == 0).any():
            self._own.warn_once(f"Its nominal frequency is not that of {name}, so the angle is flagged.")
        if (is_mixed & (quality == 0)).any():
            self._own.warn_once(f"Its phases turn the other way than those of {name}, so the angle is flagged.")
        if (is_apart & (quality == 0)).any():
            self._own.warn_once(
                f"Its clock and that of {name} are not known to agree, and while that is so the angle is flagged, and "
                "only frequencies and voltages are compared. If you know how true a record's dates are, "
                "set time_error_s."
                if self._has_common_time
                else f"It or {name} has no date, so they are compared from their first samples. The angle is flagged."
            )
        return angles

    def _start_alarms(self, rate: float) -> None:
        book, self._rate, self._mean_slip = self._own.book, rate, Mean(rate)
        self._angle, self._islanding = LimitAlarm(book, "angle", rate), LimitAlarm(book, "islanding", rate)

    def _watch(self, angles: Records, slip_bounds: Floats, update: Update) -> None:
        limits, times, quality = update.settings.alarms, angles["time"], angles["quality"] & ~SHORT_RECORD
        is_dead = quality & (NO_SIGNAL | DEAD_LINE) != 0
        slips = np.where(quality & ~(UNSYNCHRONISED | DISTURBED), np.nan, angles["frequency_difference"])
        # The mean is quieter, and single reports serve where a gap has spoilt it.
        mean = self._mean_slip.of(Bounded(slips, slip_bounds))
        has_mean = np.isfinite(mean.values)
        slips, bounds = np.where(has_mean, mean.values, slips), np.where(has_mean, mean.bounds, slip_bounds)
        beyond = np.where(is_dead, RELEASE, np.abs(slips) - limits.islanding_hz)
        excess = np.where(quality, np.nan, np.abs(angles["angle"]) - limits.angle_degrees)
        excess = np.where(is_dead | (quality & UNSYNCHRONISED != 0), RELEASE, excess)
        angle_bounds, book = np.fmax(angles["angle_bound"], 0), self._own.book
        of_slip = Timing(limits.islanding_hz / 3, limits.islanding_delay_s)
        of_angle = Timing(limits.angle_hysteresis_degrees, limits.angle_delay_s)
        # An island's angle spins, and would raise its alarm at each turn. So that alarm stays as it is meanwhile.
        is_calm = "islanding" not in book.open and not (beyond > 0).any()
        for rows in [slice(None)] if is_calm else (slice(at, at + 1) for at in range(len(times))):
            self._islanding.watch(times[rows], beyond[rows], bounds[rows], of_slip, extreme=slips[rows])
            is_island = "islanding" in book.open
            if "angle" in book.open or not is_island:
                held = np.maximum(excess[rows], 1e-9) if is_island else excess[rows]
                self._angle.watch(times[rows], held, angle_bounds[rows], of_angle, extreme=angles["angle"][rows])

    def _tell_of_no_common_time(self) -> None:
        self._own.warn_once(
            f"Its reports have met none of {self._own.info.reference} with the same time, so they are not compared. "
            "Check the dates of both, and wait_s if one of them comes late."
        )
