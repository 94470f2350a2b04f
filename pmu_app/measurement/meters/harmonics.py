"""What each basic window gives: the harmonic subgroups and their THD, and the rest of class A if that is on."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.device import Floats, Role
from estimators.kernel import Complexes
from estimators.reports import SETTLING
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.measurement.meters.subgroups import spectra_of, subgroups, true_rms
from pmu_app.measurement.meters.windows import Windows
from pmu_app.quantities.rows import Flags, Rows

# A phase is dead if its fundamental is under the first share of the strongest one's, or the second of its own RMS.
_LEAST_FUNDAMENTAL, _LEAST_OF_RMS = 0.02, 0.25
# A carrier within this share of the lines' spacing lies on a line.
_ON_A_LINE = 0.02
_SEQUENCES = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)))


class VoltageHarmonics(Meter):
    needs_windows = True
    role, letter, largest_step = Role.VOLTAGE, "v", 0.05
    """A larger change of the RMS within a window would pass for distortion."""

    def start(self) -> None:
        self._reports, self._rms = [Rows.empty()], list[Rows]()
        self._keys = list(
            dict.fromkeys(column.quantity.key.removeprefix(f"{self.letter}{{x}}_") for column in self.columns)
        )
        count = len(self.info.voltages)
        self._channels = slice(count) if self.role is Role.VOLTAGE else slice(count, None)

    def measure(self, block: Measured) -> Iterator[Rows]:
        self._reports.append(self.report_flags(block, self.role))
        self._rms.append(self.cycle_rms(block, self.role))
        if (windows := block.windows) is None:
            return
        starts, ends = windows.starts / self.info.sample_rate, windows.ends / self.info.sample_rate
        reports, rms = Rows.followed_by(*self._reports), Rows.followed_by(*self._rms)
        flags = reports.flags_within(starts, ends) | self._steps(rms, starts, ends + 1 / block.nominal_frequency)
        flags |= windows.flags * (self.role is self.info.leading_role)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            found = self._values(windows, block)
        yield Rows((starts + ends) / 2, np.hstack([found[key].reshape(len(starts), -1) for key in self._keys]), flags)
        self._reports, self._rms = [reports.since(starts[-1])], [rms.since(starts[-1])]

    def _steps(self, rms: Rows, starts: Floats, ends: Floats) -> Flags:
        """Flags the windows in which any phase's RMS changes, since at a low report rate no report need show that."""
        low, high = rms.extremes_within(starts, ends)
        has_step = np.fmax.reduce(high - low, axis=1) > self.largest_step * np.fmax.reduce(high, axis=1)
        return np.where(has_step, SETTLING, 0)

    def _values(self, windows: Windows, block: Measured) -> dict[str, Floats]:
        """By the keys of their quantities, without the phase."""
        rate, cycles, samples = self.info.sample_rate, block.window_cycles, windows.samples[self._channels]
        first, starts, ends = windows.first_index, windows.starts, windows.ends
        spectra = spectra_of(samples, first, starts, ends, cycles, rate / block.nominal_frequency)
        spectra[~windows.is_locked] = np.nan
        squares, rms = np.abs(spectra).astype(float) ** 2, true_rms(samples, starts - first, ends - first)
        sizes = subgroups(squares, cycles)
        fundamentals, harmonics = sizes[:, :, 0], sizes[:, :, 1:]
        strongest = np.fmax.reduce(fundamentals, axis=1, keepdims=True)
        is_live = fundamentals > np.maximum(_LEAST_FUNDAMENTAL * strongest, _LEAST_OF_RMS * rms)
        to_percent = np.where(is_live, 100 / fundamentals, np.nan)
        total = np.where(np.isnan(harmonics[:, :, 0]), np.nan, np.sqrt(np.nansum(harmonics**2, axis=2)))
        found = {"thd": total * to_percent, "h{order}": harmonics * to_percent[:, :, None]}
        if not self.info.has_power_quality:
            return found
        hertz = cycles * rate / (ends - starts)
        found |= {"window_rms": rms, "h1": fundamentals, "tdd": 100 * total / (block.supply.demand_current or np.nan)}
        found["ih{order}"] = subgroups(squares, cycles, are_between=True) * to_percent[:, :, None]
        if len(samples) == 3:
            negative, zero = np.where(
                is_live.any(axis=1), self._unbalances(spectra[:, :, cycles].astype(complex), hertz), np.nan
            )
            found |= dict.fromkeys(("window_unbalance", "current_unbalance"), negative)
            found |= {
                "zero_unbalance": zero + (np.nan if self.info.line_to_line else 0),
                "current_zero_unbalance": zero,
            }
        if self.role is Role.VOLTAGE:
            hertz = np.where(windows.is_locked & is_live.any(axis=1), hertz * block.frequency_scales(starts), np.nan)
            of_nominal = 100 / (block.nominal_voltage or np.nan)
            signalling = _around(squares, (block.supply.signalling_hz or math.nan) / hertz * cycles)
            found |= {"window_frequency": hertz, "signalling": signalling * of_nominal}
            excess = rms * of_nominal - 100
            found |= {"underdeviation": np.maximum(-excess, 0), "overdeviation": np.maximum(excess, 0)}
        return found

    def _unbalances(self, phasors: Complexes, hertz: Floats) -> Floats:
        """The smaller rotating sequence and the zero sequence, in % of the larger, so that ACB reads as ABC does."""
        skews = [channel.skew_s for channel in self.info.having(self.role)]
        zero, first, second = np.abs(
            np.einsum("wc,cs->sw", phasors * np.exp(-2j * np.pi * np.outer(hertz, skews)), _SEQUENCES)
        )
        return 100 * np.array([np.minimum(first, second), zero]) / np.maximum(first, second)


class CurrentHarmonics(VoltageHarmonics):
    role, letter, largest_step = Role.CURRENT, "i", 0.2


def _around(squares: Floats, lines: Floats) -> Floats:
    """The RMS at a fractional line of each window: of that line if it is whole, and else of the four nearest."""
    found = np.full(squares.shape[:2], np.nan)
    for window, line in enumerate(lines.tolist()):
        if 1 < line < squares.shape[2] - 2:
            is_whole = abs(line - round(line)) < _ON_A_LINE
            near = slice(round(line), round(line) + 1) if is_whole else slice(int(line) - 1, int(line) + 3)
            found[window] = np.sqrt(squares[window, :, near].sum(axis=1))
    return found
