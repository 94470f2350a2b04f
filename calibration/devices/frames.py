"""A PMU's frames, and their errors against what is true at their stamps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.conformance.metrics import POSITIVE_SEQUENCE, phasor
from drivers.simulated.waveform import Truth
from estimators.kernel import Complexes, Floats
from estimators.reports import GAP, INVALID, PHASES, Reports

LARGEST_OFF_GRID_S = 1e-3
"""A table's stamps may have no more digits than that."""


class Frames(NamedTuple):
    """Those that have come, and that the PMU has not marked as invalid."""

    times: Floats
    """Their stamps, in seconds from a whole second that the caller knows."""
    phasors: Complexes
    """(n, 4): phases A, B and C, and the positive sequence. NaN for any that it does not send."""
    frequency: Floats
    rocof: Floats
    delay: Floats
    """From the stamp to the arrival, or NaN."""

    @classmethod
    def of(cls, reports: Reports, times: Floats, delay: Floats | float = math.nan) -> "Frames":
        phasors = np.column_stack([phasor(reports, name) for name in (*PHASES, "v1")])
        # A magnitude of zero has no angle, and is a value all the same.
        phasors[np.column_stack([reports[f"{name}_rms"] for name in (*PHASES, "v1")]) == 0] = 0
        frames = cls(times, phasors, reports["frequency"], reports["rocof"], np.full(len(times), delay))
        return frames.where(reports["quality"] & (GAP | INVALID) == 0)

    @classmethod
    def joined(cls, parts: Sequence["Frames"]) -> "Frames":
        none = cls(np.empty(0), np.empty((0, 4), complex), *np.empty((3, 0)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def where(self, is_kept: np.ndarray) -> "Frames":
        return Frames(*(each[is_kept] for each in self))

    def between(self, start: float, end: float) -> "Frames":
        return self.where((self.times >= start - 1e-7) & (self.times <= end + 1e-7))

    def as_lines(self) -> "Frames":
        """From those of three phases."""
        lines = between_phases(self.phasors[:, :3])
        return self._replace(phasors=np.column_stack([lines, lines @ POSITIVE_SEQUENCE]))

    def missing(self, start: float, end: float, rate: float) -> int:
        """Of those that were due between these times."""
        offset = self.times[0] % (1 / rate) if len(self.times) else 0.0
        due = math.floor((end + 1e-7 - offset) * rate) - math.ceil((start - 1e-7 - offset) * rate) + 1
        return max(due - len(self.between(start, end).times), 0)


def between_phases(phasors: Complexes) -> Complexes:
    """From (n, 3) of A, B and C to AB, BC and CA."""
    return phasors - np.roll(phasors, -1, axis=1)


def with_sequence(truth: Truth) -> Complexes:
    """As the phasors of frames. Only a three-phase set has a positive sequence to speak of."""
    found = np.full((len(truth.phasors), 4), complex(np.nan, np.nan))
    found[:, : truth.phasors.shape[1]] = truth.phasors
    if truth.phasors.shape[1] == 3:
        found[:, 3] = truth.phasors @ POSITIVE_SEQUENCE
    return found


def in_common(measured: Complexes, true: Complexes) -> np.ndarray:
    """Which phasors both have. One that is next to nothing beside the others has no TVE, and is left out."""
    sizes = np.nan_to_num(np.abs(true)).mean(axis=0)
    return np.asarray(np.isfinite(measured).any(axis=0) & (sizes > 0.02 * sizes.max()))


def ratios(measured: Complexes, true: Complexes) -> Complexes:
    """For the phasors that both have."""
    is_common = in_common(measured, true)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(measured[:, is_common] / true[:, is_common])


def as_errors(values: Floats) -> Floats:
    """A missing number is an infinite error."""
    return np.where(np.isnan(values), np.inf, np.abs(values))
