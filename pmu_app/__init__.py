"""A desktop phasor measurement unit. docs/guides/python.md is the guide, and docs/reference/library.md the reference.

    import pmu_app as pmu

    result = pmu.analyze("fault.cfg")

Each name is imported on first use, so that the command starts fast, and a plug-in can import this package.
"""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.captures.format import Format
    from drivers.device import Channel
    from drivers.driver import Driver, Found, Options
    from drivers.errors import DeviceError, InputError
    from estimators.reports import Quality
    from pmu_app.api.analysis import Result, analyze
    from pmu_app.api.bench import Calibration, Conformance, calibrate, conformance
    from pmu_app.api.benchmarks import Benchmark, benchmark
    from pmu_app.api.histories import History, history
    from pmu_app.api.live import Monitor, Update, monitor
    from pmu_app.api.modal import Modes, modes
    from pmu_app.api.notices import PmuWarning
    from pmu_app.api.records import Record, Scenario, read, scenario
    from pmu_app.measurement.alarms.events import Event
    from pmu_app.measurement.modes.mode import Mode

__all__ = [
    "Benchmark", "Calibration", "Channel", "Conformance", "DeviceError", "Driver", "Event", "Format", "Found",
    "History", "InputError", "Mode", "Modes", "Monitor", "Options", "PmuWarning", "Quality", "Record", "Result",
    "Scenario", "Update", "analyze", "benchmark", "calibrate", "conformance", "history", "modes", "monitor", "read",
    "scenario",
]  # fmt: skip
_HOMES = {
    "drivers.captures.format": "Format",
    "drivers.device": "Channel",
    "drivers.driver": "Driver Found Options",
    "drivers.errors": "DeviceError InputError",
    "estimators.reports": "Quality",
    "pmu_app.api.analysis": "Result analyze",
    "pmu_app.api.bench": "Calibration Conformance calibrate conformance",
    "pmu_app.api.benchmarks": "Benchmark benchmark",
    "pmu_app.api.histories": "History history",
    "pmu_app.api.live": "Monitor Update monitor",
    "pmu_app.api.modal": "Modes modes",
    "pmu_app.api.notices": "PmuWarning",
    "pmu_app.api.records": "Record Scenario read scenario",
    "pmu_app.measurement.alarms.events": "Event",
    "pmu_app.measurement.modes.mode": "Mode",
}


def __dir__() -> list[str]:
    return __all__


def _check_packages() -> None:
    """A user's own calibration.py, beside their script, would be run in the place of our package."""
    for name in ("calibration", "drivers", "estimators"):
        spec, ours = importlib.util.find_spec(name), Path(__file__).parents[1] / name / "__init__.py"
        if spec and spec.origin and ours.exists() and not ours.samefile(spec.origin):
            raise ImportError(f"{spec.origin} hides the package {name}, which pmu_app needs. Give it another name.")


# Seen by a type checker, this would make every misspelt name valid.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                _check_packages()
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'pmu_app' has no attribute {name!r}")
