"""`mmae`: multiple-model adaptive estimation, a bank of linear filters over candidate frequencies.

State of each filter: the in-phase and quadrature parts of the α and β voltages.
Model: both pairs turn by that filter's own phase step. Its likelihood, with old samples forgotten,
weighs it in the fused estimate, from which all filters take their next step.

By default the grid of candidates slides to stay centred on the estimate. The forgetting factor and
the process noise are set so that the bank is a well-damped loop, as fast as the noise allows.
"""

import math
from typing import ClassVar

import numpy as np

from estimators.kalman.clarke_model import PAPER_TUNING, ClarkeMethod
from estimators.kalman.filter_bank import bank_step, bank_workspace
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, Start
from estimators.kalman.track import is_locked, write_phasor
from estimators.kernel import Floats, dot, kernel

_FASTEST_LOOP = 0.4
"""The loop's natural frequency, as a share of the nominal one."""
_DAMPING = 0.8
_CANDIDATE, _COSINE, _SINE, _LOG_LIKELIHOOD = range(4)


class Mmae(ClarkeMethod):
    PRESETS: ClassVar = {"default": {}, "paper": PAPER_TUNING | {"forgetting": 0.75, "follow": 0.0}}
    TUNABLE = (
        "filters",
        "span",
        "follow",
        "forgetting",
        "frequency_walk",
        "noise_variance",
        "state_variance",
    )

    def configure(self) -> None:
        self.own_fields = (
            ("posterior_from", ()),
            ("posterior_to", ()),
            ("posterior", (self.tuning.filters,)),
        )

    def start(self, start: Start) -> None:
        tuning, to_step = self.tuning, 2 * math.pi / self.sampling.rate
        self._x = self.start_axes(start)
        self._covariance = np.eye(4) * start.noise
        self._reach = tuning.follow * to_step
        centre = min(max(start.step, self.nominal_step - self._reach), self.nominal_step + self._reach)
        steps = centre + np.linspace(-tuning.span, tuning.span, tuning.filters) * to_step
        self._bank = np.array([steps, np.cos(steps), np.sin(steps), np.zeros(tuning.filters)])
        self._is_primed = np.array([tuning.forgetting is not None])

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        tuning = self.tuning
        taken = run_bank(
            inputs, track, self._x, self._covariance, self._bank, self._is_primed,
            math.nan if tuning.state_variance is None else self.state_variance(),
            math.nan if tuning.forgetting is None else tuning.forgetting,
            self.step_variance(), self.nominal_step, self._reach, self.own_column, self.sampling.rate / (2 * math.pi),
        )  # fmt: skip
        self.finish_axes(inputs[:taken], track)
        return taken


@kernel
def run_bank(
    inputs: Floats,
    track: Floats,
    x: Floats,
    covariance: Floats,
    bank: Floats,
    is_primed: np.ndarray,
    given_walk: float,
    given_forgetting: float,
    step_walk: float,
    nominal_step: float,
    reach: float,
    column: int,
    hertz: float,
) -> int:
    steps, cosines, sines, log_likelihood = (
        bank[_CANDIDATE],
        bank[_COSINE],
        bank[_SINE],
        bank[_LOG_LIKELIHOOD],
    )
    filters, work = len(steps), bank_workspace(len(steps))
    for row in range(len(inputs)):
        spacing, middle = (steps[-1] - steps[0]) / (filters - 1), (steps[0] + steps[-1]) / 2
        noise, strength = track[row, NOISE], dot(x, x) / 2
        loop = min(
            max((step_walk * strength / noise) ** 0.25, 0.01 * nominal_step),
            _FASTEST_LOOP * nominal_step,
            0.3,
        )
        walk, forgetting = given_walk, given_forgetting
        if np.isnan(forgetting):
            forgetting = 1 - loop**2
            # A posterior narrower than the grid's spacing would jump from one candidate to the next.
            noise = max(noise, strength * (0.5 * spacing / loop) ** 2)
        if np.isnan(walk):
            walk = 2 * (2 * _DAMPING * loop) ** 2 * noise
        if not is_primed[0]:
            is_primed[0] = True
            for m in range(filters):
                log_likelihood[m] = -0.5 * strength / noise * ((steps[m] - middle) / loop) ** 2

        posterior = track[row, column + 2 :]
        y_beta = inputs[row, 1] if inputs.shape[1] > 1 else 0.0
        bank_step(
            x,
            covariance,
            cosines,
            sines,
            inputs[row, 0],
            y_beta,
            walk,
            noise,
            forgetting,
            log_likelihood,
            posterior,
            work,
        )
        step, variance = dot(posterior, steps), 0.0
        for m in range(filters):
            variance += posterior[m] * (steps[m] - step) ** 2
        if not is_locked(step, nominal_step):
            return row
        for axis in range(min(2, inputs.shape[1])):
            write_phasor(track, row, axis, x[2 * axis], x[2 * axis + 1])
        track[row, STEP], track[row, STEP_VARIANCE] = step, variance
        track[row, AMPLITUDE_VARIANCE] = (covariance[0, 0] + covariance[1, 1]) / 2
        track[row, column], track[row, column + 1] = steps[0] * hertz, steps[-1] * hertz
        shift = round((min(max(step, nominal_step - reach), nominal_step + reach) - middle) / spacing)
        if abs(shift) > filters // 20:
            _slide(bank, shift, spacing)
    return len(inputs)


@kernel
def _slide(bank: Floats, shift: int, spacing: float) -> None:
    """The log-likelihood is very nearly a parabola, so new candidates take their values from it."""
    filters = bank.shape[1]
    old, centre = bank[_LOG_LIKELIHOOD].copy(), (filters - 1) // 2
    slope = (old[2 * centre] - old[0]) / (2 * centre)
    curvature = (old[2 * centre] - 2 * old[centre] + old[0]) / (2 * centre**2)
    for m in range(filters):
        place = m + shift - centre
        is_known = 0 <= m + shift < filters
        bank[_LOG_LIKELIHOOD, m] = old[m + shift] if is_known else old[centre] + place * (slope + place * curvature)
        bank[_CANDIDATE, m] += shift * spacing
        bank[_COSINE, m], bank[_SINE, m] = math.cos(bank[_CANDIDATE, m]), math.sin(bank[_CANDIDATE, m])
