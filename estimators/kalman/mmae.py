"""`mmae`: multiple-model adaptive estimation, a bank of linear filters over candidate frequencies.

State of each filter: the in-phase and quadrature parts of the α and β voltages.
Model: both pairs turn by that filter's own phase step. Its likelihood, with old samples forgotten,
weighs it in the fused estimate, from which all filters take their next step.

By default the grid of candidates slides to stay centred on the estimate, and bank_loop.py sets the
forgetting factor and the process noise.
"""

import cmath
import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators.kalman.adaptation import adapt, note
from estimators.kalman.bank_loop import DRIFT_GAIN, LOOP, steer
from estimators.kalman.clarke_model import PAPER_TUNING, ClarkeMethod
from estimators.kalman.filter_bank import Bank, bank_step, bank_workspace, new_bank
from estimators.kalman.method import AMPLITUDE_VARIANCE, NOISE, STEP, STEP_VARIANCE, Start
from estimators.kalman.track import is_locked, write_phasor
from estimators.kalman.tuning import ADAPTIVE
from estimators.kernel import Floats, Records, dot, inner, kernel


class BankModel(NamedTuple):
    reach: float
    column: int
    """Where the posterior's columns start in the track."""
    hertz: float


class Mmae(ClarkeMethod):
    PRESETS: ClassVar = {
        "default": ADAPTIVE,
        "paper": PAPER_TUNING | {"forgetting": 0.75, "follow": 0.0},
        "fixed": {},
    }
    TUNABLE = (
        "filters", "span", "follow", "forgetting", "frequency_walk", "noise_variance", "state_variance",
        "rocof_walk", "adaptive",
    )  # fmt: skip

    def configure(self) -> None:
        self.own_fields = (
            ("posterior_from", ()),
            ("posterior_to", ()),
            ("posterior", (self.tuning.filters,)),
        )

    def start(self, start: Start) -> None:
        tuning, to_step = self.tuning, 2 * math.pi / self.sampling.rate
        reach = tuning.follow * to_step
        centre = min(max(start.step, self.nominal_step - reach), self.nominal_step + reach)
        steps = centre + np.linspace(-tuning.span, tuning.span, tuning.filters) * to_step
        self._bank = new_bank(self.start_axes(start), np.eye(4) * start.noise, steps)
        self._model = BankModel(reach, self.own_column, 1 / to_step)
        self._loops = loop = np.zeros(1, LOOP)
        loop["walk"] = math.nan if tuning.state_variance is None else self.state_variance()
        loop["forgetting"] = math.nan if tuning.forgetting is None else tuning.forgetting
        loop["step_walk"], loop["bend_walk"] = self.step_variance(), self.bend_variance()
        loop["amplitude_walk"], loop["nominal_step"] = self.state_variance(), self.nominal_step
        loop["next_step"], loop["age"] = centre, self.sampling.cycle

    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        walks = np.empty(len(inputs))
        taken = run_bank(inputs, track, self._bank, self._model, self._loops, self.gauges, walks)
        self.finish_axes(inputs[:taken], track, walks if self.tuning.adaptive else None)
        return taken


@kernel
def run_bank(
    inputs: Floats, track: Floats, bank: Bank, model: BankModel, loops: Records, gauges: Records, walks: Floats
) -> int:
    """Fills `walks` with the process noise at which another filter would be as quick."""
    x, covariance, steps, _, _, log_likelihood = bank
    (reach, column, hertz), loop, gauge = model, loops[0], gauges[0]
    filters, work, axes, nominal_step = (
        len(steps),
        bank_workspace(len(steps)),
        min(2, inputs.shape[1]),
        loop.nominal_step,
    )
    for row in range(len(inputs)):
        spacing, middle = (steps[-1] - steps[0]) / (filters - 1), (steps[0] + steps[-1]) / 2
        noise, is_first = track[row, NOISE], loop.width == 0
        noises = steer(loop, gauge, steps, noise, dot(x, x) / 2)
        walks[row] = noises.walk * noise / noises.noise
        if is_first and loop.width:
            for m in range(filters):
                log_likelihood[m] = -0.5 * (steps[m] - middle) ** 2 / loop.width
        for axis in range(axes):
            wave = complex(x[2 * axis], x[2 * axis + 1]) * cmath.exp(1j * loop.next_step)
            note(gauge, axis, inputs[row, axis] - wave.real, noise, wave)
        adapt(gauge, axes, noise, loop.amplitude_walk)

        posterior = track[row, column + 2 :]
        bank_step(bank, (inputs[row, 0], inputs[row, 1] if axes > 1 else 0.0), noises, posterior, work)
        step, variance = dot(posterior, steps), 0.0
        for m in range(filters):
            variance += posterior[m] * (steps[m] - step) ** 2
        if not is_locked(step, nominal_step):
            return row
        for axis in range(axes):
            write_phasor(track, row, axis, x[2 * axis], x[2 * axis + 1])
        # A candidate is the step from the last sample to this one, so the frequency now is half a drift further.
        ahead = loop.drift / 2
        track[row, STEP], track[row, STEP_VARIANCE] = step + ahead, variance
        track[row, AMPLITUDE_VARIANCE] = (covariance[0, 0] + covariance[1, 1]) / 2
        track[row, column], track[row, column + 1] = (steps[0] + ahead) * hertz, (steps[-1] + ahead) * hertz

        shift = round((min(max(step, nominal_step - reach), nominal_step + reach) - middle) / spacing)
        if abs(shift) > filters // 20:
            _slide(bank, shift, spacing)
        if loop.bend_walk and abs(step - nominal_step) < reach:
            loop.drift += DRIFT_GAIN * loop.speed * (step - loop.next_step)
            _drift(bank, loop.drift)
        else:
            loop.drift = 0.0
        loop.next_step = step + loop.drift
    return len(inputs)


@inner
def _drift(bank: Bank, by: float) -> None:
    turn = cmath.exp(1j * by)
    for m in range(len(bank.steps)):
        turned = complex(bank.cosines[m], bank.sines[m]) * turn
        bank.steps[m], bank.cosines[m], bank.sines[m] = bank.steps[m] + by, turned.real, turned.imag


@kernel
def _slide(bank: Bank, shift: int, spacing: float) -> None:
    """The log-likelihood is very nearly a parabola, so new candidates take their values from it."""
    filters = len(bank.steps)
    old, centre = bank.log_likelihood.copy(), (filters - 1) // 2
    slope = (old[2 * centre] - old[0]) / (2 * centre)
    curvature = (old[2 * centre] - 2 * old[centre] + old[0]) / (2 * centre**2)
    for m in range(filters):
        place = m + shift - centre
        is_known = 0 <= m + shift < filters
        bank.log_likelihood[m] = old[m + shift] if is_known else old[centre] + place * (slope + place * curvature)
        bank.steps[m] += shift * spacing
        bank.cosines[m], bank.sines[m] = math.cos(bank.steps[m]), math.sin(bank.steps[m])
