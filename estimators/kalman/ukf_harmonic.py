"""`ukf-harmonic`: a UKF on the Clarke voltage of an unbalanced grid with harmonics.

State: the phase step δ, then for each of the axes α, β and zero: DC, and the in-phase and
quadrature parts of each harmonic. Last comes the change of δ, which is ROCOF.
Model: each pair turns by its order times δ. Each axis measures the sum of its DC and in-phase parts.

The α and β pairs are the paper's A exp(jθ) and B exp(−jθ) in other coordinates. The paper gives
each wave a free rotation, which cannot be seen when that wave is absent: here all are tied to δ.
complex_harmonic.py has the printed form.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estimators.errors import EstimatorError
from estimators.kalman import core
from estimators.kalman.adaptation import adapt, note, widen
from estimators.kalman.complex_harmonic import initial_state, run_complex
from estimators.kalman.core import Model
from estimators.kalman.harmonic_smoother import Rings, jump_variance, smooth
from estimators.kalman.harmonic_transition import predict
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, KalmanMethod, Start
from estimators.kalman.track import is_locked, wave_states, write_waves
from estimators.kalman.tuning import ADAPTIVE
from estimators.kernel import Floats, Integers, Records, dot, inner, kernel

_TAKEN, _JUMPED_AT, _MISFIT, _USUAL, _STEPPED_AT, _CALM_NOISE, _PEAK = range(7)
# For each length of the look-ahead: how fast its usual residual may change. And how many it rests after a jump.
_USUAL_PACE, _REST_AFTER_JUMP = 0.4, 15
# Of the fundamental's amplitude walk: what its phase, DC and the harmonics get, in variance.
_SIDE_WALK = 0.02
# A phase has stepped if its squared innovation is so many times what is expected, and so many times the other two's.
_STEP_EVIDENCE, _STEP_ALONE = 25.0, 8.0
# Harmonics without a state make a spike in each cycle. So it must also be so many times the recent peak, which fades
# by this share for each radian. That rises only by this factor a sample, so that a step does not hide itself.
_TIMES_PEAK, _PEAK_FADE, _PEAK_RISE = 3.0, 0.03, 1.2
# Per unit squared.
_STEP_VARIANCE = 0.1
# The measured noise has such a step in it for so many cycles. Meanwhile it may rise only by this share for each radian.
_CALM_CYCLES, _CALM_RISE = 6.0, 0.03


class HarmonicModel(NamedTuple):
    h: Floats
    """(axes, states): what each axis measures."""
    orders: Integers
    unmodelled: float
    phases: Floats
    """(phases, axes): each phase's part in the axes. Empty where a step of one phase is not looked for."""


class HarmonicState(NamedTuple):
    x: core.Array
    covariance: core.Array
    counters: Floats
    coming: Floats
    """A ring of the inputs that the filter has yet to take."""


class UkfHarmonic(KalmanMethod):
    PRESETS: ClassVar = {
        "default": ADAPTIVE | {"amplitude_walk": 0.002},
        "paper": {
            "tied": False, "harmonics": (2, 3), "noise_variance": 4.21e-2, "state_variance": 1e-4,
            "step_variance": 1e-4, "alpha": 1e-2, "decimate": False, "restart": False,
        },
        "fixed": {"amplitude_walk": 0.14, "frequency_walk": 0.1},
    }  # fmt: skip
    TUNABLE = (
        "frequency_walk", "amplitude_walk", "noise_variance", "state_variance", "step_variance", "tied",
        "lag_cycles", "rocof_walk", "adaptive", "alpha", "beta", "kappa",
    )  # fmt: skip
    has_harmonics = True
    uses_clarke = True

    def configure(self) -> None:
        if not self.tuning.tied and self.sampling.channels != 3:
            raise EstimatorError("With tied=False, ukf-harmonic needs three phases.")
        self._lag = round(self.tuning.lag_cycles * self.sampling.cycle) if self.tuning.tied else 0
        self._ahead = max(4, round(0.75 * self._lag)) if self._lag else 0
        self.delay = self._lag + self._ahead
        self.takes_phase_steps = self.tuning.adaptive and self.tuning.tied and self.sampling.channels == 3

    def start(self, start: Start) -> None:
        tuning, axes = self.tuning, self.sampling.channels
        step_variance, amplitude_variance = self.start_variances(start)
        if tuning.tied:
            x = np.array([start.step, *wave_states(start.harmonics, start.dc).ravel(), 0.0])
            bend_variance = step_variance / self.sampling.cycle**2 if tuning.rocof_walk else 0.0
            variances = [step_variance, *[amplitude_variance] * (len(x) - 2), bend_variance]
        else:
            x = initial_state(start, self.orders)
            variances = [step_variance, amplitude_variance] * (len(x) // 2)
        n, slots = len(x), self._lag + 1
        counters = np.array([0.0, -math.inf, 0.0, 0.0, -math.inf, math.inf, 0.0])
        self._state = HarmonicState(x, np.diag(variances).astype(x.dtype), counters, np.zeros((self._ahead, axes)))
        self._rings = Rings(*(np.zeros((slots, *shape)) for shape in ((n,), (n, n), (axes, n), (axes,))))
        h = np.pad(np.kron(np.eye(axes), [1.0, *[1.0, 0.0] * len(self.orders)]), ((0, 0), (1, 1)))
        phases = np.ascontiguousarray(self.mixing.T[: 3 * self.takes_phase_steps])
        self._model, self._waves = self.model(n), HarmonicModel(h, self.orders, start.unmodelled, phases)

    def has_followed_transient(self) -> bool:
        counters = self._state.counters
        return bool(counters[_TAKEN] - counters[_JUMPED_AT] < 4 * self.sampling.cycle and counters[_MISFIT] < 3)

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        if not self.tuning.tied:
            return run_complex(inputs, track, self._state.x, self._state.covariance, self._model)
        return _run(inputs, track, self._state, self._rings, self._model, self._waves, self.gauges)


@inner
def _add_walks(x: Floats, covariance: Floats, block: int, walk: float, gauge: Any, across: Floats) -> None:
    """The fundamental's amplitude walks freely. Its phase hardly does, or it would hide the frequency."""
    n, more = len(x), walk * (gauge.amplitude - 1)
    for i in range(1, n - 1):
        covariance[i, i] += _SIDE_WALK * (walk + (0.0 if (i - 1) % block in (1, 2) else more))
    strength = 1e-30
    for first in range(2, n, block):
        across[first], across[first + 1] = -x[first + 1], x[first]
        strength += x[first] ** 2 + x[first + 1] ** 2
    for first in range(2, n, block):
        for i in range(first, first + 2):
            covariance[i, i] += more
            for j in range(first, first + 2):
                covariance[i, j] += walk * x[i] * x[j]
            # Unbalance turns the axes against each other, so all is free but their common turn.
            for other in range(2, n, block):
                for j in range(other, other + 2):
                    covariance[i, j] -= more * across[i] * across[j] / strength


@inner
def _open_stepped_phase(
    x: Floats, covariance: Floats, h: Floats, phases: Floats, y: Floats, noise: float, counters: Floats, work: Floats
) -> bool:
    """If one phase alone is far from its prediction, frees its wave, so that its step does not move the frequency."""
    axes, block = len(h), (len(x) - 2) // len(h)
    stepped, largest, total = 0, 0.0, 0.0
    for phase in range(len(phases)):
        innovation = 0.0
        for axis in range(axes):
            innovation += phases[phase, axis] * (y[axis] - dot(h[axis], x))
        total += innovation**2
        if innovation**2 > largest:
            stepped, largest = phase, innovation**2
    peak = max(counters[_PEAK] * (1 - _PEAK_FADE * x[0]), _STEP_EVIDENCE * noise / _TIMES_PEAK)
    counters[_PEAK] = min(max(peak, largest), _PEAK_RISE * peak)
    if largest < _TIMES_PEAK * peak or largest < _STEP_ALONE * (total - largest):
        return False
    shares, expected = phases[stepped], noise
    for i in range(len(x)):
        work[i] = shares[0] * h[0, i] + shares[1] * h[1, i] + shares[2] * h[2, i]
    for i in range(len(x)):
        expected += work[i] * dot(covariance[i], work)
    if largest < _STEP_EVIDENCE * expected:
        return False
    # Its harmonics may step with it, and its fundamental may also turn.
    for part in range(block):
        wave = 0.0
        for axis in range(axes):
            wave += shares[axis] * x[1 + axis * block + part] * (part > 0)
        for axis in range(axes):
            work[1 + axis * block + part] = shares[axis] * wave
    for i in range(1, len(x) - 1):
        for j in range(1, len(x) - 1):
            covariance[i, j] += _STEP_VARIANCE * work[i] * work[j]
            if (i - 1) % block == (j - 1) % block and (i - 1) % block in (1, 2):
                covariance[i, j] += _STEP_VARIANCE * shares[(i - 1) // block] * shares[(j - 1) // block]
    return True


@kernel
def _run(
    inputs: Floats,
    track: Floats,
    state: HarmonicState,
    rings: Rings,
    model: Model,
    waves: HarmonicModel,
    gauges: Records,
) -> int:
    x, covariance, counters, coming = state
    states, covariances, gains, surprises = rings
    weights, _, walk, step_walk, nominal_step, bend_walk = model
    gauge = gauges[0]
    h, orders, unmodelled, phases = waves
    axes, n = h.shape
    block, ahead = 1 + 2 * len(orders), len(coming)
    work, turns = np.empty((4, n)), np.empty(len(orders), np.complex128)
    cross, smoothed, y = np.empty(n), np.empty(n), np.empty(axes)
    for row in range(len(inputs)):
        taken = int(counters[_TAKEN])
        counters[_TAKEN] += 1
        for axis in range(axes):
            y[axis] = coming[taken % ahead, axis] if ahead else inputs[row, axis]
            if ahead:
                coming[taken % ahead, axis] = inputs[row, axis]
        if taken < ahead:
            continue

        if not predict(x, covariance, weights, orders, work, turns):
            return row
        _add_walks(x, covariance, block, walk, gauge, cross)
        covariance[0, 0] += step_walk
        slot, noise, misfit = taken % len(states), track[row, NOISE] + unmodelled, 0.0
        if len(phases):
            counters[_CALM_NOISE] = calm = min(noise, counters[_CALM_NOISE] * (1 + _CALM_RISE * nominal_step))
            if _open_stepped_phase(x, covariance, h, phases, y, calm, counters, cross):
                counters[_JUMPED_AT] = counters[_STEPPED_AT] = taken
            if (taken - counters[_STEPPED_AT]) * nominal_step < 2 * math.pi * _CALM_CYCLES:
                noise = calm
        widen(gauge, covariance, (0, n - 1), bend_walk, 2 * noise / dot(gauge.sizes, gauge.sizes))
        for axis in range(axes):
            wave = complex(x[2 + axis * block], x[3 + axis * block])
            innovation, variance = core.linear_update(x, covariance, h[axis], y[axis], noise, cross)
            note(gauge, axis, innovation, variance, wave)
            surprises[slot, axis] = innovation / variance
            misfit += innovation**2 / variance / axes
            for i in range(n):
                gains[slot, axis, i] = cross[i] / variance
        adapt(gauge, axes, noise, walk)
        counters[_MISFIT] += (misfit - counters[_MISFIT]) / len(states)
        if not is_locked(x[0], nominal_step):
            return row
        # A jump's own wake would pass for the next one. What comes in a series is no step, and is left to the gauge.
        since_jump = taken - counters[_JUMPED_AT] if gauge.is_adaptive else np.inf
        if ahead and not ahead / 2 < since_jump < _REST_AFTER_JUMP * ahead:
            # The amplitude goes on walking while the filter looks ahead, which adds to the noise.
            doubt, usual = noise + 0.4 * walk * gauge.amplitude, counters[_USUAL] if gauge.is_adaptive else np.nan
            jump, unexplained = jump_variance(x, orders, coming, taken % ahead, doubt, usual)
            # A running median, which a transient hardly moves.
            towards = 1 + _USUAL_PACE / ahead if unexplained > usual else 1 - _USUAL_PACE / ahead
            counters[_USUAL] = usual * towards if taken > ahead else unexplained + doubt
            covariance[0, 0] += jump
            if jump > 10 * step_walk and since_jump > ahead:
                counters[_JUMPED_AT] = taken

        for i in range(n):
            states[slot, i] = x[i]
            kept, own = covariances[slot, i], covariance[i]
            for j in range(n):
                kept[j] = own[j]
        if taken - ahead >= len(states) - 1:
            smooth(rings, orders, slot, smoothed)
            for axis in range(axes):
                write_waves(track, row, axis, smoothed, 1 + axis * block, len(orders))
            # δ leads to the next sample, so it is half a sample ahead.
            track[row, STEP], track[row, STEP_VARIANCE] = smoothed[0] - smoothed[-1] / 2, covariance[0, 0]
            track[row, AMPLITUDE_VARIANCE] = (covariance[2, 2] + covariance[3, 3]) / 2
    return len(inputs)
