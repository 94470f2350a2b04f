"""All samples of some channels, for reading in any order."""

from typing import NamedTuple

import numpy as np

from drivers.device import Channel, DeviceInfo, Floats, Role
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.statuses import Status


class Analog(NamedTuple):
    label: str
    channel: Channel
    series: DiskSeries
    column: int


class Samples:
    def __init__(self, info: DeviceInfo, labels: tuple[str, ...] = ()) -> None:
        """Channels without a label go by their names."""
        self._info, roles = info, (Role.VOLTAGE, Role.CURRENT, Role.PPS)
        channels = info.having(*roles)
        self._roles = [role for role in roles if info.having(role)]
        labels = (*labels, *(channel.name for channel in channels[len(labels) :]))
        self.analogs: list[Analog] = []
        if channels:
            series = DiskSeries(labels, info.sample_rate, info.first_index)
            self.analogs = [Analog(labels[at], channel, series, at) for at, channel in enumerate(channels)]
        self.statuses = [Status(channel.name) for channel in info.having(Role.STATUS)]

    def add(self, first_index: int, raw: Floats) -> None:
        info = self._info
        if self.analogs:
            self.analogs[0].series.add(np.hstack([info.values(raw, role) for role in self._roles]))
        for status, column in zip(self.statuses, info.columns(Role.STATUS), strict=True):
            status.add(raw[:, column], first_index, info.sample_rate)
