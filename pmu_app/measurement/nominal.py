"""The first steady cycles of a signal: they give the nominal values that nobody stated.

A relay's record may have only a cycle and a half before its fault, so the search starts from that length,
and takes in more cycles only while they fit as well.
"""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import SYSTEM_FREQUENCIES, system_frequency
from estimators.kernel import Floats
from estimators.sine_fit import SineFit, fit_sines, sine_model

LOOK_S = 0.25
"""The signal is searched in stretches of this length, until one holds steady cycles."""
LEAST_CYCLES = 1.45
_LONGER_CYCLES = (3, 2.7, 2.45, 2.2, 1.95, 1.7)
_MOST_STARTS = 40
# What a fit leaves over, as a share of the RMS: the most that is steady, and what is too little to matter.
_STEADY_SPREAD, _NEGLIGIBLE_SPREAD = 0.04, 0.004
# Changes of amplitude in a cycle. Flicker stays under the first, and a simulation's start-up is over at the second.
_STEADY_DRIFT, _SETTLED_DRIFT = 0.04, 0.001
_RARE_SYSTEM_REACH = 0.05
# An earth fault has at least the first share of zero sequence. With the second of negative sequence, it is on two
# phases, or two leads are off. Above the third share of the phases' own voltage, it has not lifted them.
_LEAST_SHIFT, _MOST_NEGATIVE, _UNLIFTED = 0.1, 0.6, 0.95
# Live phases are unequal if the lowest is under this share of the highest. An input under the second has no lead.
_UNEQUAL, _DEAD = 0.87, 0.05


class Nominal(NamedTuple):
    frequency: float
    voltage: float | None
    """None until a voltage has been seen."""


class SteadyCycles(NamedTuple):
    fit: SineFit
    rms: Floats
    """Of each phase, with its harmonics."""
    start_s: float
    cycles: float
    is_steady: bool = True
    """False for the best that could be found."""
    is_rising: bool = False

    @property
    def system_frequency(self) -> float:
        return system_frequency(self.fit.frequency, _RARE_SYSTEM_REACH) or (50.0 if self.fit.frequency < 55 else 60.0)

    @property
    def voltage(self) -> float:
        return self.earth_fault_voltage or self._phase_voltage

    @property
    def earth_fault_voltage(self) -> float | None:
        """Where an earth fault has shifted the star point and lifted the healthy phases: the voltage without it.

        The line voltages show that, which is the sum of the positive and the negative sequence.
        """
        if len(self.rms) != 3:
            return None
        zero, *turning = np.abs(np.fft.fft(self.fit.harmonics[0])) / 3 / math.sqrt(2)
        is_shifted = zero > _LEAST_SHIFT * sum(turning) and min(turning) < _MOST_NEGATIVE * max(turning)
        middle = float(np.median(self.rms))
        return float(sum(turning)) if is_shifted and 0.5 * middle < sum(turning) < _UNLIFTED * middle else None

    @property
    def is_unequal(self) -> bool:
        """True if the live phases differ, other than by an earth fault that leaves the line voltages whole."""
        live = self.rms[self.rms > _DEAD * self.rms.max()]
        return not self.earth_fault_voltage and bool(live.min() < _UNEQUAL * live.max())

    @property
    def _phase_voltage(self) -> float:
        """The median of the phases that no fault has lowered."""
        return float(np.median(self.rms[self.rms > _UNEQUAL * self.rms.max()]))

    @property
    def end_s(self) -> float:
        return self.start_s + self.cycles / self.fit.frequency

    @property
    def spread(self) -> float:
        """What the fit leaves over in the worst phase, allowing for the values that it was free to choose."""
        count, free = len(self.fit.residual), 2 * len(self.fit.harmonics) + 1
        return float(self.fit.residual.std(axis=0).max() / self.fit.rms.max()) * math.sqrt(count / max(count - free, 1))


def find_steady_cycles(
    volts: Floats, sample_rate: float, nominal_frequency: float | None, floor: float, was_rising: bool = False
) -> SteadyCycles | None:
    """The earliest cycles of even amplitude. Failing that, the first that are a sine."""
    frequency = _strongest_frequency(volts, sample_rate, nominal_frequency)
    if frequency is None:
        return None
    search = _Search(volts, sample_rate, frequency, floor)
    return search.earliest(was_rising) or (None if was_rising else search.whole_stretch()) or search.first_sine()


class _Search:
    def __init__(self, volts: Floats, sample_rate: float, frequency: float, floor: float) -> None:
        self._volts, self._rate, self._frequency, self._floor = volts, sample_rate, frequency, floor
        self._cycle = sample_rate / frequency
        self._stride = max(1, int(self._cycle // 256))
        hop = max(self._cycle / 2, len(volts) / _MOST_STARTS)
        self._starts = [round(first) for first in np.arange(0, max(1, len(volts) - LEAST_CYCLES * self._cycle), hop)]

    def earliest(self, was_rising: bool) -> SteadyCycles | None:
        best, best_drift = None, math.inf
        for first in self._starts:
            found, drift = self._steady_from(
                first, 5 * _SETTLED_DRIFT if was_rising else _STEADY_DRIFT / (2 if first else 1)
            )
            if best and not (found and drift < best_drift and abs(found.voltage / best.voltage - 1) < 0.05):
                break
            if found:
                best, best_drift = found, drift
                # What was unsteady at first may still be settling.
                if (first == 0 and not was_rising) or drift < _SETTLED_DRIFT or found.cycles < _LONGER_CYCLES[0]:
                    break
        # Even one clean cycle says more than steady ones inside the event.
        if best and best.start_s > 0 and not was_rising and (lead := self._fit(0, 1.0, harmonics=3)):
            is_clean = lead.spread < _STEADY_SPREAD and self._drift(lead) < 2 * _STEADY_DRIFT
            return lead if is_clean and np.abs(best.rms - lead.rms).max() > 0.08 * lead.voltage else best
        return best

    def whole_stretch(self) -> SteadyCycles | None:
        """A noisy or distorted wave counts as steady if one fit holds for the whole stretch."""
        volts, stride = self._volts, max(1, int(self._cycle // 64))
        if np.isnan(volts).any():
            return None
        # Means, because a converter's switching would alias.
        means = volts[: len(volts) // stride * stride].reshape(-1, stride, volts.shape[1]).mean(axis=1)
        fit = fit_sines(means, self._rate / stride, self._frequency)
        quarters = [part.std(axis=0).max() for part in np.array_split(volts, 4)]
        is_even = min(quarters) > 0.9 * max(quarters)
        is_sine = fit.fundamental_share > 0.5 and fit.rms.max() > self._floor
        return SteadyCycles(fit, volts.std(axis=0), 0.0, len(volts) / self._cycle) if is_even and is_sine else None

    def first_sine(self) -> SteadyCycles | None:
        found = next(filter(None, (self._fit(first, LEAST_CYCLES) for first in self._starts)), None)
        if found is None:
            return None
        first, last = (np.nan_to_num(part).std(axis=0).max() for part in np.array_split(self._volts, 4)[::3])
        return found._replace(is_steady=False, is_rising=bool(last > 1.1 * first))

    def _steady_from(self, first: int, most_drift: float) -> tuple[SteadyCycles | None, float]:
        found = self._fit(first, LEAST_CYCLES)
        if found is None:
            return None, math.inf
        is_steady = found.spread < math.hypot(_STEADY_SPREAD, 1.3 * self._noise(found))
        # At few samples a cycle, a short fit has no room for the harmonics, and a longer one fits better.
        limit = max(1.6 * found.spread, _NEGLIGIBLE_SPREAD) if is_steady else _STEADY_SPREAD / 4
        longer = (self._fit(first, cycles) for cycles in _LONGER_CYCLES[: None if is_steady else 1])
        found = next((each for each in longer if each and each.spread <= limit), found if is_steady else None)
        drift = self._drift(found) if found else math.inf
        return (found, drift) if drift < most_drift else (None, math.inf)

    def _fit(self, first: int, cycles: float, harmonics: int = 13) -> SteadyCycles | None:
        length = round(cycles * self._cycle)
        window = self._volts[first : first + length]
        if len(window) < 0.95 * length or np.isnan(window).any():
            return None
        fit = fit_sines(window[:: self._stride], self._rate / self._stride, self._frequency, harmonics)
        if fit.fundamental_share < 0.8 or fit.rms.max() <= self._floor:
            return None
        rms = np.sqrt(np.sum(np.abs(fit.harmonics) ** 2, axis=0) / 2 + fit.residual.var(axis=0))
        return SteadyCycles(fit, rms, first / self._rate, cycles)

    def _noise(self, found: SteadyCycles) -> float:
        """The part of the spread that changes from sample to sample. A step leaves a smooth remainder."""
        residual = found.fit.residual
        roughness = np.diff(residual, axis=0).std() / math.sqrt(2) / max(float(residual.std()), 1e-300)
        return found.spread * float(roughness) if self._cycle >= 20 else 0.0

    def _drift(self, found: SteadyCycles) -> float:
        """The change of amplitude in a cycle, less what noise can explain."""
        fit = found.fit
        count = len(fit.residual)
        turns = (np.arange(count) - (count - 1) / 2) * fit.frequency * self._stride / self._rate
        model = sine_model(turns, 2 * np.pi, len(fit.harmonics))
        growth = turns[:, None] * (model[:, :2] @ np.array([fit.harmonics[0].real, fit.harmonics[0].imag]))
        growth -= model @ np.linalg.lstsq(model, growth, rcond=1e-8)[0]
        size = max(float(np.linalg.norm(growth)), 1e-300)
        return max(0.0, abs(float(np.sum(growth * fit.residual))) / size - 2.5 * float(fit.residual.std())) / size


def _strongest_frequency(volts: Floats, sample_rate: float, near: float | None) -> float | None:
    lowest, highest = (0.5 * near, 1.9 * near) if near else (0.8 * SYSTEM_FREQUENCIES[0], 1.2 * SYSTEM_FREQUENCIES[-1])
    known = ~np.isnan(volts.sum(axis=1))
    if known.sum() < max(4, sample_rate / (near or highest)):
        return None
    centred = np.where(known[:, None], volts - volts[known].mean(axis=0), 0.0)
    size = 1 << int(np.log2(max(len(volts), sample_rate / 2)) + 1)
    power = np.sum(np.abs(np.fft.rfft(centred, size, axis=0)) ** 2, axis=1)
    frequencies = np.fft.rfftfreq(size, 1 / sample_rate)
    in_band = (frequencies > lowest) & (frequencies < min(highest, 0.4 * sample_rate))
    strongest = float(frequencies[np.argmax(power * in_band)])
    below_switching = power[frequencies < 15 * strongest].sum()
    is_near = in_band & (frequencies > 0.45 * strongest) & (frequencies < 2.1 * strongest)
    return (
        strongest
        if power[is_near].sum() > max(0.5 * below_switching, 0.2 * power.sum())
        and known.sum() >= sample_rate / strongest
        else None
    )
