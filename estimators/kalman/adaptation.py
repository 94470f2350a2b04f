"""Process noise that follows the signal, for every model that has any.

A filter that keeps up has white innovations. One that lags has innovations that move with its own wave: along it
where the amplitude lags, and across it where the frequency does. Evidence of either raises that process noise, and
is spent by doing so. Without evidence the noise sinks back to the tuning's own.
"""

import math
from typing import Any

import numpy as np

from estimators.kalman.core import scale_state
from estimators.kalman.tuning import Tuning
from estimators.kernel import Floats, Records, inner, power

# The short window finds a sudden move, and the long one a slight lag.
_WINDOWS = (1.0, 4.0)
# A squared correlation, in units of what noise alone gives. Two parts, or an offset, must show half as much again.
_EVIDENCE, _WIDER = 6.0, 1.5
# The most, and what a transient brings. Deviations after one second, in Hz/s and per unit.
_MOST = {"rocof": 500.0, "amplitude": 0.5}
_STIRRED = {"rocof": 100.0, "amplitude": 0.025}
# However strong the noise or a tone, the amplitude is followed within this many cycles.
_SLOWEST_AMPLITUDE_CYCLES = 10.0
_MOST_MISFIT = 3.0
# The time constant with which a raised process noise sinks back. Above the second, in Hz/s, the frequency swings.
_SINKING_CYCLES, _SWINGING = 3.0, 15.0
_LOUDER = 1.2
# Per unit squared, for one sample. With this much, the phasors take up a whole step, and leave the frequency alone.
OPEN_WALK = 1e-3

_GAUGE = np.dtype(
    [
        # Factors on the tuning's variances.
        *((name, np.float64) for name in ("rocof", "amplitude", "most_rocof", "most_amplitude")),
        ("risen", np.float64),  # The factor by which the last sample has changed the first of them.
        ("noise", np.float64),
        ("louder", np.float64),  # And the factor by which the noise was then found to be larger.
        ("worst_misfit", np.float64),
        *((name, np.float64) for name in ("sinking", "swing_sinking", "swinging")),
        ("least_gain", np.float64),
        ("is_adaptive", np.int64),
        ("is_open", np.int64),
        ("sizes", np.float64, (3,)),
        # For each window: its forgetting, and the sums of the innovations squared, alone, and against the wave.
        ("keeps", np.float64, (2,)),
        ("powers", np.float64, (2,)),
        ("offsets", np.float64, (2, 3)),
        ("scores", np.complex128, (2, 3)),
    ]
)


def new_gauges(tuning: Tuning, cycle: float) -> Records:
    """One gauge, in an array so that compiled code can change it."""
    gauges = np.zeros(1, _GAUGE)
    gauges["is_adaptive"], gauges["sinking"] = tuning.adaptive, math.exp(-1 / (_SINKING_CYCLES * cycle))
    gauges["swing_sinking"] = math.exp(-1 / (max(tuning.swing_cycles, _SINKING_CYCLES) * cycle))
    gauges["swinging"] = (_SWINGING / tuning.rocof_walk) ** 2 if tuning.rocof_walk else math.inf
    gauges["least_gain"] = 1 / (_SLOWEST_AMPLITUDE_CYCLES * cycle)
    gauges["keeps"] = np.exp(-1 / (np.array(_WINDOWS) * tuning.watch_cycles * cycle))
    for name, least in (("rocof", tuning.rocof_walk), ("amplitude", tuning.amplitude_walk)):
        gauges[name] = 1.0
        gauges[f"most_{name}"] = max(_MOST[name] / least, 1) ** 2 if tuning.adaptive and least else 1.0
    return gauges


def stir(gauges: Records, with_rocof: bool = True) -> None:
    """Raises the process noise ahead of the innovations, where the signal is known to move."""
    for name in ("amplitude", "rocof") if with_rocof else ("amplitude",):
        gauges[name] = np.maximum(gauges[name], (_STIRRED[name] / _MOST[name]) ** 2 * gauges[f"most_{name}"])


def has_kept_up(gauges: Records) -> bool:
    """In each cycle since its start, the filter's innovations were about as small as it expected."""
    return bool(gauges["is_adaptive"][0] and not gauges["is_open"][0] and gauges["worst_misfit"][0] < _MOST_MISFIT)


@inner
def note(gauge: Any, axis: int, innovation: float, variance: float, wave: complex) -> None:
    """Takes one measurement's innovation. `wave` is the fundamental that was predicted for it."""
    if not gauge.is_adaptive:
        return
    surprise, gauge.sizes[axis] = innovation / math.sqrt(variance), math.sqrt(power(wave))
    against_wave = wave.conjugate() * (surprise / (gauge.sizes[axis] + 1e-30))
    for window in range(2):
        gauge.scores[window, axis] += against_wave
        gauge.offsets[window, axis] += surprise
        gauge.powers[window] += surprise * surprise


@inner
def adapt(gauge: Any, axes: int, noise: float, walk: float) -> None:
    """Ends a sample, after each axis has been noted. `walk` is the tuning's process noise of an amplitude."""
    if not gauge.is_adaptive:
        return
    gauge.louder = noise / gauge.noise if noise > _LOUDER * gauge.noise > 0 else 1.0
    gauge.noise = noise if gauge.louder > 1 or not gauge.noise else min(noise, gauge.noise)
    sinking = gauge.swing_sinking if gauge.rocof > gauge.swinging else gauge.sinking
    rocof, amplitude = gauge.rocof * sinking, gauge.amplitude * sinking
    for window in range(2):
        of_rocof, of_amplitude = _spend_evidence(gauge, window, axes)
        if not gauge.is_open:
            rocof, amplitude = rocof * of_rocof, amplitude * of_amplitude
    rocof = min(max(rocof, 1.0), gauge.most_rocof)
    gauge.rocof, gauge.risen = rocof, rocof / gauge.rocof
    gauge.amplitude = min(max(amplitude, 1.0, 2 * noise * gauge.least_gain**2 / (walk + 1e-300)), gauge.most_amplitude)


@inner
def _spend_evidence(gauge: Any, window: int, axes: int) -> tuple[float, float]:
    """Returns by what factors it exceeds its limit: that of a turn common to all axes, and that of all else."""
    scores, offsets, sizes, keep = gauge.scores[window], gauge.offsets[window], gauge.sizes, gauge.keeps[window]
    # Against the innovations' own power where that is larger, so that a harmonic without a state is no evidence.
    misfit = max(1.0, gauge.powers[window] * (1 - keep) / axes)
    limit = _EVIDENCE * misfit / (2 * (1 - keep * keep))
    gauge.worst_misfit = max(gauge.worst_misfit, misfit)
    gauge.powers[window] *= keep
    turn, strength = 0.0, 1e-60
    for axis in range(axes):
        turn, strength = turn + sizes[axis] * scores[axis].imag, strength + sizes[axis] ** 2
    of_turn, of_rest = max(turn * turn / (strength * limit), 1.0), 1.0
    for axis in range(axes):
        common = 1j * (sizes[axis] * turn / strength)
        of_wave = max(power(scores[axis] - common) / (_WIDER * limit), 1.0)
        of_offset = max(offsets[axis] ** 2 / (2 * _WIDER * limit), 1.0)
        scores[axis] = (scores[axis] - common) * (keep / math.sqrt(of_wave)) + common * (keep / math.sqrt(of_turn))
        offsets[axis] *= keep / math.sqrt(of_offset)
        of_rest = max(of_rest, of_wave, of_offset)
    return of_turn, of_rest


@inner
def widen(gauge: Any, covariance: Floats, places: tuple[int, int], bend_walk: float, phase_noise: float) -> None:
    """Adds the process noise of ROCOF to a prediction. `places` are those of the step and of its change, the bend.

    If that noise has just risen, both get at once the variances that it would settle at. Else the filter would go
    on lagging while they grow, and the noise would rise far too high.
    """
    walk, (step, bend) = bend_walk * gauge.rocof, places
    if gauge.louder > 1:
        # The noise is measured late. What was learnt before is that much less sure, or its errors would stay for long.
        for i in range(len(covariance)):
            for j in range(len(covariance)):
                covariance[i, j] *= gauge.louder
    if gauge.risen > 1:
        speed = (walk / phase_noise) ** (1 / 6)
        for state, settled, order in ((step, 3 * speed**3, 3), (bend, 2 * speed**5, 5)):
            factor = min(gauge.risen ** (order / 6), settled * phase_noise / covariance[state, state])
            scale_state(covariance, state, math.sqrt(max(factor, 1.0)))
    covariance[bend, bend] += walk
