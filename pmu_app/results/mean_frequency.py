"""The mean of the frequency over the newest good reports, with an error bound of its own."""

import math
from typing import NamedTuple

import numpy as np

from estimators.reports import CURRENTS, PHASES, Reports


class MeanFrequency(NamedTuple):
    hertz: float
    bound: float
    seconds: float
    """Less than was asked for, where a flagged report lies within that."""


def mean_frequency(reports: Reports, nominal_frequency: float, report_rate: float) -> MeanFrequency | None:
    """Over the good reports at the end of these, if there are two.

    A phasor's angle turns by the true mean, so the mean's error is its distance from that turn, plus the angle's
    bound at both ends. That shrinks with the time. The mean of the reports' bounds holds too, and the lesser is given.
    """
    flagged = np.flatnonzero(reports["quality"])
    if len(reports := reports[flagged[-1] + 1 if len(flagged) else 0 :]) < 2:
        return None
    # The angles are against the reports' own grid, which a clock may steer away from the samples' time.
    seconds = round((reports["time"][-1] - reports["time"][0]) * report_rate) / report_rate
    if not seconds:
        return None
    hertz = float(np.trapezoid(reports["frequency"]) / (len(reports) - 1))
    has_voltages, ends = math.isfinite(reports["tve_bound"][-1]), reports[[0, -1]]
    strongest = max(PHASES if has_voltages else CURRENTS, key=lambda name: np.nan_to_num(ends[f"{name}_rms"].min()))
    turns = np.diff(ends[f"{strongest}_angle"])[0] / 360 - (hertz - nominal_frequency) * seconds
    at_ends = ends["tve_bound" if has_voltages else "current_tve_bound"].sum() / 100 / (2 * math.pi)
    by_angle = (abs(turns - round(turns)) + at_ends) / seconds
    return MeanFrequency(hertz, float(np.fmin(by_angle, reports["frequency_bound"].mean())), seconds)
