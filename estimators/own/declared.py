"""The two ways to write an estimator: a function of one window, and a class with a state."""

import abc
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from estimators.decimator import LEAST_CYCLE
from estimators.errors import EstimatorError, require_range
from estimators.kernel import Floats

MOST_CYCLES = 100.0
# It leaves 6400 S/s at 50 Hz as it is, and keeps the harmonics up to order 50.
_WINDOWED_SAMPLES_PER_CYCLE = 128.0


class Windowed:
    """A function that `windowed` has made an estimator. It can still be called as it was."""

    def __init__(self, function: Callable[..., Any], cycles: float, samples_per_cycle: float) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.cycles, self.samples_per_cycle = function, cycles, samples_per_cycle
        self.__name__: str = getattr(function, "__name__", type(function).__name__)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __repr__(self) -> str:
        return f"<estimator {self.__name__}, over {self.cycles:g} cycles>"


def windowed(
    cycles: float, samples_per_cycle: float = _WINDOWED_SAMPLES_PER_CYCLE
) -> Callable[[Callable[..., Any]], Windowed]:
    """Makes an estimator of a function `(samples, sample_rate, nominal_frequency)` of so many nominal cycles.

    `samples` has the shape (n, channels) with n odd, and its middle sample is the instant. The function returns
    `phasors, frequency` or `phasors, frequency, rocof`. Each phasor is a complex RMS value, with the angle of a cosine
    at the middle sample. Further parameters, which need defaults, are its tuning. A fast source is decimated as far as
    leaves `samples_per_cycle`.
    """
    if callable(cycles):
        raise EstimatorError("windowed needs the length of the window. Write @estimators.windowed(cycles=3).")
    cycles, samples_per_cycle = checked_cycles(cycles), checked_density(samples_per_cycle)

    def declare(function: Callable[..., Any]) -> Windowed:
        function = function.function if isinstance(function, Windowed) else function
        try:
            inspect.signature(function).bind(None, None, None)
        except TypeError:
            raise EstimatorError(
                f"{getattr(function, '__name__', function)} must take (samples, sample_rate, nominal_frequency), and "
                "have a default for any further parameter."
            ) from None
        return Windowed(function, cycles, samples_per_cycle)

    return declare


class Recursive(abc.ABC):
    """The base of an estimator with a state, such as a Kalman filter. Write `start` and `update`, and pass the class.

    A new instance starts at the first sample, after lost samples, after a dead line, and after it has returned NaN.
    """

    samples_per_cycle: float = LEAST_CYCLE
    """A fast source is decimated as far as leaves so many."""
    delay_cycles: float = 0.0
    """A result describes the signal this many nominal cycles before the newest sample, as a smoother's does."""

    def __init__(self, sample_rate: float, nominal_frequency: float, channels: int, **tuning: Any) -> None:
        self.sample_rate, self.nominal_frequency, self.channels = sample_rate, nominal_frequency, channels
        self.start(**tuning)

    def start(self) -> None:  # noqa: B027
        """Sets the first state. Any parameters, which need defaults, are the estimator's tuning."""

    @abc.abstractmethod
    def update(self, samples: Floats) -> tuple[Any, ...]:
        """Takes the next (n, channels) samples, and returns `phasors, frequency` or `phasors, frequency, rocof`.

        Each phasor is a complex RMS value, with the angle of a cosine at the last of these samples.
        """


Own = Windowed | type[Recursive]


def is_own(found: object) -> bool:
    return isinstance(found, Windowed) or (isinstance(found, type) and issubclass(found, Recursive))


def as_own(found: Any, name: str) -> Own:
    """Raises EstimatorError with the remedy, unless this is an estimator of one of the two kinds."""
    if isinstance(found, Recursive):
        raise EstimatorError(f"Give the class {type(found).__name__} itself, not an instance of it.")
    if not is_own(found):
        raise EstimatorError(
            f"{name} is no estimator. Put @estimators.windowed(cycles=3) over a function, or subclass "
            "estimators.Recursive."
        )
    if inspect.isabstract(found):
        raise EstimatorError(f"{name} needs the method update(self, samples).")
    own: Own = found
    return own


def own_tuning_names(own: Own) -> list[str]:
    function, skipped = (own.function, 3) if isinstance(own, Windowed) else (own.start, 1)
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    names = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    return list(dict.fromkeys([*names, *["cycles"] * isinstance(own, Windowed), "samples_per_cycle"]))


def checked_cycles(cycles: object) -> float:
    return require_range("cycles", cycles, 0.1, MOST_CYCLES)


def checked_density(samples_per_cycle: object) -> float:
    return math.inf if samples_per_cycle == math.inf else require_range("samples_per_cycle", samples_per_cycle, 16)
