"""The one-cycle RMS as rows. Each waits for the reports of its time, which say whether it is clipped."""

from collections.abc import Iterator

from drivers.device import Role
from pmu_app.measurement.meters.meter import Measured, Meter
from pmu_app.quantities.rows import Rows


class VoltageRms(Meter):
    role = Role.VOLTAGE

    def start(self) -> None:
        self._waiting, self._reports = Rows.empty(len(self.columns)), Rows.empty()

    def measure(self, block: Measured) -> Iterator[Rows]:
        ready, self._waiting = self._waiting.followed_by(self.cycle_rms(block, self.role)).split(block.reported_to_s)
        reports = self._reports.followed_by(self.report_flags(block, self.role))
        yield ready._replace(flags=reports.flags_within(ready.times, ready.times))
        self._reports = reports.since(ready.times[-1]) if len(ready.times) else reports


class CurrentRms(VoltageRms):
    role = Role.CURRENT
