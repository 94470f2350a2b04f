"""What an estimation method must provide. The stream does everything else."""

import abc
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.decimator import LEAST_CYCLE, Sampling
from estimators.kernel import Complexes, Floats, Integers, Records
from estimators.reports import ExtraFields
from estimators.sample_window import Window

LEAST_REACH_CYCLES = 1.5
"""The fit that judges a method needs this much on each side of a report."""


class Estimates(NamedTuple):
    """One row for each report, for the method to fill in."""

    phasors: Complexes
    """(reports, channels): RMS, with the phase that the wave has at the report's instant."""
    frequency: Floats
    rocof: Floats
    quality: Integers
    """Holds the flags of the input. A method may add its own."""
    extras: Floats

    @classmethod
    def blank(cls, quality: Integers, channels: int, extras: int) -> "Estimates":
        count = len(quality)
        # One allocation, because for a live block the allocations take longer than the estimate.
        values = np.empty(count * (2 * channels + 2 + extras))
        values.fill(np.nan)
        at = 2 * channels * count
        phasors = values[:at].view(np.complex128).reshape(count, channels)
        frequency, rocof, rest = values[at : at + count], values[at + count : at + 2 * count], values[at + 2 * count :]
        return cls(phasors, frequency, rocof, quality, rest.reshape(count, extras))


class Method:
    """A method's constructor takes a `Sampling`, then its tuning as keywords."""

    lookback: int
    """Decimated samples that a report needs before the one nearest to its instant."""
    lookahead: int
    """And after it. This sets the latency."""
    frequency_range: float
    """Hz from nominal, beyond which reports are flagged."""
    extra_fields: ExtraFields = ()

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling

    @property
    def used(self) -> tuple[float, int]:
        """The decimated samples before and after an instant that its estimate rests on. A filter uses all before."""
        return self.lookback, self.lookahead

    def note_short_record(self) -> None:
        """The record has ended before the method's first report, and gets one from a fit of the whole."""

    @classmethod
    def tuning_names(cls) -> list[str]:
        return []

    @classmethod
    def presets(cls) -> list[str]:
        return []

    @classmethod
    def tuning_values(cls, preset: str) -> dict[str, Any]:
        """The value that each tuning has unless it is given."""
        return {}

    @classmethod
    def least_cycle(cls, tuning: Mapping[str, Any]) -> float:
        """The fewest samples a cycle that the decimator may leave."""
        return LEAST_CYCLE


class Estimator(abc.ABC):
    def oldest_needed(self) -> int:
        """A recursive method gives the index of the first sample that it has yet to use."""
        return sys.maxsize

    @abc.abstractmethod
    def estimate(self, window: Window, positions: Floats, out: Estimates) -> None:
        """Estimate at fractional indices into the window. Calls come in order of time."""

    def review(self, drafts: Records, out: Estimates) -> None:  # noqa: B027
        """Follows `estimate`, while the drafts still have the reference fit."""


class JudgedMethod(Method, Estimator):
    """Every method but `pm-class`. The stream makes that fit for all, and judges these against it."""

    @abc.abstractmethod
    def follower(self, sampling: Sampling) -> Estimator | None:
        """The method's form for currents, which finds each frequency filled in. None leaves them to `pm-class`."""
