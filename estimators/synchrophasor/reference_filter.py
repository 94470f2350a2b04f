"""The reference signal-processing model of IEC/IEEE 60255-118-1, Annex D.

Each phase is demodulated at the nominal frequency and low-pass filtered. Frequency and ROCOF are
the first and second differences of the angle. It departs from the annex in three ways:

- The filter is evaluated on the exact instant, so any sample rate will do.
- The filter's droop and the leak of the negative-frequency image are known once the frequency is,
  and are solved for. The annex relies on the positive sequence to cancel the image, which fails
  with one phase or with unbalance.
- The differences span half a cycle or more each way, which cancels what is left of the harmonics.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.decimator import Pace, Sampling, decimation_gain
from estimators.kernel import Complexes, Floats, kernel
from estimators.method import Estimates, Estimator, JudgedMethod
from estimators.phase_weights import main_sequence, phase_weights, towards_sequence
from estimators.reports import GAP
from estimators.sample_window import Window

_SHAPE_POINTS = 4096
_PASSES = 4


class LowPass(NamedTuple):
    """Lengths are in samples. The filter is taken at three instants, `spacing` apart."""

    shape: Floats
    half_width: float
    spacing: float
    nominal_step: float


class ReferenceFilter(JudgedMethod):
    def __init__(
        self, sampling: Sampling, shape: Callable[[Floats], Floats], half_width_s: float, spacing_s: float
    ) -> None:
        """`shape` gives the filter's weight from its middle (0) to its end (1)."""
        super().__init__(sampling)
        weights = np.append(shape(np.linspace(0, 1, _SHAPE_POINTS + 1)), 0.0)
        half_width, spacing = half_width_s * sampling.rate, spacing_s * sampling.rate
        self._low_pass = LowPass(weights, half_width, spacing, 2 * math.pi / sampling.cycle)
        self.lookback = self.lookahead = math.floor(half_width + spacing + 0.5)

    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        _estimate(window.samples, positions, self._low_pass, self.sampling.pace, out)

    def follower(self, sampling: Sampling) -> Estimator:
        return _AtGivenFrequency(self._low_pass, sampling.pace)


class _AtGivenFrequency(Estimator):
    def __init__(self, low_pass: LowPass, pace: Pace) -> None:
        self._low_pass, self._pace = low_pass, pace

    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        _estimate_phasors(window.samples, positions, self._low_pass, self._pace, out)


@kernel
def _estimate_phasors(samples: Floats, positions: Floats, low_pass: LowPass, pace: Pace, out: Estimates) -> None:
    shape, half_width, _, nominal_step = low_pass
    taps, filtered = np.empty(int(2 * half_width) + 2, np.complex128), np.empty(len(samples), np.complex128)
    for row in range(len(positions)):
        if not out.quality[row] & GAP:
            nearest, step = int(positions[row] + 0.5), 2 * math.pi * out.frequency[row] / pace.rate
            step = min(max(step, 0.8 * nominal_step), 1.2 * nominal_step) if step > 0 else nominal_step
            lead = _filter_at(
                samples, nearest, positions[row] - nearest, shape, half_width, nominal_step, taps, filtered
            )
            _remove_image(filtered, taps, lead, step, out.phasors[row])
            out.phasors[row] /= decimation_gain(step, pace.factor) * math.sqrt(2)


@kernel
def _estimate(samples: Floats, positions: Floats, low_pass: LowPass, pace: Pace, out: Estimates) -> None:
    shape, half_width, spacing, nominal_step = low_pass
    _, rate, factor = pace
    phasors, frequency, rocof, quality, _ = out
    channels = len(samples)
    taps = np.empty((3, int(2 * half_width) + 2), np.complex128)
    lead = np.empty(3)
    filtered = np.empty((3, channels), np.complex128)
    solved, rotating = np.empty((3, channels), np.complex128), np.empty((3, channels), np.complex128)
    weights = np.empty(channels)
    for row in range(len(positions)):
        if quality[row] & GAP:
            continue
        nearest = int(positions[row] + 0.5)
        for point in range(3):
            centre = positions[row] - nearest + (point - 1) * spacing
            lead[point] = _filter_at(
                samples, nearest, centre, shape, half_width, nominal_step, taps[point], filtered[point]
            )
        step, bend = nominal_step, 0.0
        for _ in range(_PASSES):
            for point in range(3):
                local_step = step + (point - 1) * spacing * bend
                local_step = min(max(local_step, 0.8 * nominal_step), 1.2 * nominal_step)
                _remove_image(filtered[point], taps[point], lead[point], local_step, solved[point])
            share, turn = main_sequence(solved[1])
            for point in range(3):
                towards_sequence(solved[point], share, turn, rotating[point])
            phase_weights(rotating[1], weights)
            undo_nominal = cmath.exp(-1j * nominal_step * spacing)
            before, after = 0.0, 0.0
            for channel in range(channels):
                if weights[channel] > 0:
                    old, now, new = rotating[0, channel], rotating[1, channel], rotating[2, channel]
                    before += weights[channel] * cmath.phase(now * old.conjugate() * undo_nominal)
                    after += weights[channel] * cmath.phase(new * now.conjugate() * undo_nominal)
            step = nominal_step + (before + after) / (2 * spacing)
            bend = (after - before) / spacing**2
        frequency[row] = step * rate / (2 * math.pi)
        rocof[row] = bend * rate**2 / (2 * math.pi)
        gain = decimation_gain(min(max(step, 0.8 * nominal_step), 1.2 * nominal_step), factor)
        for channel in range(channels):
            phasors[row, channel] = solved[1, channel] / (gain * math.sqrt(2))


@kernel
def _filter_at(
    samples: Floats,
    origin: int,
    centre: float,
    shape: Floats,
    half_width: float,
    nominal_step: float,
    taps: Complexes,
    filtered: Complexes,
) -> float:
    """Filter around sample `origin + centre`. Returns the first tap's distance from there."""
    first = math.floor(centre - half_width) + 1
    carrier, turn = cmath.exp(-1j * nominal_step * (first - centre)), cmath.exp(-1j * nominal_step)
    filtered[:] = 0
    for tap in range(len(taps)):
        place = abs(first + tap - centre) / half_width * _SHAPE_POINTS
        if place < _SHAPE_POINTS:
            below = int(place)
            taps[tap] = (shape[below] + (place - below) * (shape[below + 1] - shape[below])) * carrier
            for channel in range(len(samples)):
                filtered[channel] += taps[tap] * samples[channel, origin + first + tap]
        else:
            taps[tap] = 0
        carrier *= turn
    return first - centre


@kernel
def _remove_image(filtered: Complexes, taps: Complexes, lead: float, step: float, solved: Complexes) -> None:
    """Solve 2 Z = X·direct + conj(X)·image for the peak phasor X."""
    wave, turn = cmath.exp(1j * step * lead), cmath.exp(1j * step)
    direct, image = 0j, 0j
    for tap in taps:
        direct += tap * wave
        image += tap * wave.conjugate()
        wave *= turn
    scale = 2 / (abs(direct) ** 2 - abs(image) ** 2)
    for channel in range(len(filtered)):
        value = filtered[channel]
        solved[channel] = scale * (value * direct.conjugate() - value.conjugate() * image)
