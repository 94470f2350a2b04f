"""The front end of every estimator: any sample rate down to 16 to 32 samples a cycle.

The factor is a whole number, so nothing is interpolated. The filter is a cubic B-spline: it is
four output samples long, and its zeros lie on every frequency that would alias onto DC.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.kernel import Floats, Marks, dot, exact, inner, leaf
from estimators.reports import CLIPPED, GAP
from estimators.sample_window import Window

_SPLINE_ORDER = 4
LEAST_CYCLE = 16.0


class Pace(NamedTuple):
    """Of the decimated samples, for compiled code."""

    cycle: float
    rate: float
    factor: int


@dataclass(frozen=True)
class Sampling:
    """The input, and the decimated samples that a method works on."""

    sample_rate: float
    nominal_frequency: float
    channels: int
    report_rate: float
    least_cycle: float = LEAST_CYCLE
    """Decimation leaves at least this many samples in a cycle."""
    is_current: bool = False
    """A current may be mostly harmonics, and may carry a large decaying offset."""
    is_led: bool = False
    """The channels are fitted at the frequency of another set."""

    @functools.cached_property
    def factor(self) -> int:
        return max(1, math.floor(self.sample_rate / self.nominal_frequency / self.least_cycle))

    @functools.cached_property
    def pace(self) -> Pace:
        return Pace(self.cycle, self.rate, self.factor)

    @functools.cached_property
    def rate(self) -> float:
        return self.sample_rate / self.factor

    @functools.cached_property
    def cycle(self) -> float:
        """Decimated samples in a nominal cycle."""
        return self.rate / self.nominal_frequency

    @functools.cached_property
    def taps(self) -> Floats:
        return functools.reduce(np.convolve, [np.full(self.factor, 1 / self.factor)] * _SPLINE_ORDER)

    @functools.cached_property
    def delay(self) -> int:
        """Decimated sample j is centred on input sample `delay + j * factor`."""
        return (len(self.taps) - 1) // 2

    @functools.cached_property
    def hertz(self) -> float:
        """The scale of distances from the fundamental. The standard states them in Hz for 50 and 60 Hz alike."""
        return 1.0 if 50 <= self.nominal_frequency <= 60 else self.nominal_frequency / 50

    def gain(self, frequency: Any) -> Any:
        """The decimation filter's gain at a frequency in Hz."""
        return (np.sinc(frequency / self.rate) / np.sinc(frequency / self.sample_rate)) ** _SPLINE_ORDER


@inner
def decimation_gain(step: float, factor: int) -> float:
    """The filter's gain for a tone that turns by `step` radians each decimated sample."""
    return (math.sin(step / 2) / (factor * math.sin(step / 2 / factor))) ** _SPLINE_ORDER


class Decimator:
    def __init__(self, sampling: Sampling, source: Window, history: int) -> None:
        """`source` holds the input, with a mark on each clipped sample."""
        self.sampling, self.source = sampling, source
        self._taps, self._factor = sampling.taps, sampling.factor
        source.history = max(source.history, len(self._taps) + self._factor)
        self.window = Window(sampling.channels, history)
        """The output, with GAP and CLIPPED marks."""

    def catch_up(self) -> int:
        """Must follow each extension of the source. Returns the number of new samples."""
        source, window = self.source, self.window
        begin = (window.first + window.count) * self._factor - source.first
        more = (source.count - begin - len(self._taps)) // self._factor + 1
        if more <= 0:
            return 0
        at = window.extend(more)
        _decimate(source.samples, source.marks, begin, self._taps, window.samples, window.marks, at, more)
        return more


@leaf
def _decimate(
    source: Floats, clipped: Marks, begin: int, taps: Floats, samples: Floats, marks: Marks, at: int, count: int
) -> None:
    factor = (len(taps) - 1) // _SPLINE_ORDER + 1
    any_clipped = _any(clipped[begin : begin + (count - 1) * factor + len(taps)])
    for index in range(at, at + count):
        first = begin + (index - at) * factor
        mark = 0
        for channel in range(len(source)):
            samples[channel, index] = value = dot(taps, source[channel, first:])
            if np.isnan(value):
                mark = GAP
        if mark:
            for channel in range(len(source)):
                samples[channel, index] = np.nan
        if any_clipped and _any(clipped[first : first + len(taps)]):
            mark |= CLIPPED
        marks[index] = mark


@inner
def _any(marks: Marks) -> bool:
    found = 0
    for index in range(len(marks)):
        found |= marks[index]
    return found != 0


@exact
def place_in_window(position: float, origin: float, factor: int, first: int) -> float:
    """From an input index to a column. Rounded to a binary fraction, so that the window's start changes no result."""
    return (round((position - origin) / factor * 2**22) - first * 2**22) / 2**22
