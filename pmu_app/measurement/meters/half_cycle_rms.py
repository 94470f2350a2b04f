"""The one-cycle RMS, refreshed each half cycle: Urms(1/2) of IEC 61000-4-30.

Each phase's windows start at the zero crossings of its own fundamental. They follow the signal's own
frequency, so that the alarms do not depend on the estimator. A steady DC offset is left out, as a voltage
transformer would leave it out.

Places are in samples. Sample k stands for the stretch from k − ½ to k + ½.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from estimators.kernel import Floats, Integers, Records, inner, kernel, power, quantile
from estimators.sample_window import Window

_HISTORY = 15
_REACH = 0.25
# A fit of the first few cycles of a real record may miss the frequency by this share.
_SURELY_OFF = 0.004
# Of a window's AC power, in the fundamental: to trust its zero crossings, and to trust its frequency.
_LEAST_SHARE, _CLEAN_SHARE = 0.5, 0.8
# The first phase with this much of the strongest one's RMS gives the frequency.
_LEADING_LEVEL = 0.7
# Windows of the wrong length cannot measure the frequency that would correct them. So once the pace is this far from
# nominal, a nominal window is tried beside each. After so many windows without a clean wave, other lengths are too.
_OFF_NOMINAL, _LOST_WINDOWS, _TRIED_CYCLES = 0.02, 4, (1.0, 0.82, 1.2)
# A trial wins if it leaves under this share of what the present window leaves beside the fundamental.
_BETTER = 0.25
# A new pace starts with so many votes in the median. So many measurements that agree on another start one too.
_VOTES, _AGREEING = 4, 3
# A window that leaves less than this is as good as its ends, which fall between samples, allow.
_LEAST_MISFIT = 0.01
# Radians within which a window's end counts as a zero crossing.
_ON_A_CROSSING = 0.1
OF_FIRST_PHASE, RISING = 1, 2
"""The marks of a row: the first phase's window has ended, and it has done so where its fundamental rises through 0."""

_PHASE = np.dtype(
    [
        *((name, np.float64) for name in ("end", "rms", "middle", "angle")),
        *((name, np.int64) for name in ("count", "marks")),
        ("means", np.float64, (_HISTORY,)),
    ]
)
_PACE = np.dtype(
    [
        *((name, np.float64) for name in ("nominal", "cycle")),
        *((name, np.int64) for name in ("count", "lost")),
        ("cycles", np.float64, (_HISTORY,)),
    ]
)


class RmsSeries(NamedTuple):
    times: Floats
    """In seconds, each end of any phase's window."""
    values: Floats
    """(n, phases): the newest value of each phase, NaN where samples were lost."""


class HalfCycleRms:
    def __init__(
        self, sample_rate: float, nominal_frequency: float, phases: int, first_index: int, expected_hz: float = 0.0
    ) -> None:
        """The first windows have the length for `expected_hz`, if that is surely not the nominal frequency."""
        self._sample_rate, self._first_index = sample_rate, first_index
        cycle = sample_rate / nominal_frequency
        self._window = Window(phases, math.ceil(2 * cycle) + 2)
        self._pace, self._phases = np.zeros(1, _PACE), np.zeros(phases, _PHASE)
        self._pace["nominal"] = cycle
        if _SURELY_OFF < abs(expected_hz / nominal_frequency - 1) < _REACH / 2:
            cycle = sample_rate / expected_hz
        self._pace["cycle"] = cycle
        # No zero crossing is known yet, so the first window is the first cycle.
        self._phases["end"], self._phases["angle"] = cycle - 0.5, np.nan

    def process(self, volts: Floats) -> tuple[RmsSeries, Integers]:
        """Also gives each row's marks."""
        window = self._window
        window.append(np.ascontiguousarray(volts), np.zeros(len(volts), np.uint8))
        ends, values, marks = _measure(window.samples, window.first, window.count, len(volts), self._pace, self._phases)
        return RmsSeries((self._first_index + ends) / self._sample_rate, values), marks


@kernel
def _measure(
    samples: Floats, first: int, count: int, new: int, paces: Records, phases: Records
) -> tuple[Floats, Floats, Integers]:
    pace = paces[0]
    most = len(phases) * (int(4 * new / (pace.nominal * (1 - _REACH))) + 2)
    ends, values, rows = np.empty(most), np.empty((most, len(phases))), 0
    marks = np.empty(most, np.int64)
    while True:
        end = np.inf
        for phase in phases:
            end = min(end, phase.end)
        if end > first + count - 0.5:
            return ends[:rows], values[:rows], marks[:rows]
        is_of_first = phases[0].end == end
        for number in range(len(phases)):
            if phases[number].end == end:
                _close_window(samples[number], first, pace, phases[number], _leader(phases) == number)
            values[rows, number] = phases[number].rms
        ends[rows], marks[rows] = end, phases[0].marks * is_of_first
        rows += 1


@inner
def _leader(phases: Records) -> int:
    strongest = 0.0
    for phase in phases:
        strongest = max(strongest, phase.rms)
    for number in range(len(phases)):
        if phases[number].rms >= _LEADING_LEVEL * strongest:
            return number
    return 0


@inner
def _close_window(samples: Floats, first: int, pace: Any, phase: Any, leads: bool) -> None:
    cycle = min(pace.cycle, phase.end + 0.5)
    middle = phase.end - cycle / 2
    mean, square, fundamental = _means(samples, first, middle, cycle)
    if leads and _has_found_better_pace(samples, first, pace, phase.end, _share(mean, square, fundamental)):
        cycle, middle, phase.angle = pace.cycle, phase.end - pace.cycle / 2, np.nan
        mean, square, fundamental = _means(samples, first, middle, cycle)
    phase.means[phase.count % _HISTORY] = mean
    phase.count += 1
    dc = quantile(phase.means[: min(phase.count, _HISTORY)], 0.5)
    if np.isnan(dc):
        dc = mean
    phase.rms = math.sqrt(abs(square - 2 * dc * mean + dc * dc))

    share, angle = _share(mean, square, fundamental), cmath.phase(fundamental)
    if leads and share > _CLEAN_SHARE and not np.isnan(phase.angle):
        _follow_frequency(pace, (angle - phase.angle) % (2 * math.pi), middle - phase.middle)
    phase.middle, phase.angle = middle, angle if share > _CLEAN_SHARE else np.nan
    phase.marks = OF_FIRST_PHASE | RISING * (share > _LEAST_SHARE and abs(angle - math.pi / 2) < _ON_A_CROSSING)
    # On to the zero crossing nearest to a cycle after the middle. Without a wave, the old rhythm goes on.
    early = math.pi / 2 - angle % math.pi if share > _LEAST_SHARE else 0.0
    phase.end = max(middle + pace.cycle * (1 + early / (2 * math.pi)), phase.end + pace.cycle / 4)


@inner
def _share(mean: float, square: float, fundamental: complex) -> float:
    """The fundamental's part of a window's AC power."""
    return 2 * power(fundamental) / (square - mean * mean)


@inner
def _has_found_better_pace(samples: Floats, first: int, pace: Any, end: float, share: float) -> bool:
    """Starts the pace anew if a window of another length, up to `end`, fits the wave far better than `share`."""
    pace.lost = 0 if share > _CLEAN_SHARE else pace.lost + 1
    trials = len(_TRIED_CYCLES) if pace.lost > _LOST_WINDOWS else int(abs(pace.cycle / pace.nominal - 1) > _OFF_NOMINAL)
    least_share, best = max(_CLEAN_SHARE, 1 - _BETTER * (1 - share)), 0.0
    for trial in range(trials):
        cycle = min(_TRIED_CYCLES[trial] * pace.nominal, end + 0.5)
        found = _share(*_means(samples, first, end - cycle / 2, cycle))
        if found > least_share and 1 - share > _LEAST_MISFIT:
            least_share, best = found, cycle
    if best:
        _restart_pace(pace, best)
    return best > 0


@inner
def _restart_pace(pace: Any, cycle: float) -> None:
    """The next measurements may reach back into the change, and must not outvote it."""
    pace.cycle, pace.count, pace.lost = cycle, _VOTES, 0
    for slot in range(_VOTES):
        pace.cycles[slot] = cycle


@inner
def _means(samples: Floats, first: int, middle: float, cycle: float) -> tuple[float, float, complex]:
    """Of the samples in a cycle, of their squares, and of their product with a wave that peaks at the middle."""
    start, end = middle - cycle / 2, middle + cycle / 2
    begin, last = max(math.floor(start + 0.5), 0), math.ceil(end + 0.5 - 1e-6) - 1
    turn, wave = cmath.exp(-2j * math.pi / cycle), cmath.exp(-2j * math.pi * (begin - middle) / cycle)
    # All samples but the last few are summed in full, and the share of the first that lies outside is taken back.
    fours, outside = (last - begin) // 4, start - begin + 0.5
    total, squares, product, turned = _sums_by_fours(samples[begin - first :], fours, turn)
    product, waves = wave * product, wave * (1 - turned) * (1 - turn).conjugate() * (1 / power(1 - turn))
    if fours and outside > 0:
        sample = samples[begin - first]
        total, squares = total - outside * sample, squares - outside * sample * sample
        product, waves = product - outside * sample * wave, waves - outside * wave
    wave *= turned
    for index in range(begin + 4 * fours, last + 1):
        weight, sample = min(index + 0.5, end) - max(index - 0.5, start), samples[index - first]
        total += weight * sample
        squares += weight * sample * sample
        product += weight * sample * wave
        waves += weight * wave
        wave *= turn
    return total / cycle, squares / cycle, (product - total * waves * (1 / cycle)) * (1 / cycle)


@inner
def _sums_by_fours(samples: Floats, fours: int, turn: complex) -> tuple[float, float, complex, complex]:
    """Of the samples, their squares and their product with the powers of `turn`, and then the next of those powers.

    Each step waits for the wave of the step before, so four samples share one.
    """
    second, total, squares, real, imaginary, wave = turn * turn, 0.0, 0.0, 0.0, 0.0, 1 + 0j
    third, fourth = second * turn, second * second
    for four in range(fours):
        at = np.uint64(4 * four)
        a, b, c, d = samples[at], samples[at + np.uint64(1)], samples[at + np.uint64(2)], samples[at + np.uint64(3)]
        total, squares = total + (a + b + c + d), squares + (a * a + b * b + c * c + d * d)
        x, y = a + b * turn.real + c * second.real + d * third.real, b * turn.imag + c * second.imag + d * third.imag
        real, imaginary = real + (x * wave.real - y * wave.imag), imaginary + (x * wave.imag + y * wave.real)
        wave *= fourth
    return total, squares, complex(real, imaginary), wave


@inner
def _follow_frequency(pace: Any, turned: float, elapsed: float) -> None:
    pace.cycles[pace.count % _HISTORY] = 2 * math.pi * elapsed / turned
    pace.count += 1
    if pace.count > 2:
        cycle = quantile(pace.cycles[: min(pace.count, _HISTORY)], 0.5)
        low, high = np.inf, 0.0
        for age in range(1, _AGREEING + 1):
            low, high = (
                min(low, pace.cycles[(pace.count - age) % _HISTORY]),
                max(high, pace.cycles[(pace.count - age) % _HISTORY]),
            )
        # A phase jump moves two or three measurements, but never three alike.
        if abs(low + high - 2 * cycle) > 2 * _OFF_NOMINAL * cycle + _AGREEING * 2 * (high - low):
            cycle = (low + high) / 2
            _restart_pace(pace, cycle)
        pace.cycle = min(max(cycle, pace.nominal * (1 - _REACH)), pace.nominal * (1 + _REACH))
