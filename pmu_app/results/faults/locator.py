"""Chooses how a fault is located, or says why it is not."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from drivers.device import DeviceInfo
from pmu_app.measurement.faults.fault import REVERSE, Fault
from pmu_app.results.faults.line import Declined, End, Line, Location
from pmu_app.results.faults.one_end import locate_from_one_end
from pmu_app.results.faults.two_ends import OtherLine, locate_from_two_ends
from pmu_app.settings.line import LineSettings

_MOST_REMOTE_FAULTS = 20
_DOUBT = "this end alone gives {:.1f} km. Check the line's data, the ratios, and that both records are of one fault"


class RemoteEnd(NamedTuple):
    info: DeviceInfo
    faults: Sequence[Fault]


class Placing(NamedTuple):
    location: Location | None
    note: str = ""
    """Why there is no location, why it is from one end although the far one was given, or what speaks against it."""


def locate(fault: Fault, info: DeviceInfo, settings: LineSettings, remote: RemoteEnd | None) -> Placing:
    line, knows_b1, why = Line.of(settings), settings.b1 is not None, ""
    if not line.km:
        return Placing(None, "the line's data were not given")
    try:
        near = End.of(fault, info, line)
        if remote:
            try:
                location, far_type = _from_both(near, remote, line, knows_b1)
                if (alone := _against(location, near, line, knows_b1)) is None:
                    return Placing(_on_the_line(location, line))
                if far_type != fault.type:
                    raise OtherLine(f"its fault is {far_type}, and lies elsewhere")
                location = location._replace(bound_km=abs(alone.km - location.km) + alone.bound_km)
                return Placing(_on_the_line(location, line), _DOUBT.format(alone.km))
            except OtherLine as reason:
                why = f"the far end's record was not used, because {reason}"
        if fault.direction == REVERSE:
            raise Declined(
                "it lies behind this end. If the currents are measured towards the bus, give --current-scale -1"
            )
        return Placing(_on_the_line(locate_from_one_end(near, line, knows_b1), line), why)
    except Declined as reason:
        return Placing(None, f"{reason}. {why[:1].upper()}{why[1:]}" if why else str(reason))


def _from_both(near: End, remote: RemoteEnd, line: Line, knows_b1: bool) -> tuple[Location, str]:
    """And the far end's type. The clocks do not say which faults belong together, so the best fit is taken."""
    found, reasons = [], list[Declined]()
    for fault in remote.faults[:_MOST_REMOTE_FAULTS]:
        try:
            far = End.of(fault, remote.info, line)
        except Declined as reason:
            reasons.append(
                OtherLine(
                    f"there {reason}".replace("--scale and --current-scale", "remote.scale and remote.current_scale")
                )
            )
            continue
        try:
            found.append((locate_from_two_ends(near, far, line, knows_b1), fault.type))
        except Declined as reason:
            reasons.append(reason)
    with contextlib.suppress(ValueError):
        return min(found, key=lambda each: each[0].bound_km)
    raise min(reasons, key=lambda each: isinstance(each, OtherLine), default=OtherLine("it shows no fault"))


def _against(location: Location, near: End, line: Line, knows_b1: bool) -> Location | None:
    """Two records of different faults may fit each other, but then this end alone points elsewhere."""
    with contextlib.suppress(Declined):
        alone = locate_from_one_end(near, line, knows_b1)
        if abs(alone.km - location.km) > 2 * (alone.bound_km + location.bound_km):
            return alone
    return None


def _on_the_line(location: Location, line: Line) -> Location:
    return location._replace(km=min(max(location.km, 0.0), line.km))
