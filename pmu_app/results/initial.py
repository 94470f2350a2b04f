"""The initial values of a summary: those of the state in which the signal begins.

That state is the one of the first steady cycles, and it lasts until the one-cycle RMS leaves it. Its values are the
means of its good reports, for at most a second. If it is over before any is good, those cycles give them.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.kernel import Records
from estimators.reports import GAP, SETTLING, SHORT_RECORD, Reports, report_dtype
from pmu_app.measurement.alarms.events import Event
from pmu_app.measurement.nominal import LEAST_CYCLES, SteadyCycles
from pmu_app.measurement.update import Update, with_fields
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.inputs import Inputs, connection_of
from pmu_app.quantities.quantity import Use
from pmu_app.quantities.rows import OF_A_LOAD
from pmu_app.quantities.statistics import Statistics, known
from pmu_app.results.reasons import describe_cycles

_Values = dict[str, float]
_MEAN_S = 1.0
# Updates are kept for this long after the first steady cycles, and for so long while those are looked for.
_LONGEST_S, _SEARCH_S = 30.0, 3.0
# One change can disturb this many reports, which in a brief record are all of them.
_FEW_REPORTS = 4
# Shares of the level by which the voltages and the currents may move, and of nominal for the fitted frequency.
_SAME_VOLTAGE, _SAME_LOAD, _FREQUENCY_REACH = 0.01, 0.05, 0.1
# Shares of the current: none at all, and a start-up that has ended, if it holds for so many half cycles.
_AT_REST, _SETTLED, _SETTLED_ROWS = 0.002, 0.003, 6


class InitialValues:
    def __init__(self, info: DeviceInfo) -> None:
        self._info, self._columns = info, columns_of(info, Use.INITIAL)
        self._of_load = [column.key for column in self._columns if Inputs.CURRENTS in column.quantity.needs]
        self._updates: list[Update] = []
        self._last_index, self._first_amps = math.inf, math.nan

    def handle(self, update: Update) -> None:
        info, rate = self._info, self._info.sample_rate
        if update.first_index > self._last_index:
            return
        if info.currents and len(update.raw) and update.first_index == info.first_index:
            self._first_amps = np.abs(info.values(update.raw[:1], Role.CURRENT)).max()
        reports = with_fields(update.reports, report_dtype())
        kept = dataclasses.replace(update, raw=update.raw[:0].copy(), volts=update.volts[:0].copy(), reports=reports)
        if update.steady or not (info.voltages and info.has_samples):
            seconds = _MEAN_S + _SEARCH_S + update.reach_s[1] if (reports["quality"] == 0).any() else _LONGEST_S
            self._last_index = min(self._last_index, update.end_index + seconds * rate)
        else:
            self._updates = [each for each in self._updates if each.first_index > kept.first_index - _SEARCH_S * rate]
        self._updates.append(kept)

    def values(self, events: Sequence[Event]) -> tuple[dict[str, float | None], str]:
        """The values by their keys, and a sentence on where they come from."""
        if not self._updates:
            return {}, "No report is good."
        steady, reports = self._steady_cycles(events), self._settled_reports()
        is_good = reports["quality"] & ~SHORT_RECORD == 0
        start = steady.start_s if steady else float(reports["time"][is_good].min(initial=math.inf))
        end = self._end_of_voltage(start, steady, reports)
        # The one report of a short record is of all of it.
        is_inside = (start <= reports["time"]) & (reports["time"] < end)
        is_inside &= (reports["quality"] & SHORT_RECORD == 0) | math.isinf(end)
        found, why, until = dict[str, float](), "No report is good.", min(end, start + _MEAN_S)
        if len(good := reports["time"][is_inside & is_good]):
            until = min([end, good[0] + _MEAN_S, *(event.start for event in events if event.start > good[0])])
            found = self._means(start, until)
            why = f"The mean of the first {np.count_nonzero(good < until)} good report(s)."
        elif steady and (end < math.inf or is_inside.sum() <= _FEW_REPORTS):
            found = {f"v{x}_fundamental": float(rms) for x, rms in zip("abc", steady.fit.rms, strict=False)}
            found["frequency"] = steady.fit.frequency if steady.cycles >= LEAST_CYCLES else math.nan
            why = f"A fit of {describe_cycles(steady)}, because no good report shows them."
        if self._info.currents and self._info.has_samples:
            found = {key: value for key, value in found.items() if key not in self._of_load}
            start = start if self._info.voltages and start < math.inf else 0.0
            cycle, means = self._of_currents(start, until, end, may_wait=len(good) > 0)
            # Where the voltages' steady cycles are of no use, neither are the currents'.
            found |= (cycle if steady or not (self._updates[-1].steady and self._info.voltages) else {}) | means
        return {key: known(value) for key, value in found.items()}, why

    def _steady_cycles(self, events: Sequence[Event]) -> SteadyCycles | None:
        """The voltages' first steady cycles, unless they are clipped or far from the nominal frequency."""
        steady, nominal = self._updates[-1].steady, self._updates[-1].nominal.frequency
        if not (steady and steady.is_steady and self._info.voltages):
            return None
        # They may be those of a longer signal, from before this part of it.
        if not self._info.first_index - 1 <= steady.start_s * self._info.sample_rate < self._updates[-1].end_index:
            return None
        is_clipped = any(event.kind == "clipping" and event.start < steady.end_s for event in events)
        return None if is_clipped or abs(steady.fit.frequency / nominal - 1) > _FREQUENCY_REACH else steady

    def _settled_reports(self) -> Reports:
        """Those that say something of the state that they lie in, as one that is settling does not."""
        reports = np.concatenate([update.reports for update in self._updates])
        return reports[reports["quality"] & (SETTLING | GAP) == 0]

    def _end_of_voltage(self, start: float, steady: SteadyCycles | None, reports: Reports) -> float:
        times, rms = map(np.concatenate, zip(*(update.rms for update in self._updates), strict=True))
        is_later = times > start + 1.5 / self._updates[-1].nominal.frequency
        if not (self._info.voltages and is_later.any()):
            return math.inf
        # The ripple that a tone or noise gives the RMS is no change of state.
        early = reports[reports["time"] < start + _MEAN_S]
        percent = np.nan_to_num([early["tone_percent"], early["tve_bound"]])
        ripple = 2 * max(percent[0].max(), percent[1].min()) / 100 if len(early) else 0.0
        level, share = (steady.rms, steady.spread / 2) if steady else (rms[is_later][0], 0.0)
        return _time_of_change(times[is_later], rms[is_later], level, _SAME_VOLTAGE + share + ripple)

    def _of_currents(self, start: float, until: float, end: float, may_wait: bool) -> tuple[_Values, _Values]:
        """The values of the currents' first steady cycle, and the means of their reports from it up to `until`.

        That cycle is looked for within the state of the voltages. With `may_wait`, the last will do if none is steady.
        """
        info, period = self._info, 1 / self._updates[-1].nominal.frequency
        cycles = np.concatenate([update.cycles for update in self._updates])
        sizes = np.abs(cycles["phasors"][:, len(info.voltages) : len(info.measured)])
        is_inside = (cycles["end"] > start + 0.9 * period) & (cycles["end"] <= end) & np.isfinite(sizes).all(axis=1)
        cycles, sizes, first = cycles[is_inside], sizes[is_inside], 0
        if not len(cycles):
            return {}, {}
        # A start-up is waited out. In a simulation's, no current flows at the first sample.
        if self._first_amps <= _AT_REST * sizes[0].max() or not _is_steady(sizes[:2], _SAME_LOAD):
            rows = np.flatnonzero(cycles["end"][: 1 - _SETTLED_ROWS] < start + _MEAN_S).tolist()
            settled = (row for row in rows if _is_steady(sizes[row : row + _SETTLED_ROWS], _SETTLED))
            first = next(settled, rows[-1] if may_wait and rows else 0)
        changed = _time_of_change(cycles["end"][first:], sizes[first:], sizes[first], _SAME_LOAD)
        means = self._means(cycles["end"][first] - period, min(until, changed - period))
        return self._of_cycle(cycles[first]), {key: means[key] for key in self._of_load if math.isfinite(means[key])}

    def _of_cycle(self, cycle: Records) -> dict[str, float]:
        info = self._info
        volts, amps = np.split(cycle["phasors"][: len(info.measured)], [len(info.voltages)])
        found = {f"i{x}_fundamental": abs(each) for x, each in zip(info.current_phases.lower(), amps, strict=True)}
        if info.voltages:
            powers = np.einsum("pvi,v,i->p", connection_of(info).mixing, volts, amps.conj())
            for x, power in zip((*"abc", ""), powers, strict=True):
                found |= {f"p{x}": power.real, f"q{x}": power.imag}
            found |= {"s": abs(powers[3]), "power_factor": powers[3].real / (abs(powers[3]) or math.nan)}
        return found

    def _means(self, start: float, end: float) -> dict[str, float]:
        statistics = Statistics(self._info, self._columns)
        metered = (each for update in self._updates for each in update.rows)
        inside = ((meter, rows.split(end)[0].split(start)[1]) for meter, rows in metered)
        settled = ((meter, rows.chosen(rows.flags & OF_A_LOAD.averaged == 0)) for meter, rows in inside)
        statistics.add((meter, rows) for meter, rows in settled if len(rows.times))
        means = {column.key: statistics.of(column)["mean"] for column in self._columns}
        return {key: math.nan if mean is None else mean for key, mean in means.items()}


def _is_steady(levels: Floats, share: float) -> bool:
    return bool(np.ptp(levels, axis=0).max() <= share * levels[0].max())


def _time_of_change(times: Floats, levels: Floats, first: Floats, share: float) -> float:
    """When any phase has first moved by this share of the strongest. Infinite if none does."""
    return float(times[(np.abs(levels - first) > share * first.max()).any(axis=1)].min(initial=math.inf))
