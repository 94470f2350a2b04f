"""The tests of the flickermeter, for one lamp and one nominal frequency."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from calibration.conformance.power_quality import flicker_tables as tables
from calibration.conformance.power_quality.instrument import Instrument, Signal, Wave, worst_of
from calibration.conformance.results import Check
from drivers.device import Floats

SETTLING_S, PST_S = 120.0, 600.0
# The highest Pinst is taken over the second time, after the first.
_BEFORE_PINST_S, _PINST_S = 30.0, 10.0
# The first change of table 5. It is on a zero crossing of the mains, and of the modulations that beat with it.
_FIRST_CHANGE_S = SETTLING_S + 2.4
_PINST_LIMIT, _PST_LIMIT, _LEAST_PST_LIMIT = 8.0, 5.0, 0.05
# A larger change, from peak to peak, is a sag and a swell, which flag its interval. The standard's meter works on the
# squared voltage, and is not linear in such changes.
_SAG_PERCENT = 20.0


class FlickerTests:
    def __init__(self, instrument: Instrument, system: int, rate: float) -> None:
        """`system` is a place in `SYSTEMS`."""
        self._instrument, self._system, self._rate = instrument, system, rate
        self._volts, self._hertz = tables.SYSTEMS[system]
        self.name = f"{self._volts} V, {self._hertz} Hz"

    def run(self) -> Iterator[Check]:
        system, hertz = self._system, self._hertz
        sine, square, changes = (
            {key: change for key, row in each.items() if (change := row[system])}
            for each in (tables.SINE, tables.SQUARE, tables.CHANGES)
        )
        for title, points, shape in (("Table 1, sine", sine, _sine), ("Table 2, square", square, _square)):
            waves = (self._modulated(change, functools.partial(shape, at)) for at, change in points.items())
            yield self._pinst(f"{title}, {len(points)} points", waves)
        yield self._pst(f"Table 5, {len(changes)} points", ((self._changing(*each), 1) for each in changes.items()))
        scaled = ((self._changing(at, factor * each), factor) for at, each in changes.items() for factor in (0.2, 5))
        yield self._pst("Table 5, times 0.2 and 5", scaled)
        highest = [(self._changing(at, 10 * each), 10) for at, each in changes.items() if 10 * each < _SAG_PERCENT]
        yield self._pst(f"Table 5, times 10, {len(highest)} points", highest)
        yield self._through_measurement(self._changing(39, changes[39]))
        yield self._pinst("Frequency and voltage changes", [self._alternating])
        yield self._pinst(
            "Many zero crossings", [self._modulated(sine[8.8], functools.partial(_sine, 8.8), self._distorted)]
        )
        lowest = 3 * hertz - 10
        yield self._pinst("Tone pairs to 450 Hz", (functools.partial(self._tones, at) for at in range(lowest, 450, 10)))
        jumps = ((sign * degrees, row[system]) for degrees, row in tables.JUMPS.items() for sign in (1, -1))
        yield self._pst("Phase jumps", ((functools.partial(self._jumping, degrees), pst) for degrees, pst in jumps))
        pulsed = self._modulated(tables.DUTY_RATIO[system], lambda t: np.where(t % 60 < 12, _square(28, t), 0))
        yield self._pst("Duty ratio", [(pulsed, 1)])

    def _pinst(self, test: str, waves: Iterable[Wave]) -> Check:
        highest = (self._flicker(wave, _BEFORE_PINST_S, _PINST_S).max() for wave in waves)
        return self._check(test, "Pinst", [it - 1 for it in highest], _PINST_LIMIT)

    def _pst(self, test: str, cases: Iterable[tuple[Wave, float]]) -> Check:
        """Under a Pst of 1, the error is a share of 1."""
        errors = [
            (self._instrument.severity(self._flicker(wave, SETTLING_S, PST_S)) - true)
            / max(true, 100 * _LEAST_PST_LIMIT / _PST_LIMIT)
            for wave, true in cases
        ]
        return self._check(test, "Pst", errors, _PST_LIMIT)

    def _through_measurement(self, wave: Wave) -> Check:
        signal = self._signal(wave, SETTLING_S + PST_S + 1)._replace(lead_s=SETTLING_S)
        pst = self._instrument.measure(signal).whole("10min", "va_pst")
        return self._check("Table 5, in the ten-minute row", "Pst", pst - 1, _PST_LIMIT)

    def _check(self, test: str, quantity: str, shares: ArrayLike, limit: float) -> Check:
        return Check("F1", f"{self.name}: {test}", quantity, "%", 100 * worst_of(shares), limit)

    def _flicker(self, wave: Wave, before_s: float, seconds: float) -> Floats:
        times, pinst = self._instrument.flicker(self._signal(wave, before_s + seconds))
        return pinst[times >= before_s]

    def _signal(self, wave: Wave, seconds: float) -> Signal:
        return Signal(lambda t: wave(t)[:, None], seconds, self._rate, self._hertz, self._volts)

    def _carrier(self, t: Floats) -> Floats:
        return _sine(self._hertz, t)

    def _modulated(self, percent: float, shape: Wave, carrier: Callable[[Floats], Floats] | None = None) -> Wave:
        return lambda t: (1 + percent / 200 * shape(t)) * (carrier or self._carrier)(t)

    def _changing(self, in_a_minute: float, percent: float) -> Wave:
        return self._modulated(percent, lambda t: _square(in_a_minute / 120, t - _FIRST_CHANGE_S))

    def _alternating(self, t: Floats) -> Floats:
        """Four seconds hold whole cycles of both frequencies."""
        is_second = t // 4 % 2 == 1
        lower = tables.LOWER_VOLTAGE[self._system] / self._volts
        return np.where(is_second, lower * _sine(self._hertz + 0.25, t), _sine(self._hertz - 0.25, t))

    def _distorted(self, t: Floats) -> Floats:
        return self._carrier(t) - sum(
            it / 100 * _sine(order * self._hertz, t) for order, it in tables.MANY_CROSSINGS.items()
        )

    def _tones(self, lower_hz: float, t: Floats) -> Floats:
        return self._carrier(t) + tables.TONE_PAIRS[self._system] / 100 * (_sine(lower_hz, t) + _sine(lower_hz + 10, t))

    def _jumping(self, degrees: float, t: Floats) -> Floats:
        """Each comes at the first rising zero crossing of its minute."""
        turns = np.zeros(len(t))
        for count, minute in enumerate((1, 3, 5, 7, 9)):
            turns += degrees / 360 * (t > SETTLING_S + 60 * minute + (-count * degrees / 360 % 1) / self._hertz)
        return np.sin(2 * math.pi * (self._hertz * t % 1 + turns))


def _sine(hertz: float, t: Floats) -> Floats:
    return np.sin(2 * math.pi * (hertz * t % 1))


def _square(hertz: float, t: Floats) -> Floats:
    return np.where(hertz * t % 1 < 0.5, 1.0, -1.0)
