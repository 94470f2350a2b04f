"""What a source's inputs allow to be measured, and the names and units that follow from them."""

import enum
import functools

import numpy as np

from drivers.device import DeviceInfo
from estimators.connection import Connection


class Inputs(enum.Flag):
    ANY = 0
    VOLTAGES = enum.auto()
    THREE_VOLTAGES = enum.auto()
    CURRENTS = enum.auto()
    THREE_CURRENTS = enum.auto()
    WHOLE_LOAD = enum.auto()
    """Every phase that has a voltage has its current too, so the total power is known."""
    SAMPLES = enum.auto()
    PHASORS_ALONE = enum.auto()
    REFERENCE = enum.auto()
    """It is one of several points, and is compared with another."""
    POWER_QUALITY = enum.auto()

    @classmethod
    def of(cls, info: DeviceInfo) -> "Inputs":
        wiring = len(info.voltages), info.current_phases, info.line_to_line
        return cls._of(wiring, info.has_samples, bool(info.reference), info.has_power_quality)

    @classmethod
    @functools.cache
    def _of(cls, wiring: tuple[int, str, bool], has_samples: bool, has_reference: bool, has_pq: bool) -> "Inputs":
        voltages, currents, line_to_line = wiring
        for_total = Connection(voltages, currents, line_to_line).mixing[3] if voltages and currents else np.nan
        found = {
            cls.VOLTAGES: voltages,
            cls.THREE_VOLTAGES: voltages == 3,
            cls.CURRENTS: currents,
            cls.THREE_CURRENTS: len(currents) == 3,
            cls.WHOLE_LOAD: not np.isnan(for_total).any(),
            cls.SAMPLES: has_samples,
            cls.PHASORS_ALONE: not has_samples,
            cls.REFERENCE: has_reference,
            cls.POWER_QUALITY: has_pq,
        }
        return cls(sum(each.value for each, is_there in found.items() if is_there))


def connection_of(info: DeviceInfo) -> Connection:
    return Connection(len(info.voltages), info.current_phases, info.line_to_line)


def phase_names(info: DeviceInfo) -> list[str]:
    if info.is_positive_sequence:
        return ["V1"][: len(info.voltages)]
    return (["Vab", "Vbc", "Vca"] if info.line_to_line else ["Va", "Vb", "Vc"])[: len(info.voltages)]


def current_names(info: DeviceInfo) -> list[str]:
    return [f"I{'1' if info.is_positive_sequence else phase.lower()}" for phase in info.current_phases]


def phase_numbers(info: DeviceInfo) -> list[int]:
    """The phase of each voltage and then of each current, with 0 for A."""
    return [*range(len(info.voltages)), *map("ABC".index, info.current_phases)]


def unit_for(info: DeviceInfo, unit: str) -> str:
    """The unit that takes the place of one based on volts and amperes, where the source has others, such as pu."""
    return unit_among(unit, info.unit, info.measured[-1].unit)


def unit_among(unit: str, volts: str, amps: str) -> str:
    if unit in ("W", "var", "VA", "Wh") and (volts, amps) != ("V", "A"):
        return f"{volts}·{amps}" + "·h" * (unit == "Wh")
    return {"V": volts, "A": amps}.get(unit, unit)
