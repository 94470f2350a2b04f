"""Time for a source that is no hardware: a new date, and the host's clock as a scenario would meet it."""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.device import DeviceInfo, Role
from drivers.simulated.player import Player
from drivers.simulated.waveform import Waveform
from drivers.timing.arrival_line import Arrival, ArrivalLine
from drivers.timing.host_clock import HostTime
from pmu_app.measurement.clock.host import HostKnot
from pmu_app.settings.model import start_time_ns

_ARRIVALS_A_SECOND = 20


class CommonStart:
    """Gives the records of one run the same new date, so that their times stay as far apart as they were."""

    def __init__(self, earliest_ns: int | None = None) -> None:
        self.earliest_ns = earliest_ns
        """The date of the first sample that any of them has."""
        self._shift_ns: int | None = None

    def shift_ns(self, first_ns: int, start_time: str) -> int:
        """For "now" it is whole seconds, so that angles stay as they were."""
        first_ns = first_ns if self.earliest_ns is None else self.earliest_ns
        if self._shift_ns is None and start_time == "now":
            self._shift_ns = -((first_ns - time.time_ns()) // 10**9) * 10**9
        return start_time_ns(start_time) - first_ns if self._shift_ns is None else self._shift_ns


def restamped(info: DeviceInfo, player: Player, start_time: str, common: CommonStart | None = None) -> DeviceInfo:
    """For "now", the player waits until the new date of its first sample has come."""
    is_now, start_ns = start_time == "now", info.start_utc_ns or 0
    first_ns = start_ns + round((info if is_now else player.signal.info).first_index / info.sample_rate * 1e9)
    is_common = common and (common.earliest_ns is None or info.start_utc_ns)
    shift_ns = (common if common and is_common else CommonStart()).shift_ns(first_ns, start_time)
    if is_now:
        player.start_in((first_ns + shift_ns - time.time_ns()) / 1e9)
    # Records that had no dates only seem to be of the same time now.
    error_s = info.origin.time_error_s if common and info.start_utc_ns else math.inf
    origin = dataclasses.replace(info.origin, has_time_zone=True, time_error_s=error_s)
    return dataclasses.replace(info, start_utc_ns=start_ns + shift_ns, origin=origin)


def only_rates(knots: Sequence[HostKnot], info: DeviceInfo) -> list[HostKnot]:
    """A new date leaves nothing of a recording's clock but its measured rate."""
    start_s, rate = (info.start_utc_ns or 0) % 10**9 / 1e9, info.sample_rate
    return [
        HostKnot(each.sample, start_s + each.sample / rate, rate, each.frequency_scale)._replace(
            measured_rate=each.measured_rate, rate_error=each.rate_error
        )
        for each in knots
        if not info.having(Role.PPS)
    ]


def simulated_arrivals(waveform: Waveform, info: DeviceInfo) -> Iterator[Arrival]:
    """At a host whose clock keeps the scenario's true time."""
    rate = waveform.scenario.sample_rate
    line, step = ArrivalLine(rate), math.ceil(rate / _ARRIVALS_A_SECOND)
    for first in itertools.count(info.first_index, step):
        seconds = float(waveform.true_times(np.array([(first + step - 1) / rate]))[0])
        yield line.add(first, first + step, HostTime(seconds, (info.start_utc_ns or 0) + round(seconds * 1e9)))
