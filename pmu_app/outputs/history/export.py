"""A period of a history as CSV and as COMTRADE."""

import re
from pathlib import Path

import numpy as np

from drivers.options import DEFAULT_FORM
from drivers.stored_files import replacing
from pmu_app.measurement.alarms.events import event_columns
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.reader import StoredEvent
from pmu_app.outputs.logs.event_log import event_row
from pmu_app.quantities import intervals
from pmu_app.results import formatting


def save_events(period: Period, path: Path) -> int:
    """The columns of an event log come first. Returns the number of rows."""
    has_currents, count = bool(period.timeline.info.currents), 0
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*event_columns(has_currents), "run", "cut", "acknowledged"]) + "\n")
        for stored in period.events():
            acknowledged = formatting.utc(round(stored.acknowledged * 1e9)) if stored.acknowledged else ""
            row = event_row(stored.event, has_currents).rstrip()
            file.write(f"{row},{stored.run},{int(period.is_cut(stored))},{acknowledged}\n")
            count += 1
    return count


def save_trends(period: Period, path: Path, length_s: int) -> int:
    """Returns the number of rows."""
    quantities, count = period.timeline.quantities, 0
    names = intervals.column_names(quantities)
    row_format = f"%s,{length_s},%.6g,%.6g,%d" + ",%.8g" * (len(names) - 3) + "\n"
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["utc", "seconds", *names]) + "\n")
        for part in period.intervals(length_s):
            stamps = np.datetime_as_string(part.starts.astype("datetime64[s]"), timezone="UTC").tolist()
            rows = zip(stamps, part.having(quantities).rows.tolist(), strict=True)
            file.write("".join(row_format % (stamp, *row) for stamp, row in rows).replace("nan", ""))
            count += len(stamps)
    return count


def save_waveform(period: Period, stored: StoredEvent, folder: Path) -> Path | None:
    capture = period.reader.waveform(stored)
    stamp = re.sub(r"[-:]", "", formatting.utc(stored.event.utc_ns)[:23]).replace(".", "_")
    return capture and capture.save(folder, f"{stamp}Z-{stored.event.kind}", DEFAULT_FORM)
