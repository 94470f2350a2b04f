"""The distance from one end, by Takagi's method, with a bound for what that end cannot know.

At the fault, the voltage of the faulted loop is in phase with the fault's own current. This end sees only its share of
that current, which is what the fault has added to the load. The share's angle depends on the source behind the far
end, which is not known. So the distance is found for a range of such sources, and the bound covers them all.
"""

import cmath
import math

import numpy as np

from drivers.device import Floats
from estimators.kernel import Complexes
from pmu_app.measurement.faults.phasors import between_phases
from pmu_app.measurement.faults.types import phases_of
from pmu_app.results.faults.line import LEAST_BOUND, Declined, End, Line, Location, first_crossings, spread

METHOD = "one end"
# The far source, as shares of the line's impedance, and its angles in degrees. A large one is as good as none.
_SIZES, _ANGLES = (0.1, 0.4, 1.5, 5.0, 1e6), (72.0, 88.0)
# Under this many volts to earth, the far end may be a load, and its source may be as resistive as the line.
_DISTRIBUTION_V = 25_000.0
# By how much the line's data may be off. The zero sequence depends on the soil.
_POSITIVE_DATA, _ZERO_DATA = 0.01, 0.08
_PLACES = np.linspace(-0.5, 2.5, 151)
# A bound over this share of the length spans most of the line.
_LARGEST_BOUND = 0.25


def locate_from_one_end(end: End, line: Line, is_capacitance_known: bool) -> Location:
    if end.fault.type[1] == "G":
        if end.is_line_to_line:
            raise Declined("a fault to earth needs the voltages to earth")
        if end.fault.is_beyond_transformer:
            raise Declined("no current flows to earth here, so the fault lies beyond a transformer")
        if line.z0 is None:
            raise Declined("a fault to earth needs the line's r0 and x0")
    by_source = _distances(end, line)
    # The far breaker may open first, which changes the later cycles. The median passes them over.
    middles = _medians(by_source)
    if np.isnan(middles).all():
        raise Declined("no place on the line fits. The fault may lie beyond it, or have a very high resistance")
    km, usual = (
        (np.nanmax(middles) + np.nanmin(middles)) / 2,
        int(np.nanargmin(np.abs(middles - np.nanmedian(middles)))),
    )
    doubts = [(end.with_currents_times(factor), line) for factor in end.current_errors]
    doubts += [(end, line._replace(z1=line.z1 * (1 + _POSITIVE_DATA)))]
    doubts += [(end, line._replace(z0=line.z0 * (1 + _ZERO_DATA)))] if line.z0 else []
    doubts += [] if is_capacitance_known else [(end, line.with_usual_capacitance(end.fault.frequency))]
    moves = [_medians(_distances(*each))[usual] - middles[usual] for each in doubts]
    bound = np.nanmax(middles) - km + math.hypot(*moves, spread(by_source[usual]), LEAST_BOUND * line.km)
    # Where some sources give no place at all, the fault is near the limit of what one end can tell.
    if not bound <= _LARGEST_BOUND * line.km or np.isnan(middles).any():
        if np.nanmin(middles) > 1.2 * line.km:
            raise Declined("it seems to lie beyond the far end")
        raise Declined(
            "its resistance is too high for one end alone, and the bound would span most of the line. "
            "--remote-end adds the other"
        )
    if km - bound > line.km:
        raise Declined(f"it lies beyond the far end. It looks like {km:.0f} km, which infeed there makes too long")
    if km + bound < 0:
        raise Declined("it lies before the start of the line. Check the phases and the ratios")
    return Location(float(km), float(bound), METHOD)


def _medians(by_source: Floats) -> Floats:
    return np.array([np.nanmedian(row) if 2 * np.isfinite(row).sum() > len(row) else np.nan for row in by_source])


def _distances(end: End, line: Line) -> Floats:
    """As (sources, windows)."""
    km = _PLACES * line.km
    volts, added = _loop(end, line, km)
    near, far = (each[:, None, None] for each in _sources(end, line))
    shares = (far + line.z1 * (line.km - np.clip(km, 0, line.km))) / (near + line.z1 * line.km + far)
    return first_crossings(km, (volts * (added / shares).conj()).imag)


def _loop(end: End, line: Line, km: Floats) -> tuple[Complexes, Complexes]:
    """At each distance: the loop's voltage, and what the fault adds to its current, but for the zero sequence."""
    faulted = phases_of(end.fault.type)
    is_to_earth = faulted.sum() == 1
    # The one faulted phase, or else the one that the loop leaves out.
    phase, part = (
        int(faulted.argmax() if is_to_earth else faulted.argmin()),
        _without_zero if is_to_earth else between_phases,
    )
    volts, amps, dips, added = (
        part(each)[:, phase] for each in (end.volts, end.amps, end.volts - end.volts_before, end.amps - end.amps_before)
    )
    zero = line.along(end.volts.mean(axis=1), end.amps.mean(axis=1), km, is_zero=True)[0] * is_to_earth
    return line.along(volts, amps, km)[0] + zero, line.along(dips, added, km)[1]


def _without_zero(values: Complexes) -> Complexes:
    return values - values.mean(axis=1, keepdims=True)


def _sources(end: End, line: Line) -> tuple[Complexes, Complexes]:
    """Pairs of impedances, behind this end and behind the far one. The first is measured, if the line was live."""
    whole, volts, amps = line.z1 * line.km, end.volts_before, end.amps_before
    is_distribution = max(np.abs(volts).max(), np.abs(end.volts).max()) < _DISTRIBUTION_V
    angles = [*map(math.radians, _ANGLES), *[cmath.phase(whole)] * bool(is_distribution)]
    far = near = [cmath.rect(size * abs(whole), angle) for size in _SIZES for angle in angles]
    if end.fault.was_live:
        dips, added = _without_zero(end.volts - volts), _without_zero(end.amps - amps)
        near = [-complex(np.vdot(added, dips) / np.vdot(added, added))]
        if is_distribution and np.vdot(amps, volts).real > 0:
            far = [*far, complex(np.vdot(amps, volts) / np.vdot(amps, amps)) - whole]
    return np.repeat(near, len(far)), np.tile(far, len(near))
