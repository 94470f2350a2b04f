"""Why the product took the time axis and the nominal values as it did."""

from drivers.device import DeviceInfo
from pmu_app.measurement.nominal import SteadyCycles
from pmu_app.measurement.update import Update


def describe_cycles(steady: SteadyCycles) -> str:
    return f"{steady.cycles:.2g} {'steady' if steady.is_steady else 'unsteady'} cycles from {steady.start_s:.3f} s"


def reasons(info: DeviceInfo, update: Update | None) -> dict[str, str]:
    steady, settings = (update.steady, update.settings) if update else (None, None)
    found = f"It is from {describe_cycles(steady)}." if steady else "No mains wave has shown it."
    frequency = voltage = found
    if info.nominal_frequency:
        frequency = info.why_nominal_frequency
    if info.nominal_voltage:
        later = "It is from the record's later, healthy cycles."
        voltage = later if info.is_nominal_voltage_judged else "The source states it."
    if settings and settings.nominal_voltage:
        voltage = "It was given."
    return {
        "time": info.why_timing or "The source states the rate.",
        "nominal_frequency": "It was given." if settings and settings.nominal_frequency else frequency,
        "nominal_voltage": voltage if info.voltages else "There are no voltages.",
    }
