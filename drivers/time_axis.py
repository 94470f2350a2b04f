"""From a device's own count, which may restart, wrap or miss a loss, to an index that follows real time.

After a silence or a jump, samples are held until they are on time again, which proves the count. If they stay late,
some were lost unseen. Those that may be stale are then dropped too, and the host's clock places the rest.
"""

import dataclasses
import math

from drivers.device import Block
from drivers.timing.arrival_line import ArrivalLine
from drivers.timing.host_clock import HostTime

_ON_TIME_S = 0.05
# What a cheap resonator's rate may change by, during a long gap.
_WANDER = 1e-4
# How long the samples must keep one pace: where the count is known to be broken, and where it may yet be right.
_SETTLED_S, _SURELY_SETTLED_S = 0.08, 0.5
_SETTLED_ARRIVALS = 3
_CATCHING_UP_S = 0.005
_MOST_HELD_S = 15.0
# No backlog takes longer to come in. Samples that go on gaining on the host's clock have another rate.
_LONGEST_CATCHING_UP_S = 2.5
_JUMPED = "The device's sample count jumped. It may have been reset."
_STAYED_LATE = "Samples were lost without the device counting them. Angles may have shifted across the gap."


@dataclasses.dataclass
class _Pace:
    """Of the held samples, since they last gained on the host's clock."""

    count: int
    time: float
    stale_blocks: int
    since: float
    kept_at: float
    arrivals: int = 0


class SampleCounter:
    def __init__(self, sample_rate: float) -> None:
        self.line = ArrivalLine(sample_rate)
        self.end_index = 0
        self._offset: int | None = None
        self._count: int | None = None
        self._held: list[Block] = []
        self._pace: _Pace | None = None
        self._heard_at = self._flowing_since = -math.inf
        self._is_interrupted = False

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def interrupt(self) -> None:
        """The next blocks come from a new connection."""
        self._held, self._pace, self._is_interrupted = [], None, True

    def place(self, blocks: list[Block], host: HostTime) -> list[Block]:
        """The blocks arrived together, the last one just now. The first that is returned has the arrival."""
        now, is_first = host.elapsed_s, self._count is None
        is_in_doubt = bool(self._held) or now - self._heard_at > _ON_TIME_S
        if not self._held or now - self._heard_at > _SURELY_SETTLED_S:
            self._flowing_since = now
        self._heard_at = now
        if is_first:
            self._offset = -blocks[0].first_index
        for block in blocks:
            skipped = 0 if self._count is None else block.first_index - self._count
            if skipped < 0 or (self._is_interrupted and not self._held and not skipped):
                self._lose_count([])
            is_in_doubt = is_in_doubt or skipped != 0
            self._held.append(block)
            self._count = block.end_index
        if self._offset is not None and (is_first or not is_in_doubt or self._is_on_time(self._offset, now)):
            return self._release(self._offset, host, "")
        return self._release_if_settled(host)

    def _lose_count(self, kept: list[Block]) -> None:
        self._offset, self._held, self._pace = None, kept, None

    def _is_on_time(self, offset: int, now: float) -> bool:
        line, end_index = self.line, self._held[-1].end_index + offset
        late_s = now - line.time_of(end_index)
        since_s = min(now, line.time_of(end_index)) - line.anchor.time
        allowed_s = _ON_TIME_S + (line.rate_error + _WANDER) * max(since_s, 0)
        if late_s < -allowed_s and self._held[self._last_run()].first_index + offset > self.end_index:
            self._lose_count(self._held[self._last_run() :])
            return False
        if late_s <= allowed_s and abs(late_s) > _ON_TIME_S and line.rate_error < 1:
            line.start_anew()
        return late_s <= allowed_s

    def _last_run(self) -> int:
        """The first of the held blocks that lead to the last without a gap."""
        held, at = self._held, len(self._held) - 1
        while at and held[at - 1].end_index == held[at].first_index:
            at -= 1
        return at

    def _release_if_settled(self, host: HostTime) -> list[Block]:
        now, count, rate, pace = host.elapsed_s, self._held[-1].end_index, self.line.rate, self._pace
        patience_s = _SETTLED_S if self._offset is None or self._is_interrupted else _SURELY_SETTLED_S
        late_s = now - pace.time - (count - pace.count) / rate if pace else 0.0
        slack_s = self.line.rate_error * min(now - pace.time, (count - pace.count) / rate) if pace else 0.0
        keeps_pace = late_s <= _ON_TIME_S + slack_s
        if pace and now - self._flowing_since > _LONGEST_CATCHING_UP_S:
            pace.count, pace.time, pace.stale_blocks = count, now, len(self._held) - 1
            return self._release_anew(pace, host)
        if not pace or late_s < -_CATCHING_UP_S - slack_s or (not keeps_pace and now - pace.kept_at > patience_s):
            while (count - self._held[0].end_index) / rate > _MOST_HELD_S:
                del self._held[0]
            self._pace = _Pace(count, now, len(self._held), now, now)
            return []
        if not keeps_pace:
            return []
        pace.kept_at, pace.arrivals = now, pace.arrivals + 1
        if late_s < 0:
            pace.count, pace.time = count, now
        if now - pace.since < patience_s or pace.arrivals < _SETTLED_ARRIVALS:
            return []
        return self._release_anew(pace, host)

    def _release_anew(self, pace: _Pace, host: HostTime) -> list[Block]:
        """Places the held samples by the host's clock."""
        del self._held[: pace.stale_blocks]
        offset = max(self.line.index_at(pace.time) - pace.count, self.end_index + 1 - self._held[0].first_index)
        self.line.start_anew()
        self.line.add(pace.count + offset, pace.count + offset, host._replace(elapsed_s=pace.time))
        warning = "" if self._is_interrupted else _JUMPED if self._offset is None else _STAYED_LATE
        return self._release(offset, host, warning)

    def _release(self, offset: int, host: HostTime, warning: str) -> list[Block]:
        placed = [block._replace(first_index=block.first_index + offset) for block in self._held]
        arrival = self.line.add(placed[self._last_run()].first_index, placed[-1].end_index, host)
        placed[0] = placed[0]._replace(warning=warning or placed[0].warning, arrival=arrival)
        self._offset, self.end_index = offset, placed[-1].end_index
        self._held, self._pace, self._is_interrupted = [], None, False
        return placed
