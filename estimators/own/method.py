"""Runs a user's estimator as a method of the stream, and checks all that it returns."""

import abc
import collections
import inspect
import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estimators.decimator import Sampling
from estimators.errors import EstimatorError, require_range
from estimators.kernel import Complexes, Floats, Records
from estimators.method import LEAST_REACH_CYCLES, Estimates, JudgedMethod
from estimators.own import declared
from estimators.own.declared import Own, Recursive, Windowed
from estimators.own.plausibility import Plausibility
from estimators.own.supervision import Supervisor, TooSlow, Watchdog, describe_raised, place_in
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING
from estimators.sample_window import LARGEST_SAMPLE, Window

_STOPPING = GAP | NO_SIGNAL | OUT_OF_RANGE
_RETURNS = "Return `phasors, frequency` or `phasors, frequency, rocof`"


class _Nonsense(Exception):
    """The message completes "The estimator returned …"."""


class _Result(NamedTuple):
    phasors: Complexes
    frequency: float
    rocof: float | None


class OwnEstimator(NamedTuple):
    """A user's estimator under its name. To the registry, it is what a class is for a built-in method."""

    name: str
    own: Own

    def tuning_names(self) -> list[str]:
        return declared.own_tuning_names(self.own)

    def presets(self) -> list[str]:
        return []

    def tuning_values(self, preset: str) -> dict[str, Any]:
        own = self.own
        parameters = inspect.signature(own.function if isinstance(own, Windowed) else own.start).parameters
        return {
            name: parameters[name].default if name in parameters else getattr(own, name) for name in self.tuning_names()
        }

    def least_cycle(self, tuning: Mapping[str, Any]) -> float:
        if isinstance(self.own, Windowed):
            declared.checked_cycles(tuning.get("cycles", self.own.cycles))
        return declared.checked_density(tuning.get("samples_per_cycle", self.own.samples_per_cycle))

    def method(self, sampling: Sampling, supervisor: Supervisor, tuning: Mapping[str, Any]) -> "OwnMethod":
        if isinstance(self.own, Windowed):
            return _WindowedMethod(sampling, self.name, self.own, tuning, supervisor)
        return _RecursiveMethod(sampling, self.name, self.own, tuning, supervisor)


class OwnMethod(JudgedMethod):
    """The user's code is asked at the sample nearest to each instant. The currents keep the fit of `pm-class`."""

    instant: ClassVar[str]
    """Which of its samples a result describes."""

    def __init__(self, sampling: Sampling, name: str, code: Callable[..., Any], supervisor: Supervisor) -> None:
        super().__init__(sampling)
        self.frequency_range = 0.22 * sampling.nominal_frequency
        self._name, self._code, self._supervisor, self._watchdog = name, code, supervisor, Watchdog()
        self._least_reach = math.floor(LEAST_REACH_CYCLES * sampling.cycle + 0.5)
        self._lag = round(sampling.cycle)
        """ROCOF is the change of frequency over about so many samples."""
        self._frequencies: collections.deque[tuple[int, float]] = collections.deque()
        self._newest: tuple[int, _Result] | None = None
        self._done, self._reached = 0, 0
        """How many of the last estimates are the user's, and the index of the last."""
        self._failure: BaseException | None = None
        self._has_returned = self._has_given_up = False
        self._plausibility = Plausibility(sampling, self._warn, self.instant)

    @abc.abstractmethod
    def call(self, window: Window, index: int) -> Any:
        """What the user's code returns for the sample with this index."""

    def forget(self) -> None:
        self._frequencies.clear()
        self._newest = None

    def follower(self, sampling: Sampling) -> None:
        return None

    def note_short_record(self) -> None:
        self._warn("was not run, because the record is too short for it. The one report is from our fit of the whole.")

    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        self._done = 0
        if self._has_given_up:
            return
        nearest = (positions + 0.5).astype(np.int64)
        indices, qualities = (nearest + window.first).tolist(), out.quality.tolist()
        results: list[_Result | None] = []

        def work() -> None:
            try:
                for index, quality in zip(indices, qualities, strict=True):
                    if quality & _STOPPING:
                        self.forget()
                    results.append(None if quality & _STOPPING else self._result_at(window, index))
            except (Exception, SystemExit) as error:
                self._failure = self._failure or error

        signal_s, self._reached = (indices[-1] - self._reached) / self.sampling.rate, indices[-1]
        if math.isinf(speed := self._supervisor.speed()):
            work()
        else:
            try:
                self._watchdog.run(work, signal_s / speed, lambda: not self._has_returned)
            except TooSlow as error:
                self._failure = error
        self._done = len(results)
        self._fill(results[: self._done], positions - nearest, out)

    def review(self, drafts: Records, out: Estimates) -> None:
        done, channels = self._done, self.sampling.channels
        if done:
            self._plausibility.check(drafts[:done], out)
        if self._failure and not self._has_given_up:
            self._has_given_up = True
            seconds = drafts["position"][min(done, len(drafts) - 1)] / self.sampling.sample_rate
            self._supervisor.fail(self._error(self._failure, seconds))
        if done < len(drafts):
            rest = drafts[done:]
            out.phasors[done:] = rest["phasors"][:, :channels]
            out.frequency[done:], out.rocof[done:] = rest["frequency"], rest["rocof"]

    def _result_at(self, window: Window, index: int) -> _Result:
        if self._newest and self._newest[0] == index:
            return self._newest[1]
        earlier, lag = self._frequencies, self._lag
        while earlier and (
            index - earlier[0][0] > 1.5 * lag or (len(earlier) > 1 and index - earlier[1][0] >= lag)
        ):  # fmt: skip
            earlier.popleft()
        if not earlier:
            earlier.append((index - lag, self._checked(self.call(window, index - lag)).frequency))
        result = self._checked(self.call(window, index))
        if result.rocof is None:
            then, frequency = earlier[0]
            result = result._replace(rocof=(result.frequency - frequency) * self.sampling.rate / (index - then))
        if math.isfinite(result.frequency + abs(result.phasors.sum())):
            earlier.append((index, result.frequency))
        else:
            self.forget()
        self._newest = (index, result)
        return result

    def _checked(self, returned: Any) -> _Result:
        self._has_returned, channels = True, self.sampling.channels
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            raise _Nonsense(f"{_describe(returned)}. {_RETURNS}")
        phasors = _numbers(returned[0], "iufc", "phasors", "one complex number for each channel", (channels,))
        phasors = phasors.astype(np.complex128)
        rocof = returned[2] if len(returned) == 3 else None
        return _Result(
            phasors,
            _one_number(returned[1], "frequency", phasors),
            None if rocof is None else _one_number(rocof, "ROCOF", phasors),
        )

    def _fill(self, results: list[_Result | None], offsets: Floats, out: Estimates) -> None:
        """Turns the phasors from the nearest samples to the instants, and undoes the decimator's droop."""
        rows = [row for row, result in enumerate(results) if result]
        if not rows:
            return
        sampling, seconds = self.sampling, offsets[rows] / self.sampling.rate
        with np.errstate(all="ignore"):
            phasors, frequency, rocof = (
                np.where(np.abs(values) < LARGEST_SAMPLE, values, np.nan)
                for values in map(np.array, zip(*filter(None, results), strict=True))
            )
            nominal = sampling.nominal_frequency
            likely = np.where(np.abs(frequency - nominal) < 0.3 * nominal, frequency, nominal)
            out.phasors[rows] = phasors * (np.exp(2j * np.pi * likely * seconds) / sampling.gain(likely))[:, None]
            out.frequency[rows], out.rocof[rows] = frequency, rocof
            out.quality[rows] |= SETTLING * np.isnan(frequency + rocof + np.abs(phasors).sum(axis=1))

    def _warn(self, predicate: str) -> None:
        self._supervisor.warn(f"The estimator {self._name}, at {place_in(self._code)}, {predicate}")

    def _error(self, failure: BaseException, seconds: float) -> EstimatorError:
        frames = failure.frames if isinstance(failure, TooSlow) else traceback.walk_tb(failure.__traceback__)
        who = f"The estimator {self._name}, at {place_in(self._code, frames)},"
        if isinstance(failure, TooSlow):
            return EstimatorError(f"{who} is too slow for this source, and had fallen behind at {seconds:.2f} s.")
        if isinstance(failure, _Nonsense):
            return EstimatorError(f"{who} returned {failure}.")
        error = EstimatorError(f"{who} raised {describe_raised(failure)}. That was {seconds:.2f} s into the signal.")
        error.__cause__ = failure
        return error


class _WindowedMethod(OwnMethod):
    instant = "middle"

    def __init__(
        self, sampling: Sampling, name: str, own: Windowed, tuning: Mapping[str, Any], supervisor: Supervisor
    ) -> None:
        super().__init__(sampling, name, own.function, supervisor)
        self._tuning = _taken_by(own.function, tuning)
        self._half = max(1, round(tuning.get("cycles", own.cycles) * sampling.cycle / 2))
        self.lookahead = max(self._half, self._least_reach)
        self.lookback = max(self._half + self._lag, self._least_reach)

    @property
    def used(self) -> tuple[float, int]:
        return self._half, self._half

    def call(self, window: Window, index: int) -> Any:
        middle, sampling = index - window.first, self.sampling
        # A copy, because the function may work in place.
        samples = window.samples[:, middle - self._half : middle + self._half + 1].T.copy()
        return self._code(samples, sampling.rate, sampling.nominal_frequency, **self._tuning)


class _RecursiveMethod(OwnMethod):
    instant = "last"

    def __init__(
        self, sampling: Sampling, name: str, own: type[Recursive], tuning: Mapping[str, Any], supervisor: Supervisor
    ) -> None:
        super().__init__(sampling, name, own.update, supervisor)
        self._class, self._tuning = own, _taken_by(own.start, tuning)
        self._delay = round(require_range("delay_cycles", own.delay_cycles, 0, declared.MOST_CYCLES) * sampling.cycle)
        self.lookahead, self.lookback = max(self._delay, self._least_reach), self._least_reach + self._lag
        self._filter: Recursive | None = None
        self._next = 0

    @property
    def used(self) -> tuple[float, int]:
        return math.inf, self._delay

    def forget(self) -> None:
        super().forget()
        self._filter = None

    def call(self, window: Window, index: int) -> Any:
        sampling, stop = self.sampling, index + self._delay + 1
        # Where the clock has stepped, samples that no report has looked at may lie in between.
        if self._filter is None or not 0 < stop - self._next <= self._least_reach:
            self._next = index - self._least_reach
            self._filter = self._class(sampling.rate, sampling.nominal_frequency, sampling.channels, **self._tuning)
        first, self._next = self._next, stop
        return self._filter.update(window.samples[:, first - window.first : stop - window.first].T.copy())


def _taken_by(function: Callable[..., Any], tuning: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: value for name, value in tuning.items() if name in parameters}


def _one_number(value: Any, name: str, phasors: Complexes) -> float:
    """One for each channel is averaged by the channels' powers, so that a dead one does not count."""
    if isinstance(value, float):
        return float(value)
    values = _numbers(value, "iuf", name, "a real number, or one for each channel", (1, len(phasors)))
    if len(values) == 1:
        return float(values[0])
    with np.errstate(all="ignore"):
        weights = np.abs(phasors) ** 2
        return float(np.sum(values * weights, where=weights > 0) / np.sum(weights, where=weights > 0))


def _numbers(value: Any, kinds: str, name: str, wanted: str, counts: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in kinds or values.size not in counts:
        raise _Nonsense(f"{_describe(value)} as its {name}. That must be {wanted}, of which there are {counts[-1]}")
    return values.reshape(-1)


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"a {value.dtype} array of shape {value.shape}"
    return f"{len(value)} value(s)" if isinstance(value, tuple | list) else repr(value)[:60]
