"""The impedances of the six loops, as a distance relay measures them, at an instant and as a path through a fault."""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from estimators.kernel import Complexes
from pmu_app.measurement.faults.phasors import WindowFit, between_phases
from pmu_app.measurement.faults.samples import RecentSamples
from pmu_app.results import formatting
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.instant import Instant
from pmu_app.results.record.tables import Cell, Row

LOOPS = ("AG", "BG", "CG", "BC", "CA", "AB")
_MOST_STEPS, _STEPS_A_CYCLE, _LONGEST_PATH_CYCLES = 160, 8, 100
# A loop whose current is under this share of the largest on the path has no impedance to speak of.
_LEAST_CURRENT = 0.005


class Impedances(NamedTuple):
    """In ohms, on the side of the transformers that is shown. NaN where a loop has none."""

    at_cursors: Complexes
    """(instants, loops)"""
    path: Complexes
    """(steps, loops), between the first instant and the last."""
    line: complex | None
    faulted: tuple[str, ...]
    """The loops that the fault between the instants closes."""
    is_compensated: bool
    """The earth loops take in the line's zero sequence. If not, they are each phase's voltage over its current."""


def has_impedances(shown: DisplayedRecord) -> bool:
    info = shown.analysis.info
    least = 3 - info.line_to_line
    return min(len(info.voltages), len(info.currents)) >= least and bool(shown.measured) and not shown.analysis.obstacle


def read_impedances(shown: DisplayedRecord, instants: list[Instant]) -> Impedances:
    """Each is from the cycle and a quarter that ends at its time, without the offset."""
    analysis, info, line = shown.analysis, shown.analysis.info, shown.analysis.settings.line
    times, frequency = [each.time for each in instants], instants[0].frequency * info.sample_rate / analysis.true_rate
    first, last = min(times), max(times)
    count = min(math.ceil((last - first) * frequency * _STEPS_A_CYCLE), _MOST_STEPS)
    steps = np.linspace(first, last, (count + 1) * ((last - first) * frequency <= _LONGEST_PATH_CYCLES))
    volts, amps = _phasors(shown, np.append(times, steps), frequency)
    k0 = (line.z0 - line.z1) / line.z1 if line.z0 else 0j
    loop_amps = np.hstack([amps + k0 * amps.mean(axis=1, keepdims=True), between_phases(amps)])
    loop_volts = np.hstack([volts + (np.nan if info.line_to_line else 0), between_phases(volts)])
    least = max(_LEAST_CURRENT * np.fmax.reduce(np.abs(loop_amps), axis=None, initial=0.0), info.current_floor)
    to_shown = shown.factors[0] / shown.factors[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        ohms = np.where(np.abs(loop_amps) > least, to_shown * loop_volts / loop_amps, np.nan)
    to_primary = info.voltages[0].transformer.to_primary / info.currents[0].transformer.to_primary
    types = [
        kind.rstrip("G")
        for fault in analysis.summary.faults.faults
        if fault.inception <= last and first <= (fault.clearing or math.inf)
        for kind in (fault.type, *(each.type for each in fault.evolution))
    ]
    faulted = tuple(
        loop
        for loop in LOOPS
        if any(loop in (kind, kind + "G") or (kind == "ABC" and "G" not in loop) for kind in types)
    )
    whole = line.z1 * line.length_km * to_shown / to_primary if line.length_km else None
    return Impedances(ohms[: len(times)], ohms[len(times) :], whole, faulted, bool(line.z0))


def _phasors(shown: DisplayedRecord, ends: Floats, frequency: float) -> tuple[Complexes, Complexes]:
    info, series = shown.analysis.info, shown.measured[0].series
    found, count = np.full((2, len(ends), 3), complex(np.nan)), len(info.voltages)
    fit = WindowFit(samples := RecentSamples(info), frequency, 0.0)
    for at, end in enumerate(ends.tolist()):
        length = round(fit.length_s * info.sample_rate)
        first = round(end * info.sample_rate) + 1 - length
        rows = series.samples(first, length)[:, : len(info.measured)]
        samples.hold(first, rows[:, :count], rows[:, count:])
        if window := fit.window((first + 0.5) / info.sample_rate):
            found[:, at] = window.volts, window.amps
    return found[0], found[1]


def impedance_rows(shown: DisplayedRecord, found: Impedances, instants: list[Instant]) -> list[Row]:
    info = shown.analysis.info
    unit = "Ω" if (info.unit, info.currents[0].unit) == ("V", "A") else f"{info.unit}/{info.currents[0].unit}"

    def text(ohms: complex) -> str:
        if not np.isfinite(ohms):
            return formatting.UNKNOWN
        decimals = min(max(3 - math.floor(math.log10(abs(ohms) or 1)), 0), 6)
        return f"{ohms.real:z.{decimals}f} {'-' if ohms.imag < 0 else '+'} j{abs(ohms.imag):.{decimals}f} {unit}"

    rows = [
        Row(loop, [Cell(text(it), bool(each.flag)) for it, each in zip(column.tolist(), instants, strict=True)])
        for loop, column in zip(LOOPS, found.at_cursors.T, strict=True)
    ]
    earth = "Loops to earth" + (", with the line's k0" if found.is_compensated else ", as V / I, for want of r0 and x0")
    line = [Row("Line", [Cell(text(found.line))] * len(instants))] if found.line else []
    return [*[Row(earth), *rows[:3]] * (not info.line_to_line), Row("Loops between phases"), *rows[3:], *line]
