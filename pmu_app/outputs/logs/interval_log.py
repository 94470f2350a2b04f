"""The log of the intervals of power quality."""

from collections.abc import Sequence
from pathlib import Path

from drivers.device import DeviceInfo
from pmu_app.measurement.update import Update
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.log_file import INTERVALS
from pmu_app.outputs.logs.row_log import RowLog, stamps_of
from pmu_app.quantities.class_a import Interval, IntervalRows, interval_names


class IntervalLog:
    def __init__(self, path: Path, info: DeviceInfo, interval: Interval, storage: Storage) -> None:
        self._log, self._interval = RowLog(path, INTERVALS, storage), interval
        self._log.header = interval_header(interval_names(info)).encode()

    def handle(self, update: Update) -> None:
        for rows in update.intervals:
            if rows.interval == self._interval:
                self._log.add(interval_lines(rows), rows.ends_ns if rows.is_dated.all() else None)
        self._log.add([], None)

    def close(self) -> None:
        self._log.close()


def interval_header(names: Sequence[str]) -> str:
    return ",".join(["utc", *names]) + "\n"


def interval_lines(rows: IntervalRows) -> list[str]:
    def style(name: str) -> str:
        return "%.6f" if name == "time" else "%.8g" if name.endswith(("frequency", "_rms", "_h1")) else "%.6g"

    line = ",".join(["%s", *map(style, rows.names)]) + "\n"
    each_row = zip(stamps_of(rows.ends_ns), rows.is_dated.tolist(), rows.values.tolist(), strict=True)
    return [(line % (stamp * is_dated, *row)).replace("nan", "") for stamp, is_dated, row in each_row]
