"""One estimator for classes P and M: as short as a P filter, and it fits away what an M filter rejects.

1. Fit a second-order Taylor phasor over 3.2 cycles, with the filters made for the present frequency,
   and for the tones that the recent past has shown (pm_adaptation.py).
2. If no tone is known, and one explains nearly all of the residual, take its leak out of the fit.
3. If the frequency has left the filters' bin, go to the right bin and repeat.
"""

import cmath
import math
from typing import Any

import numpy as np

from estimators.decimator import Sampling, decimation_gain
from estimators.kernel import Floats, dot, inner, power
from estimators.method import Method
from estimators.phase_weights import main_sequence, phase_weights, towards_sequence
from estimators.synchrophasor.lone_tone import remove_lone_tone
from estimators.synchrophasor.pm_design import BIN_WIDTH, BINS, HALF_WINDOW_CYCLES, LOWEST_BIN, SMOOTHING_CYCLES

NOMINAL_BIN = round((1 - LOWEST_BIN) / BIN_WIDTH)
_MOST_PASSES = 6
_ROUNDING = 1e-9
Tables = tuple[Floats, ...]
"""A `Design` as a plain tuple, which is quicker to hand to compiled code."""

# The newest fit. Time is in decimated samples, angles in radians, and phasors are peak values.
FIT = np.dtype(
    [
        ("cycle", np.float64),
        ("factor", np.int64),
        ("lookahead", np.int64),
        ("bin", np.int64),
        ("first_bin", np.int64),  # Of the tables, which may hold only a few.
        ("is_led", np.bool_),
        ("given_step", np.float64),  # The frequency of the leading set. Unless it is positive, the fit finds its own.
        ("calm_residual", np.float64),  # Up to this `relative_residual`, no tone is looked for.
        ("relative_residual", np.float64),
        ("relative_bound", np.float64),
        ("taylor", np.float64, (3, 6)),
        ("values", np.complex128, (3,)),  # The phasors at the instant, and their two derivatives.
        ("slopes", np.complex128, (3,)),
        ("curvatures", np.complex128, (3,)),
        ("residuals", np.float64, (3,)),
        ("common_residual", np.float64),  # Of the mean of the phases.
        ("rotating", np.complex128, (3, 3)),  # Those three, moved by `sequence_share` towards the main sequence.
        ("sequence_share", np.float64),
        ("weights", np.float64, (3,)),
        ("slope", np.float64),  # Of the angle, against the bin's frequency.
        ("bend", np.complex128),  # The second derivative of the logarithm of the phasor.
        ("to_rms", np.complex128),
        ("work", np.float64, (2, 5)),
    ]
)


class PMClass(Method):
    """The stream makes this fit for every method, so the class only states its reach."""

    def __init__(self, sampling: Sampling) -> None:
        super().__init__(sampling)
        self.lookback = self.lookahead = int(HALF_WINDOW_CYCLES * sampling.cycle)
        self.frequency_range = 0.22 * sampling.nominal_frequency


@inner
def fit_at(samples: Floats, place: float, tables: Tables, scratch: Floats, fit: Any, draft: Any) -> None:
    """Gives the draft its phasors, and its frequency and ROCOF in turns and samples. `scratch` is (2, channels, n)."""
    rows, residual, _, tones, tone_gain, tone_leak = tables
    channels, length = len(samples), rows.shape[2]
    x, whitened, taylor = scratch[0], scratch[1], fit.taylor
    nominal_step, nearest = 2 * math.pi / fit.cycle, int(place + 0.5)
    offset = place - nearest
    _copy_without_dc(samples, nearest + fit.lookahead + 1 - length, x)

    carrier_step = step = nominal_step
    lowest, highest = fit.first_bin, fit.first_bin + len(rows) - 1
    is_given = fit.given_step > 0
    wanted_bin = int((fit.given_step / nominal_step - LOWEST_BIN) / BIN_WIDTH + 0.5) if is_given else fit.bin
    wanted_bin = min(max(wanted_bin, lowest), highest)
    for _ in range(_MOST_PASSES):
        fit.bin = bin_ = wanted_bin
        carrier_step = nominal_step * (LOWEST_BIN + BIN_WIDTH * bin_)
        unexplained = _project(x, rows[bin_ - lowest], residual[bin_ - lowest], whitened, fit)
        if fit.relative_residual > max(fit.calm_residual, _ROUNDING):
            left = remove_lone_tone(
                whitened, unexplained, tones, tone_gain[bin_ - lowest], tone_leak[bin_ - lowest], taylor, fit.work
            )
            fit.common_residual *= left
            for channel in range(channels):
                fit.residuals[channel] *= left
        _differentiate(fit, channels, offset)
        if is_given:
            step = fit.given_step
            break
        step = carrier_step + fit.slope
        wanted = (step / nominal_step - LOWEST_BIN) / BIN_WIDTH
        if not abs(wanted - bin_) < 2 * BINS:
            fit.bin = min(max(NOMINAL_BIN, lowest), highest)
            break
        wanted_bin = min(max(int(wanted + 0.5), lowest), highest)
        if abs(wanted - bin_) < 0.75 or wanted_bin == bin_:
            break

    draft.frequency, draft.rocof = step / (2 * math.pi), fit.bend.imag / (2 * math.pi)
    gain = decimation_gain(step if abs(step - carrier_step) < 0.1 * nominal_step else carrier_step, fit.factor)
    fit.to_rms = cmath.exp(1j * carrier_step * offset) / (gain * math.sqrt(2))
    smoothing = (SMOOTHING_CYCLES * fit.cycle) ** 2 / 2
    for channel in range(channels):
        draft.phasors[channel] = fit.to_rms * (fit.values[channel] + smoothing * fit.curvatures[channel])


@inner
def _copy_without_dc(samples: Floats, first: int, x: Floats) -> None:
    for channel in range(len(x)):
        window, mean = samples[channel, first:], 0.0
        for index in range(x.shape[1]):
            mean += window[index]
        mean /= x.shape[1]
        for index in range(x.shape[1]):
            x[channel, index] = window[index] - mean


@inner
def _project(x: Floats, rows: Floats, residual: Floats, whitened: Floats, fit: Any) -> float:
    """The fit's terms and residuals. Returns the sum of the residuals."""
    channels, length = x.shape
    unexplained, fundamental, common = 0.0, 0.0, 0.0
    # All phases in one pass over the matrix. With fewer than three, the last one stands in for the rest.
    second, third = min(1, channels - 1), channels - 1
    for index in range(length):
        a, b, c = 0.0, 0.0, 0.0
        for other in range(length):
            a += residual[index, other] * x[0, other]
            b += residual[index, other] * x[second, other]
            c += residual[index, other] * x[third, other]
        whitened[0, index], whitened[second, index], whitened[third, index] = a, b, c
        common += (a + b + c) * (x[0, index] + x[second, index] + x[third, index])
    for channel in range(channels):
        for term in range(6):
            fit.taylor[channel, term] = dot(rows[term], x[channel])
        fit.residuals[channel] = max(dot(whitened[channel], x[channel]), 0.0)
        unexplained += fit.residuals[channel]
        fundamental += fit.taylor[channel, 0] ** 2 + fit.taylor[channel, 1] ** 2
    fit.common_residual, fit.relative_residual = common / 9, unexplained / fundamental
    return unexplained


@inner
def _differentiate(fit: Any, channels: int, offset: float) -> None:
    """The phasors at `offset`, and the derivatives of the angle that the phases share."""
    for channel in range(channels):
        terms = fit.taylor[channel]
        p0, p1, p2 = complex(terms[0], terms[1]), complex(terms[2], terms[3]), complex(terms[4], terms[5])
        fit.values[channel] = p0 + offset * (p1 + offset * p2)
        fit.slopes[channel], fit.curvatures[channel] = p1 + 2 * offset * p2, 2 * p2
    fit.sequence_share, turn = main_sequence(fit.values[:channels])
    values, slopes, curvatures = fit.rotating[0], fit.rotating[1], fit.rotating[2]
    towards_sequence(fit.values[:channels], fit.sequence_share, turn, values)
    towards_sequence(fit.slopes[:channels], fit.sequence_share, turn, slopes)
    towards_sequence(fit.curvatures[:channels], fit.sequence_share, turn, curvatures)
    phase_weights(values[:channels], fit.weights)
    fit.slope, fit.bend = 0.0, 0j
    for channel in range(channels):
        if fit.weights[channel] > 0:
            inverse = values[channel].conjugate() * (1 / power(values[channel]))
            first = slopes[channel] * inverse
            fit.slope += fit.weights[channel] * first.imag
            fit.bend += fit.weights[channel] * (curvatures[channel] * inverse - first * first)
