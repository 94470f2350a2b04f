"""`--summary`: one row for each record."""

import collections
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drivers.device import DeviceInfo
from drivers.errors import InputError
from drivers.text_files import decode_text, read_head
from estimators.reports import PHASES
from pmu_app.measurement.alarms.voltage import VOLTAGE_KINDS
from pmu_app.outputs.tables import save_table
from pmu_app.results import formatting
from pmu_app.results.record.episodes import main_events
from pmu_app.results.summary import Summary

_AS_IN_JSON = (
    "start_utc", "duration", "sample_rate", "unit", "nominal_frequency", "nominal_voltage", "reports", "good_reports",
    "event_count",
)  # fmt: skip
_OF_THE_EVENT = (
    "kind", "phases", "start", "duration", "extreme", "extreme_pu", "current_before", "current_rms", "current_peak",
    "cause",
)  # fmt: skip
_OF_THE_FAULT = ("type", "direction", "inception", "clearing", "current_rms", "distance_km", "distance_bound_km")
COLUMNS = (
    "source", "error", "station", "recorder", *_AS_IN_JSON, *(f"{kind}s" for kind in VOLTAGE_KINDS),
    *(f"event_{name}" for name in _OF_THE_EVENT), "frequency_initial", "frequency_min", "frequency_max",
    *(f"{phase}_initial" for phase in PHASES), "rms_min", "rms_max", "channels", "current_channels", "current_unit",
    "warnings", "report", "point", "faults", *(f"fault_{name}" for name in _OF_THE_FAULT), "fault_hint",
)  # fmt: skip
Row = dict[str, Any]


def summary_row(summary: Summary, info: DeviceInfo) -> Row:
    found, kinds = summary.as_json(), collections.Counter(event.kind for event in summary.events)
    main = next(iter(main_events(summary.events, found["nominal_frequency"] or 50.0)), None)
    cycles = found["cycle_rms"].values()
    return {
        "station": info.origin.station,
        "recorder": info.origin.recorder,
        **{name: found[name] for name in _AS_IN_JSON},
        **{f"{kind}s": kinds[kind] for kind in VOLTAGE_KINDS},
        **{f"event_{name}": getattr(main, name, None) for name in _OF_THE_EVENT},
        "frequency_initial": found["initial"]["frequency"],
        **{f"frequency_{end}": found["frequency"][end] for end in ("min", "max")},
        **{f"{phase}_initial": found["initial"][f"{phase}_rms"] for phase in PHASES},
        "rms_min": min((each["min"] for each in cycles), default=None),
        "rms_max": max((each["max"] for each in cycles), default=None),
        **{name: ", ".join(found[name]) for name in ("channels", "current_channels")},
        "current_unit": formatting.Units.of(info).current if info.currents else "",
        "warnings": " ".join(found["warnings"]),
        "faults": len(found["faults"]) if found["faults_sought"] else None,
        **{f"fault_{name}": fault[name] for fault in found["faults"][:1] for name in _OF_THE_FAULT},
        "fault_hint": next(
            (each["type"] for each in found["fault_hints"] if main and each["sag_start"] == main.start), ""
        ),
    }


def check_replaceable(path: Path) -> None:
    """Which files a record has is known only once it has opened, and the summary is written even if it has not."""
    head = read_head(path, 100) if os.path.isfile(path) else b""  # noqa: PTH113
    if head and re.findall(r"\w+", decode_text(head))[:2] != list(COLUMNS[:2]):
        raise InputError(f"{path} exists, and is no earlier summary. It may belong to a record. Choose another name.")


def save_summary(rows: Iterable[Row], path: Path) -> None:
    save_table((list(COLUMNS), [[row.get(name) for name in COLUMNS] for row in rows]), path)
