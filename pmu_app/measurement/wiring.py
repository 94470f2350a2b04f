"""Checks of the first steady cycles for the usual mistakes of wiring and set-up."""

import itertools

import numpy as np

from drivers.device import DeviceInfo
from drivers.sines import ROTATION
from pmu_app.measurement.nominal import Nominal, SteadyCycles

NO_SIGNAL = (
    "No voltage is present at the start: the channels hold no mains waveform. Unless the line is dead, check the "
    "wiring, or choose other channels."
)
NO_STEADY_CURRENT = "No steady current shows the system's frequency, so 50 Hz is assumed. Give --nominal-frequency."
NEVER_STEADY = (
    "No cycles at the start were steady, so the nominal voltage, and with it every sag and swell, is uncertain. "
    "Give --nominal-voltage."
)
BEGAN_LOW = (
    "The voltage rose above that of the first steady cycles. If those were in a sag or on a dead line, "
    "the swell is false: give --nominal-voltage."
)
BEGAN_UNEQUAL = (
    "The phases differ in size from the start, as in a fault, so the nominal voltage, and with it every sag and "
    "swell, is uncertain. Give --nominal-voltage."
)
BEGAN_IN_A_FAULT = (
    "The record seems to begin in a fault or a sag, so the nominal voltage of {} is from its later, healthy cycles. "
    "If that is wrong, give --nominal-voltage."
)
CLIPPING = "The input is clipping. Choose a wider input range, a lower input volume, or a larger divider."
# No loose lead lifts the other phases.
_LIFTED = 1.2


def check_wiring(cycles: SteadyCycles, nominal: Nominal, info: DeviceInfo) -> list[str]:
    skews = np.array([channel.skew_s for channel in info.voltages])
    phasors = cycles.fit.harmonics[0] * np.exp(-2j * np.pi * cycles.fit.frequency * skews)
    names = [f"Phase {letter} ({channel.name})" for letter, channel in zip("ABC", info.voltages, strict=False)]
    findings, unit = [], info.voltages[0].unit
    if abs(cycles.fit.frequency / nominal.frequency - 1) > 0.12:
        findings.append(
            f"The signal is at {cycles.fit.frequency:.1f} Hz, but the nominal frequency is {nominal.frequency:g} Hz. "
            "Check --nominal-frequency and the sample rate."
        )
    if nominal.voltage and not 0.5 < cycles.voltage / nominal.voltage < 1.5:
        findings.append(
            f"The signal is at {cycles.voltage:.4g} {unit}, but the nominal voltage is {nominal.voltage:.6g} {unit}. "
            "Check --scale, and that --nominal-voltage is phase to neutral."
        )
    dead = np.abs(phasors) < 0.05 * np.abs(phasors).max()
    if cycles.earth_fault_voltage and np.abs(phasors).max() > _LIFTED * cycles.earth_fault_voltage:
        lowest = names[int(np.argmin(np.abs(phasors)))]
        return [*findings, f"{lowest} is low and the other two are high, as in an earth fault on an unearthed network."]
    findings += [f"{name} has no signal. Check its lead." for name in itertools.compress(names, dead)]
    if len(phasors) == 3 and not dead.any():
        findings += _check_angles(phasors / np.abs(phasors), names)
    return findings


def _check_angles(directions: np.ndarray, names: list[str]) -> list[str]:
    duplicates = [
        f"{names[one]} and {names[other]} are in phase: one voltage seems duplicated on both inputs."
        for one, other in itertools.combinations(range(3), 2)
        if abs(np.angle(directions[one] / directions[other], deg=True)) < 10
    ]
    if duplicates:
        return duplicates[:1]
    for inverted in (None, 0, 1, 2):
        trial = directions * [-1 if phase == inverted else 1 for phase in range(3)]
        forward, backward = abs(trial @ ROTATION) / 3, abs(trial @ ROTATION.conj()) / 3
        if max(forward, backward) > 0.95:
            findings = (
                [] if inverted is None else [f"{names[inverted]} seems inverted. Swap its leads, or scale it by -1."]
            )
            if backward > forward:
                findings.append("The phase rotation is reversed (ACB), so the voltage shows as negative sequence.")
            return findings
    return []
