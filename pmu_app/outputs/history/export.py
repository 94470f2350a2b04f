"""A period of a history as CSV and as COMTRADE."""

import re
from pathlib import Path

import numpy as np

from drivers.options import DEFAULT_FORM
from drivers.stored_files import replacing
from pmu_app.measurement.alarms.events import OF_POWER_QUALITY, event_columns
from pmu_app.outputs.history.period import Period
from pmu_app.outputs.history.reader import StoredEvent
from pmu_app.outputs.logs.event_log import event_row
from pmu_app.outputs.logs.interval_log import interval_header, interval_lines
from pmu_app.quantities import intervals
from pmu_app.quantities.class_a import Interval
from pmu_app.results import formatting


def save_events(period: Period, path: Path) -> int:
    """The columns of an event log come first. Returns the number of rows."""
    columns, count = event_columns(period.timeline.info), 0
    first, last = ([name for name in columns if (name in OF_POWER_QUALITY) == is_last] for is_last in (False, True))
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*first, "run", "cut", "acknowledged", *last]) + "\n")
        for stored in period.events():
            acknowledged = formatting.utc(round(stored.acknowledged * 1e9)) if stored.acknowledged else ""
            own = f"{event_row(stored.event, first).rstrip()},{stored.run},{int(period.is_cut(stored))},{acknowledged}"
            file.write(own + "," * bool(last) + event_row(stored.event, last))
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


def save_intervals(period: Period, path: Path, interval: Interval) -> int:
    """Returns the number of rows."""
    names, count = period.interval_names(interval), 0
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(interval_header(names))
        for rows in period.class_a_by_day(interval):
            file.writelines(interval_lines(rows.having(names)))
            count += len(rows.values)
    return count


def save_waveform(period: Period, stored: StoredEvent, folder: Path) -> Path | None:
    capture = period.reader.waveform(stored)
    stamp = re.sub(r"[-:]", "", formatting.utc(stored.event.utc_ns)[:23]).replace(".", "_")
    return capture and capture.save(folder, f"{stamp}Z-{stored.event.kind}", DEFAULT_FORM)
