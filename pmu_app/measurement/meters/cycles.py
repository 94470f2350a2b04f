"""True RMS, distortion and active power over one cycle, each half cycle, after IEEE 1459.

Each window is split by least squares into DC, the fundamental and the rest, which is exact for a sine however
the samples fall. The windows follow the signal's own frequency, so nothing here depends on the estimator. A
steady DC offset is left out, as a transformer would leave it out.

Places are in samples. Sample k stands for the stretch from k − ½ to k + ½.
"""

import cmath
import math
from typing import Any

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.connection import Connection
from estimators.kernel import Records, dot, inner, leaf, power, quantile
from estimators.sample_window import Window

_MOST_CHANNELS, _TAPS = 6, 8
_REACH = 0.25
# Half cycles over which the frequency is the median, and cycles over which the steady offset is.
_PACES, _OFFSETS = 9, 15
# To give the frequency, two windows need this share of their AC power in the fundamental, and must be this alike.
_LEAST_SHARE, _ALIKE = 0.25, 0.97

# Arrays have the voltages, and then the currents. NaN where samples were lost.
CYCLE = np.dtype(
    [
        ("end", np.float64),  # Seconds.
        ("known_at", np.float64),  # Of the last sample that the row needed.
        ("seconds", np.float64),  # Since the row before.
        ("phasors", np.complex128, (_MOST_CHANNELS,)),  # RMS. Those of a steady wave keep their angle.
        ("distortion", np.float64, (_MOST_CHANNELS,)),  # The RMS of all but the fundamental and DC.
        ("rms", np.float64, (_MOST_CHANNELS,)),
        ("peak", np.float64, (_MOST_CHANNELS,)),
        ("power", np.float64, (4,)),  # With harmonics: of phases A, B and C, and in total.
    ]
)
NO_CYCLES: Records = np.empty(0, CYCLE)
_STATE = np.dtype(
    [
        *((name, np.float64) for name in ("nominal", "cycle", "start", "end", "needed", "middle", "rate", "origin")),
        *((name, np.int64) for name in ("rows", "paces_found", "offsets_found", "leading", "reach")),
        ("shifts", np.int64, (_MOST_CHANNELS,)),
        ("taps", np.float64, (_MOST_CHANNELS, _TAPS)),
        ("paces", np.float64, (_PACES,)),
        ("offsets", np.float64, (_MOST_CHANNELS, _OFFSETS)),
        # The newest window, and the phasors of the one before.
        *((name, np.float64, (_MOST_CHANNELS,)) for name in ("dc", "steady_dc", "rest")),
        *((name, np.complex128, (_MOST_CHANNELS,)) for name in ("phasors", "earlier")),
    ]
)


def joined(earlier: Records, later: Records) -> Records:
    # As bytes, because NumPy joins records field by field.
    return np.frombuffer(earlier.tobytes() + later.tobytes(), CYCLE)


class CycleMeter:
    def __init__(self, info: DeviceInfo, connection: Connection, nominal_frequency: float, first_index: int) -> None:
        cycle, self._mixing = info.sample_rate / nominal_frequency, connection.mixing
        self._state = state = np.zeros(1, _STATE)
        # Every channel is read at the instants of the first.
        lags = np.array([info.measured[0].skew_s - channel.skew_s for channel in info.measured]) * info.sample_rate
        reach = math.ceil(np.abs(lags).max()) + _TAPS // 2 if np.abs(lags).max() > 1e-6 * cycle else 0
        for channel, lag in enumerate(lags.tolist()):
            state["shifts"][0, channel] = first = math.floor(lag) + 1 - _TAPS // 2
            state["taps"][0, channel] = _lagrange_taps(lag - first)
        state["nominal"] = state["cycle"] = cycle
        state["start"], state["end"], state["reach"] = reach - 0.5, -0.5, reach
        state["rate"], state["origin"], state["leading"] = (
            info.sample_rate,
            first_index,
            len(info.voltages or info.currents),
        )
        self._window = Window(len(lags), math.ceil(3 * cycle) + 2 * reach + 4)
        self._scratch = np.empty((len(lags) + 3, math.ceil((1 + _REACH) * cycle) + 3))

    def process(self, volts: Floats, amps: Floats) -> Records:
        window, count = self._window, len(amps)
        window.append(np.ascontiguousarray(volts), np.zeros(count, np.uint8), np.ascontiguousarray(amps))
        rows = np.empty(int(3 * count / (self._scratch.shape[1] - 3) * (1 + _REACH) ** 2) + 6, CYCLE)
        return rows[
            : _measure(window.samples, window.first, window.count, self._mixing, self._state, self._scratch, rows)
        ]


def _lagrange_taps(place: float) -> Floats:
    nodes = np.arange(_TAPS)
    return np.array([np.prod((place - nodes[nodes != node]) / (node - nodes[nodes != node])) for node in nodes])


@leaf
def _measure(
    samples: Floats, first: int, count: int, mixing: Floats, states: Records, scratch: Floats, rows: Records
) -> int:
    state = states[0]
    for done in range(len(rows)):
        ahead = state.cycle if state.paces_found else 1.5 * (1 + _REACH) * state.nominal
        needed = math.ceil(state.start + ahead + 0.5) + state.reach
        if needed > first + count:
            return done
        state.needed = max(state.needed, needed)
        if not state.paces_found:
            _find_first_pace(samples, first, state, scratch)
        length = _fit(samples, first, state.start, state, scratch)
        _fill_row(rows[done], state, scratch, length, mixing)
        middle, state.start = state.start + state.cycle / 2, state.start + state.cycle / 2
        cycle = _cycle_since(state, middle - state.middle)
        if state.paces_found and cycle > 0:
            state.paces[state.paces_found % _PACES] = cycle
            state.paces_found += 1
            state.cycle = quantile(state.paces, 0.5)
        state.middle = middle
        _keep_phasors(state)
    return len(rows)


@inner
def _find_first_pace(samples: Floats, first: int, state: Any, scratch: Floats) -> None:
    """By looking half a cycle ahead. Each try makes the windows fit the wave better."""
    for _ in range(3):
        _fit(samples, first, state.start, state, scratch)
        _keep_phasors(state)
        _fit(samples, first, state.start + state.cycle / 2, state, scratch)
        cycle = _cycle_since(state, state.cycle / 2)
        state.cycle = cycle if cycle else state.nominal
        if not cycle:
            return
    state.paces_found, state.middle = 1, np.nan
    for slot in range(_PACES):
        state.paces[slot] = state.cycle


@inner
def _keep_phasors(state: Any) -> None:
    for channel in range(_MOST_CHANNELS):
        state.earlier[channel] = state.phasors[channel]


@inner
def _cycle_since(state: Any, elapsed: float) -> float:
    """From how far the leading channels have turned since the window before, or 0 if they cannot tell."""
    turned, now, before, rest = 0j, 0.0, 0.0, 0.0
    for channel in range(state.leading):
        turned += state.phasors[channel] * state.earlier[channel].conjugate()
        now, before = now + power(state.phasors[channel]), before + power(state.earlier[channel])
        rest += state.rest[channel]
    if not (elapsed > 0 and now > _LEAST_SHARE * (now + rest) and 2 * abs(turned) > _ALIKE * (now + before)):
        return 0.0
    cycle = 2 * math.pi * elapsed / (cmath.phase(turned) % (2 * math.pi))
    return min(max(cycle, (1 - _REACH) * state.nominal), (1 + _REACH) * state.nominal)


@inner
def _fit(samples: Floats, first: int, start: float, state: Any, scratch: Floats) -> int:
    """Leaves in `scratch` each channel's rest, then the weights, the cosine and the sine. Returns their length."""
    channels, cycle, begin = len(samples), state.cycle, math.floor(start + 0.5)
    length = math.ceil(start + cycle + 0.5 - 1e-6) - begin
    weights, cosine, sine = scratch[channels, :length], scratch[channels + 1, :length], scratch[channels + 2, :length]
    wave, turn = cmath.exp(2j * math.pi * ((begin - start) / cycle - 0.5)), cmath.exp(2j * math.pi / cycle)
    for index in range(length):
        weights[index] = (min(begin + index + 0.5, start + cycle) - max(begin + index - 0.5, start)) / cycle
        cosine[index], sine[index] = wave.real, wave.imag
        wave *= turn
    mean_c, mean_s = dot(weights, cosine), dot(weights, sine)
    cc, ss = _mean_product(weights, cosine, cosine) - mean_c**2, _mean_product(weights, sine, sine) - mean_s**2
    cs = _mean_product(weights, cosine, sine) - mean_c * mean_s
    for channel in range(channels):
        x, at = scratch[channel, :length], begin - first
        for index in range(length):
            x[index] = (
                dot(state.taps[channel], samples[channel, at + index + state.shifts[channel] :])
                if state.reach
                else samples[channel, at + index]
            )
        mean = dot(weights, x)
        xc, xs = _mean_product(weights, x, cosine) - mean * mean_c, _mean_product(weights, x, sine) - mean * mean_s
        a, b = (xc * ss - xs * cs) / (cc * ss - cs * cs), (xs * cc - xc * cs) / (cc * ss - cs * cs)
        dc = mean - a * mean_c - b * mean_s
        for index in range(length):
            x[index] -= dc + a * cosine[index] + b * sine[index]
        state.dc[channel], state.phasors[channel] = dc, complex(a, -b) * math.sqrt(0.5)
        state.rest[channel] = _mean_product(weights, x, x)
    return length


@inner
def _mean_product(weights: Floats, left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index] * left[index] * right[index]
    return total


@inner
def _fill_row(row: Any, state: Any, scratch: Floats, length: int, mixing: Floats) -> None:
    channels, voltages, end = len(scratch) - 3, mixing.shape[1], state.start + state.cycle
    weights, cosine, sine = scratch[channels, :length], scratch[channels + 1], scratch[channels + 2]
    row.end, row.known_at = (state.origin + end) / state.rate, (state.origin + state.needed - 0.5) / state.rate
    row.seconds, state.end = (end - state.end) / state.rate, end
    _follow_offsets(state, channels)
    for channel in range(_MOST_CHANNELS):
        phasor, offset, peak = state.phasors[channel], state.dc[channel] - state.steady_dc[channel], 0.0
        row.phasors[channel] = -phasor if state.rows % 2 else phasor
        row.distortion[channel] = math.sqrt(state.rest[channel])
        row.rms[channel] = math.sqrt(power(phasor) + state.rest[channel] + offset * offset)
        a, b = math.sqrt(2) * phasor.real, -math.sqrt(2) * phasor.imag
        for index in range(length if voltages <= channel < channels else 0):
            peak = max(peak, abs(scratch[channel, index] + offset + a * cosine[index] + b * sine[index]))
        row.peak[channel] = peak
    state.rows += 1
    for part in range(len(mixing)):
        row.power[part] = 0.0 if voltages else np.nan
    for v in range(voltages):
        for i in range(voltages, channels):
            if _is_used(mixing[:, v, i - voltages]):
                active = (state.phasors[v] * state.phasors[i].conjugate()).real
                active += _mean_product(weights, scratch[v], scratch[i])
                active += (state.dc[v] - state.steady_dc[v]) * (state.dc[i] - state.steady_dc[i])
                for part in range(len(mixing)):
                    if mixing[part, v, i - voltages] != 0:
                        row.power[part] += mixing[part, v, i - voltages] * active


@inner
def _is_used(weights: Floats) -> bool:
    total = 0.0
    for weight in weights:
        total += abs(weight)
    return total != 0


@inner
def _follow_offsets(state: Any, channels: int) -> None:
    if state.offsets_found and state.rows % 2:
        return
    for channel in range(channels):
        if np.isnan(state.dc[channel]):
            return
    slot, state.offsets_found = state.offsets_found % _OFFSETS, state.offsets_found + 1
    for channel in range(channels):
        state.offsets[channel, slot] = state.dc[channel]
        # Of an even number, the newest waits. A fault's offset must not count as steady in its first cycle.
        held = min(state.offsets_found - 1 + state.offsets_found % 2, _OFFSETS)
        state.steady_dc[channel] = quantile(state.offsets[channel, :held], 0.5)
