"""What every Kalman estimator shares: its start, its recovery, and the way from its states to reports.

A model works in per unit and writes a track, one row for each sample. This class starts it from a
least-squares fit, stops it on a gap or a dead line, and starts it afresh after a transient or a
failure. It reads the track at the report instants.
"""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estimators.decimator import LEAST_CYCLE, Sampling
from estimators.errors import EstimatorError
from estimators.kalman import core, prefilter
from estimators.kalman.adaptation import has_kept_up, new_gauges, stir
from estimators.kalman.current_filter import CurrentFilter
from estimators.kalman.tuning import Tuning, make_tuning
from estimators.kernel import Complexes, Floats, exact
from estimators.method import LEAST_REACH_CYCLES, Estimates, Estimator, JudgedMethod
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, PHASES, SETTLING
from estimators.sample_window import Window
from estimators.sine_fit import SineFit, fit_sines

# The columns of a track: radians a sample, variances, a real and an imaginary part for each axis.
STEP, NOISE, STEP_VARIANCE, AMPLITUDE_VARIANCE, PHASORS, EXTRAS = 0, 1, 2, 3, 4, 10
FIT_CYCLES = 2.2
LOCK_RANGE = 0.3
_STOPPING = GAP | NO_SIGNAL | OUT_OF_RANGE
_MOST_SAMPLES_A_CYCLE = 512
# A step is marked up to a quarter cycle after it comes, so a filter that holds through it runs this far behind.
_WARNING_CYCLES = 0.5
# The decimator spreads a step over so many.
_STEP_SAMPLES = 4
# A fit that leaves this many times the noise has met a wave that is still moving.
_UNSTEADY = 8.0
# The noise from before a transient counts as the usual one until so many cycles after its last mark.
_USUAL_CYCLES = 4
# A phase has stepped within a fit if its residual has this many times the power of the others'.
_STEPPED = 30.0
# Power-invariant, so that the noise is the same on every axis: alpha, beta, zero.
CLARKE = np.array([[2, -1, -1], [0, math.sqrt(3), -math.sqrt(3)], [math.sqrt(2)] * 3]) / math.sqrt(6)


class Start(NamedTuple):
    """The fit, in per unit and on the model's axes, one sample before the filter's first."""

    step: float
    harmonics: Complexes
    """(orders, axes), peak. The fundamental comes first."""
    dc: Floats
    noise: float
    unmodelled: float = 0.0
    """The power of the harmonics that have no state. To the filter they are noise too."""
    follows_transient: bool = False
    misfit: float = 0.0
    """What the fit leaves of a phase that has stepped within it. The noise is then that of the others."""


class KalmanMethod(JudgedMethod):
    PRESETS: ClassVar[Mapping[str, Mapping[str, Any]]] = {"default": {}}
    TUNABLE: ClassVar[tuple[str, ...]] = ()
    has_harmonics: ClassVar[bool] = False
    has_deviations: ClassVar[bool] = True
    takes_phase_steps = False
    """The model takes a step of one phase in its stride, so such a phase is left out of the first frequency."""
    uses_clarke: ClassVar[bool] = False
    is_unscented: ClassVar[bool] = True
    cycle_samples: ClassVar[float] = LEAST_CYCLE
    own_fields: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The model's columns after those of DC and the harmonics."""
    delay = 0
    """Row k of the model's track describes its input k − delay."""
    frequency_delay = 0
    """And its frequency describes the input this much earlier still."""

    def __init__(self, sampling: Sampling, **keywords: Any) -> None:
        super().__init__(sampling)
        self.tuning: Tuning = make_tuning(self.PRESETS, keywords)
        if sampling.cycle > _MOST_SAMPLES_A_CYCLE:
            raise EstimatorError(f"Above {_MOST_SAMPLES_A_CYCLE} samples a cycle, decimate must be true.")
        self.nominal_step = 2 * math.pi / sampling.cycle
        harmonics = [order for order in self.tuning.harmonics if order < 0.47 * sampling.cycle]
        self.orders = np.array([1, *harmonics] if self.has_harmonics else [1], np.int64)
        self.scale = 1.0
        self.configure()

        is_filtered = self.tuning.prefilter and not self.has_harmonics
        self._taps = prefilter.band_pass_taps(sampling.cycle) if is_filtered else np.ones(1)
        self._noise_taps = prefilter.noise_taps(sampling.cycle)
        self._delay = len(self._taps) // 2 + self.delay
        self._fit_length = max(math.ceil(FIT_CYCLES * sampling.cycle), len(self._taps) + self.delay + 2)
        self._rocof_reach = max(1, round(self.tuning.rocof_cycles / 2 * sampling.cycle))
        self._warning = round(_WARNING_CYCLES * sampling.cycle) if self.tuning.hold else 0
        least_reach = math.floor(LEAST_REACH_CYCLES * sampling.cycle + 0.5)
        self.lookahead = max(least_reach, self._delay + self.frequency_delay + self._rocof_reach + self._warning)
        self.lookback = max(
            least_reach, round((2.5 + max(self.tuning.rocof_cycles / 2, 1)) * sampling.cycle) - self._delay
        )
        self.frequency_range = 0.11 * sampling.nominal_frequency

        parts = ["dc", *(f"h{order}" for order in self.orders[1:])] if self.has_harmonics else []
        deviations = ["frequency_std", "rms_std"] if self.has_deviations else []
        names = ["noise_rms", *deviations, *(f"{phase}_{part}" for part in parts for phase in PHASES)]
        self.extra_fields = (*((name, ()) for name in names), *self.own_fields)
        self.own_column = EXTRAS + (6 * len(self.orders) - 3 if self.has_harmonics else 0)
        self._track = np.empty((0, self.own_column + sum(math.prod(shape) for _, shape in self.own_fields)))
        self.mixing: Floats = np.eye(sampling.channels)
        self._noise = np.zeros(3)
        self.gauges = new_gauges(self.tuning, sampling.cycle)
        self._cursor = self._noise_from = 0
        self._past_step_at = math.inf
        """For a filter that adapts: from when a fit no longer reaches the transient's first mark."""
        self._usual_noise, self._usual_until = math.inf, -math.inf
        self._is_running = False
        self._start_at: float = self._fit_length

    @property
    def used(self) -> tuple[float, int]:
        return math.inf, self.lookahead

    @classmethod
    def tuning_names(cls) -> list[str]:
        return [
            "preset",
            *cls.TUNABLE,
            "decimate",
            "restart",
            *(["harmonics"] if cls.has_harmonics else ["prefilter"]),
        ]

    @classmethod
    def presets(cls) -> list[str]:
        return list(cls.PRESETS)

    @classmethod
    def tuning_values(cls, preset: str) -> dict[str, Any]:
        tuning = make_tuning(cls.PRESETS, {"preset": preset or "default"})
        return {name: getattr(tuning, name) for name in cls.tuning_names()[1:]}

    @classmethod
    def least_cycle(cls, tuning: Mapping[str, Any]) -> float:
        return cls.cycle_samples if make_tuning(cls.PRESETS, tuning).decimate else math.inf

    def configure(self) -> None:
        """Sets what depends on the tuning alone: the delays, and the model's own fields."""

    @abc.abstractmethod
    def start(self, start: Start) -> None: ...

    @abc.abstractmethod
    def run(self, inputs: Floats, track: Floats, first: int) -> int:
        """Takes (n, axes) inputs from sample `first` on. Returns how many it took before it failed."""

    def has_followed_transient(self) -> bool:
        """True if the model has taken the last transient in its stride, and needs no new start."""
        return False

    def step_variance(self) -> float:
        """The process noise of the phase step, for one sample."""
        tuning, rate = self.tuning, self.sampling.rate
        walk = (2 * math.pi * tuning.frequency_walk / rate) ** 2 / rate
        return walk if tuning.step_variance is None else tuning.step_variance

    def bend_variance(self) -> float:
        """The process noise of the step's change, for one sample."""
        return (2 * math.pi * self.tuning.rocof_walk / self.sampling.rate**2) ** 2 / self.sampling.rate

    def state_variance(self) -> float:
        """The process noise of an amplitude state, for one sample."""
        tuning = self.tuning
        walk = tuning.amplitude_walk**2 / self.sampling.rate
        return walk if tuning.state_variance is None else tuning.state_variance / self.scale**2

    def model(self, states: int) -> core.Model:
        """For the present start, whose scale the walks depend on."""
        weights = core.unscented_weights(states, self.tuning.alpha, self.tuning.beta, self.tuning.kappa)
        walks = self.state_variance(), self.step_variance()
        return core.Model(weights, self.is_unscented, *walks, self.nominal_step, self.bend_variance())

    def start_variances(self, start: Start) -> tuple[float, float]:
        """Of the phase step and of an amplitude. Wide, because the filter sees the fit's samples again."""
        amplitude = 10 * start.noise + 1e-6
        if self.tuning.initial_frequency is not None or self.tuning.initial_amplitude is not None:
            return (0.05 * self.nominal_step) ** 2, 1.0
        return amplitude / self.sampling.cycle**2 * 4, amplitude + 10 * start.misfit

    def follower(self, sampling: Sampling) -> Estimator:
        return CurrentFilter(sampling)

    def oldest_needed(self) -> int:
        return self._cursor - self._fit_length - len(self._noise_taps)

    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        nearest = (positions + 0.5).astype(np.int64)
        self._advance(window, window.first + int(nearest[-1]) + self.lookahead + 1 - self._warning)
        rows = nearest + (window.first + self._delay - self._cursor + len(self._track))
        self._read_track(rows, positions - nearest, out)
        out.phasors[out.quality & NO_SIGNAL != 0] = np.nan
        out.quality[(out.quality & _STOPPING == 0) & np.isnan(out.rocof)] |= SETTLING
        self._track = self._track[max(0, int(rows[-1]) - self._rocof_reach) :]

    def _advance(self, window: Window, stop: int) -> None:
        """Runs the model up to `stop`, and acts on each mark in its turn."""
        first = self._cursor
        track = np.full((stop - first, self._track.shape[1]), np.nan)
        marks = window.marks[first - window.first : stop - window.first]
        if self._warning:
            coming = window.marks[first + self._warning - window.first :][: len(marks)]
            marks = (marks | (coming & SETTLING)).astype(np.uint8)
        marked = np.flatnonzero(marks & (_STOPPING | SETTLING))
        for index, mark in zip([*(first + marked).tolist(), stop], [*marks[marked].tolist(), 0], strict=True):
            while self._cursor < index:
                if self._cursor >= self._start_at:
                    self._start(window)
                until = int(min(index, self._start_at))
                if self._is_running:
                    self._run(window, self._cursor, track[self._cursor - first : until - first])
                self._cursor = int(min(until, self._start_at))
            if mark & GAP or (mark & _STOPPING and (self.tuning.restart or not self._is_running)):
                self._is_running, self._start_at, self._past_step_at = False, index + 1 + self._fit_length, math.inf
            elif mark and self._is_running and self.tuning.restart:
                self._meet_transient(index)
        self._track = np.concatenate([self._track, track])

    def _meet_transient(self, index: int) -> None:
        """Plans a new start for when the marks have ended, and readies the filter for the time until then."""
        self._start_at = index + round(0.75 * self.sampling.cycle)
        if self.tuning.hold:
            self.gauges["is_open"] = True
        elif self.tuning.adaptive:
            stir(self.gauges)
            # A step or a swing soon passes for noise, so a fit is judged by the noise from before the first mark.
            if index >= self._usual_until:
                self._usual_noise = self._noise[0] * self.scale**2
            self._usual_until = index + _USUAL_CYCLES * self.sampling.cycle
            # A fast swing is marked for long. The filter need wait only until the fit has left the step behind.
            self._past_step_at = min(self._past_step_at, index + self._fit_length + _STEP_SAMPLES)
            self._start_at = min(self._start_at, self._past_step_at)

    def _start(self, window: Window) -> None:
        """Fits the newest samples, and runs the model through them."""
        was_running, is_moved = self._is_running, self._is_running or self._past_step_at < math.inf
        self._start_at = self._past_step_at = math.inf
        if was_running and self.has_followed_transient():
            return
        sampling, tuning = self.sampling, self.tuning
        first = self._cursor - self._fit_length
        samples = window.samples[:, first - window.first : self._cursor - window.first].T
        fit = fit_sines(samples, sampling.rate, sampling.nominal_frequency)
        freedom = max(1 - (2 * len(fit.harmonics) + 2) / self._fit_length, 0.1)
        calm: slice | list[int] = slice(None)
        if self.takes_phase_steps:
            fit, calm = _without_stepped_phase(fit, samples, sampling.rate)

        def residual_power(scale: float) -> float:
            return float(np.mean((fit.residual[:, calm] / scale) ** 2)) / freedom

        usual_noise = self._usual_noise if self._cursor < self._usual_until else self._noise[0] * self.scale**2
        unsteadiness = residual_power(1.0) / usual_noise if is_moved else 0
        # The fit takes the wave for steady. Where it is not, a filter that has kept up knows better.
        if was_running and unsteadiness > _UNSTEADY and has_kept_up(self.gauges):
            return
        self.scale = float(np.abs(fit.harmonics[0]).max())
        self._is_running = fit.fundamental_share > 0.5
        if not self._is_running:
            self._start_at = self._cursor + self._fit_length
            return
        step = 2 * math.pi * fit.frequency / sampling.rate
        self.mixing = self._choose_axes(fit.harmonics[0])
        to_axes = self.mixing.T / self.scale
        elapsed = len(self._taps) // 2 - 1 - (self._fit_length - 1) / 2
        fitted = np.concatenate([fit.harmonics, np.zeros((self.orders[-1], sampling.channels))])[self.orders - 1]
        harmonics = fitted * np.exp(1j * step * elapsed * self.orders)[:, None] @ to_axes
        harmonics *= prefilter.band_pass_gain(self._taps, np.array([step]))
        noise = max(residual_power(self.scale), prefilter.NOISE_FLOOR)
        if tuning.noise_variance:
            noise = tuning.noise_variance / self.scale**2
        if tuning.initial_frequency is not None:
            step = 2 * math.pi * tuning.initial_frequency / sampling.rate
        if tuning.initial_amplitude is not None:
            harmonics *= tuning.initial_amplitude
        self._noise[:], self._noise_from = (noise, sampling.cycle / 4, noise), first + len(self._noise_taps) - 1
        others = (
            np.delete(fit.harmonics[:, calm], self.orders[self.orders <= len(fit.harmonics)] - 1, axis=0) / self.scale
        )
        unmodelled = 0.0 if tuning.noise_variance else float(np.sum(np.abs(others) ** 2)) / 2 / others.shape[1]
        self.gauges = new_gauges(tuning, sampling.cycle)
        if is_moved:
            stir(self.gauges, with_rocof=unsteadiness > _UNSTEADY and not tuning.hold)
        misfit = 0.0 if calm == slice(None) else float(np.mean((fit.residual / self.scale) ** 2)) / freedom
        self.start(Start(step, np.ascontiguousarray(harmonics), fit.dc @ to_axes, noise, unmodelled, is_moved, misfit))
        begin = first + len(self._taps) - 1
        self._run(window, begin, np.full((self._cursor - begin, self._track.shape[1]), np.nan))

    def _choose_axes(self, phasors: Complexes) -> Floats:
        if not self.uses_clarke or len(phasors) < 3:
            return np.eye(len(phasors))
        strengths = np.abs(CLARKE @ phasors)
        # Inputs wired in parallel have nothing but a zero sequence, which must then lead.
        return CLARKE[[2, 0, 1]] if strengths[:2].max() < 0.3 * strengths[2] else CLARKE

    def _run(self, window: Window, first: int, track: Floats) -> None:
        begin, end = first - window.first, first - window.first + len(track)
        mixing = self.mixing / self.scale
        noise = np.full(len(track), self._noise[0])
        skipped = min(max(self._noise_from - first, 0), len(track))
        if not self.tuning.noise_variance:
            residuals = prefilter.apply_taps(window.samples, begin + skipped, end, self._noise_taps, mixing)
            memory = prefilter.NOISE_MEMORY_CYCLES * self.sampling.cycle
            prefilter.follow_noise(residuals, self._noise, memory, noise[skipped:])
        track[:, NOISE] = noise
        taken = self.run(prefilter.apply_taps(window.samples, begin, end, self._taps, mixing), track, first)
        if taken < len(track):
            track[taken:] = np.nan
            self._is_running = False
            self._start_at = max(min(first + taken + self._fit_length, self._past_step_at), self._cursor + 1)
        _to_input_units(track, self.scale, self.mixing, self.own_column)

    def _read_track(self, rows: np.ndarray, offsets: Floats, out: Estimates) -> None:
        sampling, track = self.sampling, self._track
        hertz = sampling.rate / (2 * math.pi)
        now, reach = track[rows], self._rocof_reach
        steps = track[rows + self.frequency_delay, STEP]
        change = track[rows + self.frequency_delay + reach, STEP] - track[rows + self.frequency_delay - reach, STEP]
        out.frequency[:] = steps * hertz
        out.rocof[:] = change * hertz * sampling.rate / (2 * reach)
        gain = math.sqrt(2) * sampling.gain(out.frequency) * prefilter.band_pass_gain(self._taps, steps)
        real, imaginary = (
            now[:, PHASORS + part : EXTRAS : 2][:, : sampling.channels] / gain[:, None] for part in (0, 1)
        )
        cosine, sine = np.cos(steps * offsets)[:, None], np.sin(steps * offsets)[:, None]
        out.phasors.real, out.phasors.imag = (
            real * cosine - imaginary * sine,
            real * sine + imaginary * cosine,
        )

        extras = [np.sqrt(now[:, [NOISE]] * sampling.factor)]
        if self.has_deviations:
            extras += [np.sqrt(np.abs(now[:, [STEP_VARIANCE, AMPLITUDE_VARIANCE]])) * [hertz, math.sqrt(0.5)]]
        if self.has_harmonics:
            extras.append(now[:, EXTRAS : EXTRAS + 3])
            first, stop = EXTRAS + 3, self.own_column
            gains = np.repeat(math.sqrt(2) * sampling.gain(self.orders[1:] * out.frequency[:, None]), 3, axis=1)
            extras.append(np.hypot(now[:, first:stop:2], now[:, first + 1 : stop : 2]) / gains)
        out.extras[:] = np.hstack([*extras, now[:, self.own_column :]])


def _without_stepped_phase(fit: SineFit, samples: Floats, rate: float) -> tuple[SineFit, slice | list[int]]:
    """The fit at the frequency of two phases, and which they are, if the third fits far worse."""
    *calm, worst = np.argsort(np.mean(fit.residual**2, axis=0)).tolist()
    own = fit_sines(samples[:, calm], rate, fit.frequency, search=0)
    is_alive = own.fundamental_share > 0.5 and own.rms.max() > 0.5 * fit.rms[worst]
    if not (is_alive and np.mean(fit.residual[:, worst] ** 2) > _STEPPED * np.mean(own.residual**2)):
        return fit, slice(None)
    return fit_sines(samples, rate, own.frequency, search=None), calm


@exact
def _to_input_units(track: Floats, scale: float, mixing: Floats, own_column: int) -> None:
    """From per unit on the model's axes to the input's unit on its channels."""
    on_axes = np.empty(len(mixing))
    for row in track:
        row[NOISE] *= scale**2
        row[AMPLITUDE_VARIANCE] *= scale**2
        column = PHASORS
        while column < own_column:
            # DC has one part for each axis, and the waves two.
            parts = 1 if column == EXTRAS else 2
            for first in range(column, column + parts):
                for axis in range(len(mixing)):
                    on_axes[axis] = row[first + parts * axis]
                for channel in range(len(mixing)):
                    total = 0.0
                    for axis in range(len(mixing)):
                        total += on_axes[axis] * (scale * mixing[axis, channel])
                    row[first + parts * channel] = total
            column += 3 * parts
