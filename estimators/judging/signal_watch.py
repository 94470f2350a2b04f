"""Judges the input, so that every method flags the same conditions.

Four times a cycle it fits the fundamental X over the last cycle, and marks the newest sample:

- no signal, when the fundamental holds under half of the AC power, or is under a given floor;
- out of range, when a sine is there, but far from the nominal frequency;
- a transient, when X stops obeying X(t) + X(t − 2τ) = c X(t − τ), with τ half a cycle. That
  holds for a steady sine of any frequency. The error is judged against its own recent level,
  so steady noise, modulation or an interfering tone is no transient.

A current may have less of its power in the fundamental, if X keeps its rhythm from cycle to cycle.
"""

import math
from typing import Any

import numpy as np

from estimators.decimator import Sampling, place_in_window
from estimators.kernel import Complexes, Floats, Marks, Records, dot, inner, leaf, power, quantile
from estimators.reports import CLIPPED, GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING
from estimators.sample_window import Window

_LEAST_FUNDAMENTAL_SHARE = 0.5
# A THD of 280 %. Noise reaches this share too, but does not repeat to within the second figure.
_LEAST_CURRENT_SHARE, _REPEATS_WITHIN = 0.11, 0.7
_BAND = 0.25
# A load is never as still as a voltage. Its smaller steps are left to the bounds.
_SMALLEST_TRANSIENT, _SMALLEST_CURRENT_TRANSIENT = 0.003, 0.01
_TRANSIENT_WHILE_LEARNING = 0.05
_ALWAYS_A_TRANSIENT = 0.5
_TIMES_BACKGROUND = 8.0
_BACKGROUND_CYCLES = 15
_RECENT_CYCLES = 4
_POINTS_A_CYCLE = 4
# An error that has stayed within this factor for the recent cycles is the new background.
_STEADY_SPREAD = 2.0
_STATE = np.dtype(
    [
        *((name, np.int64) for name in ("hop", "held", "points", "cycles", "is_current", "is_led")),
        ("turn", np.complex128),  # Of a nominal wave, from the oldest X that is kept to the newest.
        *((name, np.float64) for name in ("cycle", "min_peak", "cross", "norm", "error", "threshold")),
        ("recent_c", np.float64, (_RECENT_CYCLES,)),
        ("background", np.float64, (_BACKGROUND_CYCLES,)),
    ]
)


class SignalWatch:
    def __init__(self, sampling: Sampling, min_rms: float) -> None:
        hop = max(1, round(sampling.cycle / _POINTS_A_CYCLE))
        self._rows = _fundamental_rows(sampling.cycle, sampling.is_current)
        lag = max(1, round(sampling.cycle / 2 / hop))
        self._phasors = np.zeros((2 * lag + 1, sampling.channels), np.complex128)
        self._state = state = np.zeros(1, _STATE)
        state["hop"], state["cycle"], state["min_peak"] = hop, sampling.cycle, min_rms * math.sqrt(2)
        state["threshold"] = _TRANSIENT_WHILE_LEARNING
        state["is_current"], state["is_led"] = sampling.is_current, sampling.is_led
        state["turn"] = np.exp(4j * np.pi * lag * hop / sampling.cycle)
        self.lookback = self._rows.shape[1]
        self._next = self.lookback - 1

    def mark(self, window: Window) -> None:
        """Marks what is new in the window."""
        self._next = window.first + _watch(
            window.samples,
            window.marks,
            self._next - window.first,
            window.count,
            self._rows,
            self._phasors,
            self._state,
        )


def _fundamental_rows(cycle: float, has_decay: bool) -> Floats:
    """Two rows that give the fundamental from about one cycle, blind to DC, harmonics and, if asked, a decay."""
    whole = math.ceil(cycle - 1e-9)
    length = whole + (math.ceil(cycle / 4) if has_decay else 0)
    angle = 2 * np.pi * np.arange(length) / cycle
    orders = np.arange(1, (whole - 1) // 2 + 1)
    waves = np.exp(-1j * np.outer(angle, orders))
    model = np.column_stack([waves.view(np.float64), np.vander(np.linspace(-1, 1, length), 3 if has_decay else 1)])
    return np.ascontiguousarray(np.linalg.pinv(model, rcond=1e-3)[:2])


@leaf
def _watch(
    samples: Floats, marks: Marks, index: int, count: int, rows: Floats, phasors: Complexes, states: Records
) -> int:
    state = states[0]
    hop, min_peak = state.hop, state.min_peak
    channels, length = len(samples), rows.shape[1]
    while index < count:
        first = index + 1 - length
        fundamental, total, largest = 0.0, 0.0, 0.0
        for channel in range(channels):
            window = samples[channel, first : index + 1]
            for age in range(len(phasors) - 1, 0, -1):
                phasors[age, channel] = phasors[age - 1, channel]
            phasor = complex(dot(rows[0], window), dot(rows[1], window))
            phasors[0, channel] = phasor
            fundamental += power(phasor) / 2
            largest = max(largest, power(phasor))
            total += _variance(window)

        if np.isnan(total):
            state.held = 0
        elif not (total > 0 and largest > min_peak**2 and _is_wave(fundamental / total, phasors, state)):
            state.held = 0
            is_sine = total > channels * min_peak**2 / 2 and _is_stray(samples, first, index + 1, state)
            marks[index] |= OUT_OF_RANGE if is_sine else NO_SIGNAL
        else:
            if _is_stray(samples, first, index + 1, state):
                marks[index] |= OUT_OF_RANGE
            state.held += 1
            if state.held >= len(phasors) and _is_transient(phasors, state):
                marks[index] |= SETTLING
        index += hop
    return index


@inner
def _is_wave(share: float, phasors: Complexes, state: Any) -> bool:
    """`share` is the fundamental's part of the AC power."""
    if share > _LEAST_FUNDAMENTAL_SHARE or not state.is_current:
        return share > _LEAST_FUNDAMENTAL_SHARE
    change, size = 0.0, 0.0
    for channel in range(phasors.shape[1]):
        change += power(phasors[0, channel] - state.turn * phasors[-1, channel])
        size += power(phasors[0, channel])
    return share > _LEAST_CURRENT_SHARE and (change < _REPEATS_WITHIN**2 * size or state.held > 3 * len(phasors))


@inner
def _is_stray(samples: Floats, first: int, stop: int, state: Any) -> bool:
    return not state.is_led and abs(sine_frequency(samples, first, stop, state.cycle) - 1) > _BAND


@inner
def _variance(window: Floats) -> float:
    total, squares = 0.0, 0.0
    for index in range(len(window)):
        value = window[index] - window[0]
        total += value
        squares += value * value
    return squares / len(window) - (total / len(window)) ** 2


@inner
def sine_frequency(samples: Floats, first: int, stop: int, cycle: float) -> float:
    """A rough frequency, in units of nominal, or NaN when the samples are not one clean sine."""
    lag = max(1, int(cycle / 8))
    count = stop - first - 2 * lag
    if count < 4:
        return np.nan
    cross, norm, outer = 0.0, 0.0, 0.0
    for channel in range(len(samples)):
        x = samples[channel, first:stop]
        sum_middle, sum_sides = 0.0, 0.0
        for index in range(count):
            middle = x[index + lag] - x[0]
            sides = x[index] + x[index + 2 * lag] - 2 * x[0]
            sum_middle += middle
            sum_sides += sides
            cross += middle * sides
            norm += middle * middle
            outer += sides * sides
        cross -= sum_middle * sum_sides / count
        norm -= sum_middle**2 / count
        outer -= sum_sides**2 / count
    if not (norm > 0 and outer - cross / norm * cross < 0.02 * norm and abs(cross) < 2 * norm):
        return np.nan
    return math.acos(cross / norm / 2) / lag * cycle / (2 * math.pi)


@inner
def _is_transient(phasors: Complexes, state: Any) -> bool:
    lag, recent_c, background = len(phasors) // 2, state.recent_c, state.background
    cross, norm, outer, scale = 0.0, 0.0, 0.0, 0.0
    for channel in range(phasors.shape[1]):
        new, middle, old = phasors[0, channel], phasors[lag, channel], phasors[2 * lag, channel]
        cross += ((new + old) * middle.conjugate()).real
        norm += power(middle)
        outer += power(new + old)
        scale += max(power(new), power(old))
    cross, norm, outer = cross / scale, norm / scale, outer / scale

    cycles = state.cycles
    error = outer - cross * cross / norm if cycles == 0 else np.inf
    for c in recent_c[: min(cycles, _RECENT_CYCLES)]:
        error = min(error, outer - 2 * c * cross + c * c * norm)
    is_transient = error > state.threshold**2

    # The background takes the worse of the last two cycles. The best would hide steady modulation from it.
    for age in range(1, min(cycles, 2) + 1):
        c = recent_c[(cycles - age) % _RECENT_CYCLES]
        error = max(error, outer - 2 * c * cross + c * c * norm)
    state.cross += cross
    state.norm += norm
    state.error += max(error, 0.0)
    state.points += 1
    if state.points == _POINTS_A_CYCLE:
        recent_c[cycles % _RECENT_CYCLES] = state.cross / state.norm
        background[cycles % _BACKGROUND_CYCLES] = math.sqrt(state.error / _POINTS_A_CYCLE)
        ceiling = _TRANSIENT_WHILE_LEARNING if cycles < 2 else _ALWAYS_A_TRANSIENT
        level = _TIMES_BACKGROUND * _background_level(background, cycles)
        smallest = _SMALLEST_CURRENT_TRANSIENT if state.is_current else _SMALLEST_TRANSIENT
        state.threshold = min(max(level, smallest), ceiling)
        state.cycles += 1
        state.cross = state.norm = state.error = 0.0
        state.points = 0
    return is_transient


@inner
def _background_level(background: Floats, newest: int) -> float:
    # A low quantile, so that a run of disturbances does not pass for background.
    level = quantile(background[: min(newest + 1, _BACKGROUND_CYCLES)], 0.15)
    low, high = np.inf, 0.0
    for age in range(_RECENT_CYCLES):
        error = background[(newest - age) % _BACKGROUND_CYCLES]
        low, high = min(low, error), max(high, error)
    return max(level, low) if high < _STEADY_SPREAD * low else level


@leaf
def judge(
    drafts: Records, marks: Marks, marks_from: int, origin: float, span: tuple[int, int, int], cycle: float
) -> None:
    """Places each draft in the window, and flags it from the marks on the samples that it uses."""
    factor, lookback, lookahead = span
    hop = max(1, round(cycle / _POINTS_A_CYCLE))
    for draft in drafts:
        draft.place = place_in_window(draft.position, origin, factor, marks_from)
        centre = int(draft.place + 0.5)
        first, last = max(0, centre - lookback), centre + lookahead
        # A transient leaves marks for two cycles, so the oldest ones concern earlier reports.
        transient_from = min(first + int(1.5 * cycle), last - int(0.75 * cycle))
        verdict_from = max(0, min(centre - int(cycle / 2), last - int(2 * cycle)))
        verdict_to = min(last, centre + int(1.5 * cycle))
        flags, dead, stray = 0, 0, 0
        for index in range(max(0, min(first, verdict_from)), last + 1):
            mark = marks[index]
            if mark == 0:
                continue
            if index >= first:
                flags |= mark & (GAP | CLIPPED)
            if mark & (NO_SIGNAL | OUT_OF_RANGE) or (mark & SETTLING and index >= transient_from):
                flags |= SETTLING
            if verdict_from <= index <= verdict_to:
                dead += (mark & NO_SIGNAL) != 0
                stray += (mark & OUT_OF_RANGE) != 0
        if flags & GAP:
            flags = GAP
        elif 2 * (dead + stray) * hop > verdict_to - verdict_from:
            flags = flags & CLIPPED | (OUT_OF_RANGE if stray > dead else NO_SIGNAL)
        draft.quality = flags


@leaf
def flag_out_of_range(
    drafts: Records, samples: Floats, cycle: float, nominal_frequency: float, frequency_range: float
) -> None:
    """Flag estimates beyond the method's range. Far outside it, give only a rough frequency."""
    for draft in drafts:
        if draft.quality & (GAP | NO_SIGNAL):
            continue
        if draft.quality & OUT_OF_RANGE:
            stop = int(draft.place + 0.5) + 1
            first = max(0, stop - math.ceil(cycle) - 1)
            draft.frequency = nominal_frequency * sine_frequency(samples, first, stop, cycle)
            draft.rocof = draft.frequency_bound = draft.rocof_bound = np.nan
            for channel in range(len(samples)):
                draft.phasors[channel] = complex(np.nan, np.nan)
        elif not draft.quality & SETTLING and not abs(draft.frequency - nominal_frequency) <= frequency_range:
            draft.quality |= OUT_OF_RANGE
