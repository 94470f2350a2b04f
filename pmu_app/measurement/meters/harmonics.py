"""The harmonic subgroups of IEC 61000-4-7, and their THD.

A window of 10 cycles, or 12 at 60 Hz, is resampled so that it holds them exactly. A subgroup is then a harmonic's
line of the spectrum, with the two lines beside it. Windows start on a fixed grid, and are as long as their own cycles.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from drivers.device import Floats, Role
from estimators.kernel import dot, kernel
from estimators.reports import DISTURBED, SETTLING
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.quantity import HIGHEST_ORDER
from pmu_app.quantities.rows import Flags, Rows

# The interpolation's taps, the steps between two samples for which they are known, and their Kaiser window.
_TAPS, _STEPS, _BETA = 16, 4096, 10.0
# At high rates, means of neighbouring samples leave at least this many in a cycle.
_ENOUGH_SAMPLES = 256
# As shares of nominal: the lowest frequency that a window has room for, and the highest harmonic of the sample rate.
_LOWEST_FREQUENCY, _HIGHEST_LINE = 0.88, 0.475
# Under this share of the strongest phase's fundamental, a phase is dead.
_LEAST_FUNDAMENTAL = 0.02


def highest_order(sample_rate: float, frequency: float) -> int:
    return min(int(_HIGHEST_LINE * sample_rate / frequency), HIGHEST_ORDER)


class VoltageHarmonics(Meter):
    role, largest_step = Role.VOLTAGE, 0.05
    """A larger change of the RMS within a window would pass for distortion."""

    def start(self) -> None:
        self._blocks: list[Floats] = []
        self._first_index = -1
        self._instants, self._reports, self._rms = [Rows.empty(1)], [Rows.empty()], list[Rows]()

    def measure(self, block: Measured) -> Iterator[Rows]:
        rate, instants = self.info.sample_rate, block.instants
        self._first_index = block.first_index if self._first_index < 0 else self._first_index
        self._blocks.append(block.volts if self.role is Role.VOLTAGE else block.amps)
        self._instants.append(
            Rows(instants["position"] / rate, instants["fit_frequency"][:, None], instants["fit_quality"])
        )
        self._reports.append(self.report_flags(block, self.role))
        self._rms.append(self.cycle_rms(block, self.role))
        cycle = rate / block.nominal_frequency
        factor, step = max(1, int(cycle // _ENOUGH_SAMPLES)), round(block.window_cycles * cycle)
        length = (math.ceil(step / _LOWEST_FREQUENCY / factor) + _TAPS + 1) * factor
        end = min(block.first_index + len(block.volts), (block.reported_to_s * rate - cycle))
        firsts = np.arange(math.ceil(self._first_index / step) * step, end - length, step).astype(np.int64)
        if not len(firsts):
            return
        samples = np.concatenate(self._blocks)
        windows = samples[firsts[:, None] - self._first_index + np.arange(length)]
        starts_s = (firsts + _TAPS // 2 * factor) / rate
        yield self._of_windows(windows, starts_s, starts_s + step / rate, factor, block)
        done = min(int(firsts[-1]) + step - self._first_index, len(samples))
        self._blocks, self._first_index = [samples[done:]], self._first_index + done
        for parts in (self._instants, self._reports, self._rms):
            parts[:] = [Rows.followed_by(*parts).since(self._first_index / rate)]

    def _of_windows(self, windows: Floats, starts: Floats, ends: Floats, factor: int, block: Measured) -> Rows:
        instants, nominal = Rows.followed_by(*self._instants), block.nominal_frequency
        edges = instants.times.searchsorted(np.column_stack([starts, ends]).ravel())
        with np.errstate(invalid="ignore", divide="ignore"):
            frequencies = np.add.reduceat(np.append(instants.values, np.nan), edges)[::2] / np.diff(edges)[::2]
        flags = Rows.followed_by(*self._reports).flags_within(starts, ends) | self._steps(starts, ends + 1 / nominal)
        flags |= instants.flags_within(starts, ends) * (self.role is self.info.leading_role)
        is_steady = (flags & ~DISTURBED == 0) & (np.abs(frequencies / nominal - 1) < 1 - _LOWEST_FREQUENCY)
        percent = np.full((len(starts), windows.shape[2], HIGHEST_ORDER - 1), np.nan)
        thd, orders = percent[:, :, 0].copy(), highest_order(self.info.sample_rate, nominal)
        if is_steady.any() and orders > 1:
            cycles = self.info.sample_rate / frequencies[is_steady]
            found = subgroups(windows[is_steady], cycles, block.window_cycles, orders, factor)
            percent[is_steady, :, : orders - 1], thd[is_steady] = found, np.linalg.norm(found, axis=2)
        return Rows((starts + ends) / 2, np.hstack([thd, percent.reshape(len(starts), -1)]), flags)

    def _steps(self, starts: Floats, ends: Floats) -> Flags:
        """Flags the windows in which any phase's RMS changes, since at a low report rate no report need show that."""
        rms = Rows.followed_by(*self._rms)
        padded = np.vstack([rms.values, np.full(rms.values.shape[1], np.nan)])
        edges = rms.times.searchsorted(np.column_stack([starts, ends]).ravel())
        low, high = (extreme.reduceat(padded, edges)[::2] for extreme in (np.fmin, np.fmax))
        has_step = np.fmax.reduce(high - low, axis=1) > self.largest_step * np.fmax.reduce(high, axis=1)
        return np.where(has_step, SETTLING, 0)


class CurrentHarmonics(VoltageHarmonics):
    role, largest_step = Role.CURRENT, 0.2


def subgroups(windows: Floats, periods: Floats, cycles: int, orders: int, factor: int = 1) -> Floats:
    """The orders from 2 up, in % of the fundamental, as (windows, phases, orders). NaN for a dead or broken phase.

    `windows` is (windows, samples, phases), and `periods` has each one's samples in a cycle. Its cycles begin after
    half of the interpolation's taps. With a `factor`, the means of so many samples are interpolated.
    """
    count, length, phases = windows.shape
    means = windows.reshape(count, length // factor, factor, phases).mean(axis=2) if factor > 1 else windows
    # With this many points, no image of the interpolation folds back onto a harmonic.
    points = 256 * math.ceil(1.2 * (length // factor) / 256)
    locked = np.empty((count, phases, points))
    _resample(np.ascontiguousarray(means.transpose(0, 2, 1)), periods * cycles / factor / points, _taps(), locked)
    lines = cycles * np.arange(1, orders + 1)[:, None] + (-1, 0, 1)
    turns = lines / (periods[:, None, None] * cycles)
    gains = np.interp(turns * factor, *_response()) * np.sinc(turns * factor) / np.sinc(turns)
    sizes = np.linalg.norm(np.abs(np.fft.rfft(locked)[:, :, lines]) / gains[:, None], axis=3)
    is_live = sizes[:, :, :1] > _LEAST_FUNDAMENTAL * np.fmax.reduce(sizes[:, :, :1], axis=1, keepdims=True)
    return 100 * sizes[:, :, 1:] / np.where(is_live, sizes[:, :, :1], np.nan)


@functools.cache
def _taps() -> Floats:
    """A windowed sinc, with a row for each step between two samples."""
    distances = np.arange(1 - _TAPS // 2, _TAPS // 2 + 1) - np.arange(_STEPS + 1)[:, None] / _STEPS
    window = np.i0(_BETA * np.sqrt(1 - (2 * distances / _TAPS) ** 2)) / np.i0(_BETA)
    return np.asarray(np.sinc(distances) * window)


@functools.cache
def _response() -> tuple[Floats, Floats]:
    """Frequencies as shares of the sample rate, and the interpolation's gain at each."""
    thinned, size = _taps()[: _STEPS : _STEPS // 32][::-1].T.ravel(), 1 << 16
    return np.arange(size // 32) * 32 / size, np.abs(np.fft.rfft(thinned, size)[: size // 32]) / 32


@kernel
def _resample(samples: Floats, steps: Floats, taps: Floats, locked: Floats) -> None:
    for window in range(len(samples)):
        for point in range(locked.shape[2]):
            place = point * steps[window]
            first = int(place)
            row = taps[int((place - first) * _STEPS + 0.5)]
            for phase in range(samples.shape[1]):
                locked[window, phase, point] = dot(row, samples[window, phase, first + 1 :])
