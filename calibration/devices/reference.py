"""The reference: a test signal's known form, fitted to the samples of it. It has no window, so no lag and no droop.

Unknown are when the signal began, how fast the generator's clock runs, and each phase's gain, angle and offset. The
gain may also slope with frequency, as an amplifier's does. What the form then leaves unexplained counts as uncertainty.
"""

import math
from typing import NamedTuple

import numpy as np

from calibration.bench.points import Unsteady
from calibration.devices.frames import between_phases
from calibration.devices.signals import LEAD_S, Signal
from drivers.simulated.scenario import Scenario
from drivers.simulated.waveform import Truth, Waveform
from estimators.kernel import Complexes, Floats

# Seconds: what is fitted beyond the judged stretch, the first look at the clock, and the pieces of the misfit.
_MARGIN_S, _FIRST_LOOK_S, _PIECE_S = 0.1, 1.0, 0.2
_SLOPE_S = 1e-4
# A filter rings for so many samples, and so many seconds, around a step.
_RINGING = 16, 0.002
_MOST_RESIDUAL, _LEAST_TONE = 0.1, 0.7


class Uncertainty(NamedTuple):
    """At 95 %. The first two are shares of the phasor."""

    gain: float = 0.0
    angle: float = 0.0
    time_s: float = 0.0
    frequency: float = 0.0
    rocof: float = 0.0
    instant_s: float = 0.0
    """Of a step, apart from the clock's."""
    wander: float = 0.0
    """The part of the first two that changes within a signal."""

    def joined(self, other: "Uncertainty") -> "Uncertainty":
        return Uncertainty(*map(math.hypot, self, other))


class Reference(NamedTuple):
    signal: Signal
    began: float
    speed: float = 1.0
    gains: Complexes | None = None
    """(2, phases): on the form's own phasor of A, and on its slope. None if the signal is just as planned."""
    uncertainty: Uncertainty = Uncertainty()
    has_tone: bool = True
    """If not, the test's harmonic or tone has not come through at its level."""
    is_line_to_line: bool = False
    """The truth is wanted as the voltages between the phases."""

    def time_of(self, seconds: float) -> float:
        """From the signal's own."""
        return self.began + seconds / self.speed

    def truth(self, times: Floats) -> Truth:
        """At seconds from a whole second of UTC."""
        own = self.speed * (times - self.began)
        phasors = None if self.gains is None else _envelopes(self.signal, own) @ self.gains
        truth = truth_at(self.signal.scenario, times, self.began, self.speed, phasors)
        return truth._replace(phasors=between_phases(truth.phasors)) if self.is_line_to_line else truth


def truth_at(
    scenario: Scenario, times: Floats, began: float, speed: float = 1.0, phasors: Complexes | None = None
) -> Truth:
    """Of a scenario that began at this time, with angles against a cosine that peaks on UTC's second.

    `phasors` take the place of the scenario's own.
    """
    truth = Waveform(scenario).truth(own := speed * (times - began))
    turned = np.exp(2j * np.pi * (scenario.nominal_frequency * (own - times) % 1))[:, None]
    return Truth(
        speed * truth.frequency, speed**2 * truth.rocof, (truth.phasors if phasors is None else phasors) * turned
    )


def fit_reference(signal: Signal, times: Floats, volts: Floats, skews: Floats, has_lead: bool = True) -> Reference:
    """A channel is sampled its skew later than `times`. Without a lead, it is a sine that was there all along."""
    rate = (len(times) - 1) / (times[-1] - times[0])
    began, speed = float(times[_onset(volts[:, 0], rate)] - 0.5 / rate if has_lead else times[0]), 1.0
    own = times - began
    if own[-1] < signal.end + _MARGIN_S:
        raise Unsteady("The generator began too late for the whole signal to be sampled.")
    is_used = (own >= signal.start - _MARGIN_S) & (own <= signal.end + _MARGIN_S)
    for step in signal.scenario.sag:
        for edge in (step.start, step.start + (step.duration or 0)):
            # The generator's clock may be 200 ppm off.
            is_used &= np.abs(own - edge) > _RINGING[0] / rate + _RINGING[1] + 2e-4 * edge
    if not np.isfinite(volts[is_used]).all():
        raise Unsteady("The reference's inputs are losing samples. Check the cable, or lower the sample rate.")
    first = is_used & (own < signal.start + _FIRST_LOOK_S)
    for part in (first, first, is_used, is_used):
        fit = _Fit(signal, speed * (times[part] - began), volts[part])
        speed, began = speed * (1 + fit.speeding), began + fit.lateness / speed
    fit = _Fit(signal, speed * (times[is_used] - began), volts[is_used])
    if not (fit.residual.std(axis=0) < _MOST_RESIDUAL * fit.fundamental.std(axis=0)).all():
        raise Unsteady("The inputs do not show the signal that was played. Check the leads, and for clipping.")
    # To first order, as the slope's gain allows.
    nominal = signal.scenario.nominal_frequency
    gains = np.array([fit.gains[0], fit.gains[1] - skews * fit.gains[0]]) * np.exp(-2j * np.pi * nominal * skews)
    has_tone = signal.tone is None or bool(np.all(fit.tone > _LEAST_TONE * signal.tone[1] * _levels(signal, gains)))
    return Reference(signal, began, speed, gains, fit.misfit(rate)._replace(instant_s=1 / rate), has_tone)


def _levels(signal: Signal, gains: Complexes) -> Floats:
    return np.asarray(signal.scenario.nominal_voltage * np.abs(gains[0]))


def _onset(volts: Floats, rate: float) -> int:
    """The first sample after the silence. Each signal begins at the peak of phase A."""
    sizes, quiet = np.nan_to_num(np.abs(volts - np.nanmedian(volts))), round(LEAD_S / 4 * rate)
    # The signal before this one may have been far larger, or this one may have steps.
    level = np.quantile(sizes[len(sizes) // 2 : 3 * len(sizes) // 4], 0.98)
    loud = np.flatnonzero(sizes > level / 2)
    after_silence = loud[np.diff(loud, prepend=-1) > quiet]
    if not len(after_silence):
        raise Unsteady("The signal's beginning was not seen on the first input. Check its lead, and the generator.")
    return int(after_silence[0])


def _envelopes(signal: Signal, own: Floats) -> Complexes:
    """(n, 2): the phasor of A, and its slope. A step has none to speak of."""
    waveform = Waveform(signal.scenario.model_copy(update={"amplitudes_pu": signal.scenario.amplitudes_pu[:1]}))
    now = waveform.truth(own).phasors[:, 0]
    if signal.scenario.sag:
        return np.column_stack([now, np.zeros(len(own))])
    return np.column_stack([now, (waveform.truth(own + _SLOPE_S).phasors[:, 0] - now) / _SLOPE_S])


class _Fit:
    """The linear part, and by how much the two times should then move."""

    def __init__(self, signal: Signal, own: Floats, volts: Floats) -> None:
        scenario = signal.scenario
        count = 2 if scenario.modulation or scenario.frequency_change else 1
        carrier = math.sqrt(2) * np.exp(2j * np.pi * scenario.nominal_frequency * own)
        waves = _envelopes(signal, own)[:, :count] * carrier[:, None]
        if signal.tone:
            waves = np.column_stack([waves, math.sqrt(2) * np.exp(2j * np.pi * signal.tone[0] * own)])
        model = np.column_stack([waves.real, -waves.imag, np.ones(len(own))])
        inverse = np.linalg.pinv(model.T @ model) @ model.T
        weights = inverse @ volts

        def phasors(of: Floats) -> Complexes:
            return np.asarray(of[: waves.shape[1]] + 1j * of[waves.shape[1] : -1])

        found = phasors(weights)
        self.gains, self.tone = np.zeros((2, volts.shape[1]), complex), np.abs(found[-1])
        self.gains[:count], self.residual = found[:count], volts - model @ weights
        self._own, self.fundamental = own, waves[:, :count] @ found[:count]
        turns = own * Waveform(scenario).truth(own).frequency
        drift = (2j * np.pi * turns[:, None] * self.fundamental).real
        unexplained = drift - model @ (explained := inverse @ drift)
        self.speeding = float(np.vdot(unexplained, self.residual) / np.vdot(unexplained, unexplained))
        # In a ramp, a faster clock looks much like an earlier start.
        gains = phasors(weights - self.speeding * explained)
        self.lateness = -float(np.mean((gains[1] / (gains[0] + 1e-300)).real)) if count == 2 else 0.0

    def misfit(self, rate: float) -> Uncertainty:
        """From the phasor of the residual, piece by piece."""
        pieces = ((self._own - self._own[0]) // _PIECE_S).astype(int)
        weights = np.sin(np.pi * (self._own - self._own[0]) / _PIECE_S) ** 2
        shares = 2 * self.residual / self.fundamental * weights[:, None]
        sums = np.zeros((pieces[-1] + 1, shares.shape[1]), complex)
        np.add.at(sums, pieces, shares)
        errors = sums[:-1] / (_PIECE_S * rate / 2)
        turns = errors.imag.mean(axis=1) / (2 * np.pi)
        frequency, rocof = (np.abs(np.diff(turns, order)).max() / _PIECE_S**order for order in (1, 2))
        gain, angle, wander = (float(np.abs(each).max()) for each in (errors.real, errors.imag, errors))
        return Uncertainty(gain, angle, 0.0, float(frequency), float(rocof), wander=wander)
