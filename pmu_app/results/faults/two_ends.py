"""The distance from both ends, whose clocks need not agree.

What the fault adds to the voltage at its own place has one size, from whichever end it is calculated. That holds for
the negative sequence and for the change of the positive one, and needs neither the fault's resistance, nor the
sources, nor the zero sequence. The load before the fault gives the angle between the two clocks, and so a check.
"""

import math
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from estimators.kernel import Complexes
from pmu_app.measurement.faults.fault import FORWARD, REVERSE
from pmu_app.results.faults.line import (
    LEAST_BOUND,
    TRANSFORMER_RATIO,
    Declined,
    End,
    Line,
    Location,
    first_crossings,
    spread,
)

METHOD = "two ends"
_PLACES = np.linspace(-0.25, 1.25, 151)
# Shares by which the far end's voltage and current before the fault may differ from what the near end's predict.
_VOLTAGE_MISFIT, _CURRENT_MISFIT = 0.08, 0.35
# From this share on, a misfit of the load widens the bound.
_CLEAR_RATIO = 0.03
# Of the line's impedance: by how much the voltages at the fault may disagree, over the currents that flow into it.
_LARGEST_MISFIT = 0.1
_LARGEST_BOUND = 0.25


class OtherLine(Declined):
    """The far record is of no use, and one end may still do."""


class _Modes(NamedTuple):
    """Each is (2, …): the voltage and the current."""

    before: Complexes
    added: Complexes
    negative: Complexes

    @classmethod
    def of(cls, end: End) -> "_Modes":
        during, before = np.fft.fft([end.volts, end.amps]) / 3, np.fft.fft([end.volts_before, end.amps_before]) / 3
        # Either rotation will do, even if the two ends letter their phases differently.
        positive = 1 + int(np.abs(before[0, 1:]).argmax())
        added = during - before[:, None]
        return cls(before[:, positive], added[:, :, positive], added[:, :, 3 - positive])


def locate_from_two_ends(near: End, far: End, line: Line, is_capacitance_known: bool) -> Location:
    if not (near.fault.was_live and far.fault.was_live):
        raise OtherLine("the line was not live at both ends before the fault")
    if len(near.fault.type.rstrip("G")) != len(far.fault.type.rstrip("G")):
        raise OtherLine(f"its fault is {far.fault.type}, and so another")
    near, far = _in_step(near, far)
    charged = line if is_capacitance_known else line.with_usual_capacitance(near.fault.frequency)
    near, far = _with_polarity_checked(near, far, line, charged)
    is_balanced = near.fault.type == "ABC"
    by_window = _distances(near, far, line, is_balanced)
    if 2 * np.isfinite(by_window).sum() <= len(by_window):
        raise OtherLine("no place on the line fits both records")
    km = float(np.nanmedian(by_window))
    doubts = [(near.with_currents_times(factor), far, line) for factor in near.current_errors]
    doubts += [(near, far.with_currents_times(factor), line) for factor in far.current_errors]
    higher = 1 + TRANSFORMER_RATIO / 2
    doubts += [(near._replace(volts=higher * near.volts, volts_before=higher * near.volts_before), far, line)]
    doubts += [(near, far, charged), (near, far, line._replace(z1=line.z1 * (1 + TRANSFORMER_RATIO)))]
    if factor := _load_ratio(near, far, line, charged):
        doubts += [(near, far.with_currents_times(factor**1.25), line)]
    others = [_distances(*each, is_balanced) for each in doubts]
    moves = [np.nanmedian(each) - km if np.isfinite(each).any() else math.inf for each in others]
    misfit = min(_misfit(near, far, each, km) for each in (line, charged))
    if misfit > _LARGEST_MISFIT * line.km:
        raise OtherLine(
            "the two records disagree on the fault. Check that they are of the same one, and the line's data"
        )
    bound = math.hypot(*moves, spread(by_window), misfit, LEAST_BOUND * line.km)
    if bound > _LARGEST_BOUND * line.km:
        raise OtherLine("the bound from both ends would span most of the line")
    if not -bound < km < line.km + bound:
        raise Declined("by both records, it lies outside the line")
    return Location(km, bound, METHOD)


def _in_step(near: End, far: End) -> tuple[End, End]:
    """The windows that have one at the other end. Later ones may have only one breaker closed."""
    distances = np.abs(near.times[:, None] - far.times) * near.fault.frequency
    if not (has_partner := distances.min(axis=1) < 0.2).any():
        raise OtherLine("no steady cycle of the fault is in both records")
    return near.chosen(has_partner), far.chosen(distances.argmin(axis=1)[has_partner])


def _arriving(near: End, *lines: Line) -> list[Complexes]:
    """The voltage and the load at the far end, by the near one."""
    volts, amps = _Modes.of(near).before
    return [np.ravel(each.along(volts, amps, np.array([each.km]))) for each in lines]


def _load_ratio(near: End, far: End, line: Line, charged: Line) -> float | None:
    """By how much the far currents are off, if the load is large enough to show it. A wrong ratio would do that."""
    measured = abs(_Modes.of(far).before[1])
    plain, with_charge = (abs(amps) for _, amps in _arriving(near, line, charged))
    nearest = float(np.clip(measured, *sorted([plain, with_charge])))
    is_clear = abs(nearest - measured) > _CLEAR_RATIO * measured + 0.003 * np.abs(near.amps).max()
    return nearest / measured if is_clear and measured > 0.02 * np.abs(near.amps).max() else None


def _with_polarity_checked(near: End, far: End, line: Line, charged: Line) -> tuple[End, End]:
    """The load before the fault must come out at the far end. Both directions must then point into the line."""
    own, other, arriving = _Modes.of(near).before, _Modes.of(far).before, _arriving(near, line, charged)
    flows = [amps * (volts / other[0]).conjugate() / abs(volts / other[0]) for volts, amps in arriving]
    allowed = _CURRENT_MISFIT * max(abs(own[1]), abs(other[1])) + 0.01 * np.abs(near.amps).max()
    fits, fits_reversed = (min(abs(each + sign * other[1]) for each in flows) <= allowed for sign in (1, -1))
    directions = near.fault.direction, far.fault.direction
    if fits_reversed and not fits and sorted(directions) == [FORWARD, REVERSE]:
        if directions[0] == REVERSE:
            raise Declined("the load shows that this end's currents are reversed. Give --current-scale -1")
        return near, far.with_currents_times(-1)
    if not fits or min(abs(abs(volts / other[0]) - 1) for volts, _ in arriving) > _VOLTAGE_MISFIT:
        raise OtherLine(
            "before the fault, its voltage or its load does not fit this line. Check its circuit and ratios"
        )
    if REVERSE in directions:
        raise Declined(f"it lies {'behind this' if directions[0] == REVERSE else 'beyond the far'} end")
    return near, far


def _distances(near: End, far: End, line: Line, is_balanced: bool) -> Floats:
    """For each window. An error of the frequency turns the positive sequence, so it serves only where it must."""
    km = _PLACES * line.km
    own, other = (each.added if is_balanced else each.negative for each in map(_Modes.of, (near, far)))
    return first_crossings(
        km, np.abs(line.along(other[0], other[1], line.km - km)[0]) - np.abs(line.along(own[0], own[1], km)[0])
    )


def _misfit(near: End, far: End, line: Line, km: float) -> float:
    """By how many km the angles of both ends disagree at the fault."""
    ends = [(_Modes.of(each), np.array([place])) for each, place in ((near, km), (far, line.km - km))]
    before = [line.along(modes.before[0], modes.before[1], place)[0][0] for modes, place in ends]
    turn = before[0] / before[1] / abs(before[0] / before[1])
    (volts, amps), (far_volts, far_amps) = (line.along(modes.added[0], modes.added[1], place) for modes, place in ends)
    misses = np.abs(volts - turn * far_volts) / abs(line.z1) / (np.abs(amps) + np.abs(far_amps))
    return float(np.median(misses))
