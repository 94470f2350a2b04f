"""Looks at a signal's start, stretch by stretch, until steady cycles give the nominal values that nobody stated."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement import wiring
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import LOOK_S, Nominal, SteadyCycles, find_steady_cycles
from pmu_app.measurement.signal_warnings import unfiltered_rate_warning
from pmu_app.settings.model import Settings

_WIRING_CHECK_S = 1.0
_LONGEST_START_UP_S = 2.0
# More than a real swell gives: an earth fault lifts two phases, by at most √3.
_EVERY_PHASE_PU, _ANY_PHASE_PU = 1.3, 2.2


class NominalSearch:
    def __init__(
        self, info: DeviceInfo, settings: Settings, steady: SteadyCycles | None, say: Callable[[str, bool], None]
    ) -> None:
        """`steady` is from an earlier pass. `say` takes a text, and whether it is a warning."""
        self.settings, self.steady, self._info, self._say = settings, steady, info, say
        self._no_signal = wiring.NO_SIGNAL if info.voltages else wiring.NO_STEADY_CURRENT
        self._rising: SteadyCycles | None = None
        self._rising_since_s, self._silent_s = math.inf, 0.0
        self._waiting = np.empty((0, len(info.measured)))
        self._looked_to = self._passed_to = info.first_index

    @property
    def is_over(self) -> bool:
        return bool(self.steady or (not self._info.voltages and self.knows_frequency(self.settings)))

    def knows_frequency(self, settings: Settings) -> bool:
        return bool(settings.nominal_frequency or self._info.nominal_frequency or self.steady)

    def nominal(self, settings: Settings) -> Nominal:
        """A value that is given goes before the source's own, and that before what the steady cycles show."""
        info, steady = self._info, self.steady
        voltage = settings.nominal_voltage or info.nominal_voltage or (steady.voltage if steady else None)
        return Nominal(
            settings.nominal_frequency or info.nominal_frequency or (steady.system_frequency if steady else 50.0),
            voltage if info.voltages else None,
        )

    def look(self, values: Floats, is_last: bool) -> Iterator[Floats]:
        """Takes voltages and currents, and yields them once they have been looked at, or at once if nothing is lacking.

        `nominal` may have changed before each part.
        """
        nominal, leading = self.nominal(self.settings), len(self._info.having(self._info.leading_role))
        self._waiting = np.concatenate([self._waiting, values])
        if nominal.voltage and self.knows_frequency(self.settings):
            yield self._pass_on(len(self._waiting))
        length = math.ceil(LOOK_S * self._info.sample_rate * max(1, 50 / nominal.frequency))
        while len(self._waiting) >= length or (is_last and len(self._waiting)):
            self._search(np.ascontiguousarray(self._waiting[:length, :leading]), is_last)
            taken = len(self._waiting) if self.steady else min(length, len(self._waiting))
            yield self._pass_on(taken)
            self._waiting, self._looked_to = self._waiting[taken:], self._looked_to + taken

    def check_levels(self, rms: Floats) -> None:
        """Warns if one-cycle RMS values show that the steady cycles were far too low."""
        if self.steady and self._is_voltage_guessed and self._info.voltages:
            levels = np.asfortranarray(rms) / self.steady.voltage
            if ((levels > _EVERY_PHASE_PU).all(axis=1) | (levels > _ANY_PHASE_PU).any(axis=1)).any():
                self._say(wiring.BEGAN_LOW, True)

    def conclude(self, open_swell: Event | None, end_index: int) -> None:
        """Gives the warnings that only the end of the signal allows."""
        if not self.is_over and end_index > self._info.first_index:
            self._say(wiring.NEVER_STEADY if self._rising and self._info.voltages else self._no_signal, True)
        if open_swell and self._is_voltage_guessed and end_index / self._info.sample_rate > 2 * open_swell.start:
            self._say(wiring.BEGAN_LOW, True)

    @property
    def _is_voltage_guessed(self) -> bool:
        return not (self.settings.nominal_voltage or self._info.nominal_voltage)

    def _pass_on(self, count: int) -> Floats:
        """Those of the first `count` waiting samples that have not been yielded yet."""
        part = self._waiting[self._passed_to - self._looked_to : count]
        self._passed_to += len(part)
        return part

    def _search(self, samples: Floats, is_last: bool) -> None:
        info, stated_frequency = self._info, self.settings.nominal_frequency or self._info.nominal_frequency
        looked_s = (self._looked_to - info.first_index) / info.sample_rate
        floor = info.noise_floor if info.voltages else info.current_floor
        if found := find_steady_cycles(samples, info.sample_rate, stated_frequency, floor, bool(self._rising)):
            found = found._replace(start_s=found.start_s + self._looked_to / info.sample_rate)
            self._rising_since_s = min(self._rising_since_s, looked_s)
            if found.is_rising and not is_last and looked_s < self._rising_since_s + _LONGEST_START_UP_S:
                self._rising = found
                return
        self.steady = found or self._rising
        if self.steady:
            self._tell_of(self.steady)
            return
        self._silent_s += np.count_nonzero(~np.isnan(samples[:, 0])) / info.sample_rate
        if self._silent_s >= _WIRING_CHECK_S - 1.01 * LOOK_S:
            self._say(self._no_signal, True)

    def _tell_of(self, steady: SteadyCycles) -> None:
        info, settings, nominal = self._info, self.settings, self.nominal(self.settings)
        basis = "the first steady cycles" if steady.is_steady else "the first cycles"
        if not (settings.nominal_frequency or info.nominal_frequency):
            self._say(f"Nominal frequency: {nominal.frequency:g} Hz, from {basis}.", False)
        if not settings.anti_alias_filter and (text := unfiltered_rate_warning(info, nominal.frequency)):
            self._say(text, True)
        if not info.voltages:
            return
        voltage = f"{nominal.voltage:.6g} {info.unit}"
        if self._is_voltage_guessed:
            self._say(f"Nominal voltage: {voltage}, from {basis}.", False)
            if not steady.is_steady or steady.is_unequal:
                self._say(wiring.BEGAN_UNEQUAL if steady.is_steady else wiring.NEVER_STEADY, True)
        elif info.is_nominal_voltage_judged and not settings.nominal_voltage:
            # What is odd about the first cycles is then the fault, and not the wiring.
            self._say(wiring.BEGAN_IN_A_FAULT.format(voltage), True)
            return
        for finding in wiring.check_wiring(steady, nominal, info):
            self._say(finding, True)
