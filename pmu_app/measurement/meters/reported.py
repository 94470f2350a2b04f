"""The quantities that the estimator's reports have, or that follow from one report alone."""

from collections.abc import Iterator

import numpy as np

from drivers.device import Floats
from estimators.reports import DEAD_LINE, GAP, NO_SIGNAL, SETTLING, SHORT_RECORD, Reports
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.rows import STARTING, UNBOUNDED, Flags, Rows

_WIDEST_BOUND_PERCENT = 10.0


def unbalance_percent(reports: Reports) -> Floats:
    """The smaller rotating sequence over the larger, so that ACB rotation reads as ABC does."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return 100 * np.minimum(reports["v1_rms"], reports["v2_rms"]) / np.maximum(reports["v1_rms"], reports["v2_rms"])


class VoltageReports(Meter):
    def measure(self, block: Measured) -> Iterator[Rows]:
        if len(reports := block.reports):
            values = [
                unbalance_percent(reports) if column.key == "unbalance" else reports[column.field]
                for column in self.columns
            ]
            yield self._flagged(reports, np.array(values).T)

    def _flagged(self, reports: Reports, values: Floats) -> Rows:
        return Rows(reports["time"], values, reports["quality"])


class CurrentReports(VoltageReports):
    _has_settled = False

    def _flagged(self, reports: Reports, values: Floats) -> Rows:
        return Rows(reports["time"], values, self._current_flags(reports))

    def _current_flags(self, reports: Reports) -> Flags:
        """That no current flows is a result like any other. After a gap, the estimator starts anew."""
        quality, rows = reports["current_quality"], np.arange(len(reports))
        last_gap = np.maximum.accumulate(np.where(quality & GAP, rows, -1 - self._has_settled))
        last_settled = np.maximum.accumulate(np.where(quality & (SETTLING | GAP), -1, rows))
        self._has_settled = bool(last_settled[-1] > last_gap[-1])
        flags: Flags = quality & ~NO_SIGNAL | STARTING * (last_settled <= last_gap)
        return flags | UNBOUNDED * (reports["current_tve_bound"] > _WIDEST_BOUND_PERCENT)


class PowerReports(CurrentReports):
    def _flagged(self, reports: Reports, values: Floats) -> Rows:
        quality, flags = reports["quality"] & ~SHORT_RECORD, self._current_flags(reports)
        # With neither a grid nor a current, the power is known all the same.
        is_off = (quality == NO_SIGNAL) | (quality & DEAD_LINE != 0)
        is_off &= reports["current_quality"] & ~SHORT_RECORD == NO_SIGNAL
        if is_off.any():
            values[is_off] = [0.0 if column.unit else np.nan for column in self.columns]
        flags |= quality | UNBOUNDED * (reports["tve_bound"] > _WIDEST_BOUND_PERCENT)
        return Rows(reports["time"], values, flags * ~is_off)


class AcrossPoints(Meter):
    """Its rows need the reference's reports too, so the comparison of the points gives them."""

    def measure(self, block: Measured) -> Iterator[Rows]:
        yield from ()


class AmbientMode(AcrossPoints):
    """Its rows need minutes of reports and of angles, so the watch for swings gives them."""
