"""The flickermeter of IEC 61000-4-15.

The squared voltage is divided by its mean over the last half minute, and passes a band-pass, and a model of the lamp
and the eye. Its square, smoothed over 0.3 s, is the sensation Pinst, where 1 is what half of all people just notice.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.kernel import Records, leaf
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.rows import Rows

# By the lamp's volts: k, then λ, ω1, ω2, ω3 and ω4 in Hz, and the change at 8.8 Hz, in %, that gives a Pinst of 1.
_LAMPS = {
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9, 0.250),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512, 0.321),
}
_LOW_PASS_HZ = {50: 35.0, 60: 42.0}
_HIGH_PASS_HZ, _REFERENCE_HZ, _MEAN_S, _SMOOTHING_S = 0.05, 8.8, 27.3, 0.3
# The filters' own answer to a sudden start would last half a minute. So the mean is found first, the signal then fades
# in, and Pinst is given from the last of these times.
_FADE_FROM_S, _FADE_S, SETTLING_S = 0.2, 0.5, 2.0
# Under this share of nominal there is no light, and the meter waits to start anew.
_DARK_PU = 0.05
_LEAST_SAMPLES_A_CYCLE = 7.9
# At high rates, the filters take means of neighbouring squares, which leave at least this many in a cycle.
_ENOUGH_SAMPLES = 128
# Each term of Pst: its weight, and the shares of the time, in %, for which the levels that it averages are exceeded.
_TERMS = (
    (0.0314, (0.1,)), (0.0525, (0.7, 1, 1.5)), (0.0657, (2.2, 3, 4)), (0.28, (6, 8, 10, 13, 17)), (0.08, (30, 50, 80))
)  # fmt: skip
_SECTIONS = 6
_PHASE = np.dtype(
    [
        *((name, float) for name in ("count", "mean", "recent", "pinst", "squares", "summed")),
        ("filters", float, (_SECTIONS, 2)),
    ]
)
_DESIGN = np.dtype(
    [*((name, float) for name in ("rate", "cycle", "scale", "factor")), ("sections", float, (_SECTIONS, 6))]
)


def lamp_for(info: DeviceInfo, nominal_frequency: float, nominal_voltage: float | None) -> int:
    """Where the nominal voltage is none at which lamps burn, the frequency says which are usual."""
    volts = (nominal_voltage or 0) * (info.unit == "V") / (math.sqrt(3) if info.line_to_line else 1)
    is_low = volts < 170 if 90 < volts < 500 else nominal_frequency == 60
    return 120 if is_low else 230


def can_measure(sample_rate: float, nominal_frequency: float) -> bool:
    return nominal_frequency in _LOW_PASS_HZ and sample_rate > _LEAST_SAMPLES_A_CYCLE * nominal_frequency


def severity(pinst: Floats) -> float:
    """Pst, from evenly spaced values of Pinst."""
    levels = iter(np.percentile(pinst, [100 - share for _, shares in _TERMS for share in shares]).tolist())
    return math.sqrt(sum(weight * sum(next(levels) for _ in shares) / len(shares) for weight, shares in _TERMS))


class Flickermeter:
    def __init__(self, sample_rate: float, nominal_frequency: float, lamp: int, phases: int) -> None:
        self.system, self._rate = (nominal_frequency, lamp), sample_rate
        self._design, self._phases = _design(sample_rate, nominal_frequency, lamp), np.zeros(phases, _PHASE)
        self._factor = int(self._design["factor"][0])
        self._step = max(int(sample_rate / nominal_frequency / 2) // self._factor, 1) * self._factor

    def process(self, first_index: int, volts: Floats, dark_rms: float = 0.0) -> Rows:
        """Pinst, each half cycle. It is NaN while the meter settles after its start, a gap or an interruption."""
        indices = np.arange(first_index + -first_index % self._step, first_index + len(volts), self._step)
        pinst = np.empty((len(indices), volts.shape[1]))
        # Each mean ends on a multiple of its length, as the rows do.
        self._phases["summed"] = (first_index - 1) % self._factor
        _run(np.ascontiguousarray(volts), self._design, self._phases, dark_rms**2, indices - first_index, pinst)
        return Rows.unflagged(indices / self._rate, pinst)


class Flicker(Meter):
    _meter: Flickermeter | None = None

    def measure(self, block: Measured) -> Iterator[Rows]:
        info, hertz, volts = self.info, block.nominal_frequency, block.nominal_voltage
        if can_measure(info.sample_rate, hertz):
            system = hertz, block.supply.lamp or lamp_for(info, hertz, volts)
            if self._meter is None or self._meter.system != system:
                self._meter = Flickermeter(info.sample_rate, *system, len(info.voltages))
            yield self._meter.process(block.first_index, block.volts, _DARK_PU * volts if volts else info.noise_floor)


class Severity(Meter):
    """Its rows follow the ticks of the clock, so the aggregation of the intervals gives them."""

    def measure(self, block: Measured) -> Iterator[Rows]:
        yield from ()


@functools.lru_cache(maxsize=8)
def _design(rate: float, nominal_frequency: float, lamp: int) -> Records:
    from scipy import signal

    rate /= (factor := max(rate / nominal_frequency // _ENOUGH_SAMPLES, 1))
    gain, *hertz, percent = _LAMPS[lamp]
    damping, first, second, third, fourth = 2 * np.pi * np.array(hertz)
    poles = [*np.roots([1, 2 * damping, first**2]), -third, -fourth, -2 * np.pi * _HIGH_PASS_HZ]
    eye = signal.bilinear_zpk([0, 0, -second], poles, gain * first * third * fourth / second, rate)
    low_pass = signal.butter(6, _LOW_PASS_HZ[round(nominal_frequency)], fs=rate, output="sos")
    sections = np.vstack([low_pass, signal.zpk2sos(*eye)])
    delays = np.exp(-2j * np.pi * _REFERENCE_HZ / rate * np.arange(3))
    amplitude = percent / 100 * abs(np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays)))
    # The scale is for the highest Pinst, which has a ripple at twice the frequency.
    ripple = 1 / math.hypot(1, 4 * math.pi * _REFERENCE_HZ * _SMOOTHING_S)
    return np.array([(rate, rate / nominal_frequency, 2 / amplitude**2 / (1 + ripple), factor, sections)], _DESIGN)


@leaf
def _run(volts: Floats, designs: Records, phases: Records, dark: float, places: Any, found: Floats) -> None:
    design = designs[0]
    sections, rate, quickly, factor = design.sections, design.rate, 1 / design.cycle, design.factor
    longest, smoothing = _MEAN_S * rate, 1 - math.exp(-1 / (_SMOOTHING_S * rate))
    for number in range(len(phases)):
        phase, row = phases[number], 0
        filters, count, mean, recent, pinst = phase.filters, phase.count, phase.mean, phase.recent, phase.pinst
        squares, summed = phase.squares, phase.summed
        for index in range(len(volts)):
            squares, summed = squares + volts[index, number] ** 2, summed + 1
            if summed < factor:
                continue
            square, squares, summed = squares / factor, 0.0, 0.0
            recent += (square - recent) * quickly
            if dark < recent < np.inf:
                count += 1
                mean += (square - mean) * (1 / min(count, longest))
                value = square / mean - 1
                if count < SETTLING_S * rate:
                    share = min((count / rate - _FADE_FROM_S) / _FADE_S, 1.0)
                    value = value * share * share * (3 - 2 * share) if share > 0 else 0.0
                for at in range(_SECTIONS):
                    out = sections[at, 0] * value + filters[at, 0]
                    filters[at, 0] = sections[at, 1] * value - sections[at, 4] * out + filters[at, 1]
                    filters[at, 1] = sections[at, 2] * value - sections[at, 5] * out
                    value = out
                pinst += (value * value - pinst) * smoothing
            else:
                count, mean, pinst, recent = 0.0, 0.0, 0.0, recent if recent < np.inf else 0.0
                for at in range(_SECTIONS):
                    filters[at, 0] = filters[at, 1] = 0.0
            if row < len(places) and places[row] == index:
                found[row, number] = design.scale * pinst if count >= SETTLING_S * rate else np.nan
                row += 1
        phase.count, phase.mean, phase.recent, phase.pinst, phase.squares = count, mean, recent, pinst, squares
