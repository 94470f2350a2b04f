"""Errors of reports against the truth, and the figures of a step response."""

import math
from typing import NamedTuple

import numpy as np

from drivers.simulated.waveform import Truth
from estimators.kernel import Complexes, Floats
from estimators.reports import PHASES, Reports

QUANTITIES = (("TVE", "%"), ("FE", "Hz"), ("RFE", "Hz/s"))
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3


class Errors(NamedTuple):
    """One value for each report. A missing number is an infinite error."""

    tve: Floats
    fe: Floats
    rfe: Floats


def phasor(reports: Reports, name: str) -> Complexes:
    return reports[f"{name}_rms"] * np.exp(1j * np.radians(reports[f"{name}_angle"]))


def errors(reports: Reports, truth: Truth, each_phase: bool = True, with_sequence: bool = True) -> Errors:
    """TVE is that of the positive sequence, or the worst of it and each phase."""
    phases = truth.phasors.shape[1]
    pairs = [("v1", truth.phasors @ POSITIVE_SEQUENCE)] if phases == 3 and with_sequence else []
    if each_phase or phases < 3:
        pairs += zip(PHASES, truth.phasors.T, strict=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        tve = 100 * np.max([np.abs(phasor(reports, name) / true - 1) for name, true in pairs], axis=0)
    found = (tve, np.abs(reports["frequency"] - truth.frequency), np.abs(reports["rocof"] - truth.rocof))
    return Errors(*(np.where(np.isnan(error), np.inf, error) for error in found))


def response_time(times: Floats, error: Floats, limit: float) -> float:
    """From the last point inside the limit to the first one that stays inside it."""
    outside = np.flatnonzero(error > limit)
    if len(outside) == 0:
        return 0.0
    if outside[0] == 0 or outside[-1] == len(times) - 1:
        return math.inf
    return float(times[outside[-1] + 1] - times[outside[0] - 1])


def delay_time(times: Floats, progress: Floats) -> float:
    """How far from the step the estimate is half way. `progress` runs from 0 to 1."""
    reached = np.flatnonzero(progress >= 0.5)
    if len(reached) == 0 or reached[0] == 0 or np.isnan(progress).any():
        return math.inf
    around = slice(reached[0] - 1, reached[0] + 1)
    return abs(float(np.interp(0.5, progress[around], times[around])))


def overshoot_percent(progress: Floats) -> float:
    """The larger of overshoot and undershoot."""
    if np.isnan(progress).any():
        return math.inf
    return 100 * float(max(progress.max() - 1, -progress.min(), 0))
