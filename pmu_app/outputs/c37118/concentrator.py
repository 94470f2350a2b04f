"""The points of a run as several PMUs in one frame."""

import dataclasses
import math
import time
from collections.abc import Sequence

from drivers.c37118.frames import Kind
from pmu_app.measurement.measurement import Measurement
from pmu_app.measurement.update import Update
from pmu_app.outputs.c37118.encoder import Encoder, configuration_of
from pmu_app.outputs.c37118.frames import Frame, Layout, Stamp

# The first point that goes on gives the time. Reports that are further from it than this belong to no frame.
_REACH_S = 60.0
_MOST_WAITING = 20_000


class Concentrator:
    """A frame leaves when every point has given its part, or live after the wait for late data."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self.encoders = [Encoder(each) for each in measurements]
        first = measurements[0]
        self._wait_s = first.settings.wait_s if first.info.paced else math.inf
        self._waiting: dict[int, tuple[float, dict[int, Frame]]] = {}
        """By their number since 1970: when the first part came, and the parts."""
        self._reached = dict.fromkeys(range(len(measurements)), -math.inf)
        self._sent = -math.inf
        self.layouts = self._make_layouts()

    def configuration(self, kind: Kind) -> Frame:
        return configuration_of(self.encoders, self.layouts, kind)

    def take(self, place: int, update: Update | None) -> tuple[bool, list[Frame]]:
        """Whether the layout has changed, and the frames that are complete. Without an update, that point has ended."""
        if update is None:
            self._reached.pop(place, None)
            return False, self._complete()
        if is_relaid := self.encoders[place].take_settings(update):
            old, self.layouts = self.layouts, self._make_layouts()
            if old[0].data_rate != self.layouts[0].data_rate:
                self._waiting, self._sent, self._reached = {}, -math.inf, dict.fromkeys(self._reached, -math.inf)
        frames = self.encoders[place].data_frames(update)
        if len(self.encoders) == 1:
            return is_relaid, frames
        for frame in frames:
            self._keep(place, frame)
        return is_relaid, self._complete()

    @property
    def _rate(self) -> float:
        return rate if (rate := self.layouts[0].data_rate) > 0 else -1 / rate

    def _make_layouts(self) -> list[Layout]:
        """The ID codes count up from the stream's. The rate is the highest at which all have reports."""
        layouts = [each.layout for each in self.encoders]
        rates = [each.data_rate for each in layouts]
        rate = math.gcd(*rates) if min(rates) > 0 else -math.lcm(*(each for each in rates if each < 0))
        return [
            dataclasses.replace(each, id_code=(layouts[0].id_code + at - 1) % 65_534 + 1, data_rate=rate)
            for at, each in enumerate(layouts)
        ]

    def _keep(self, place: int, frame: Frame) -> None:
        exact, leader = frame.stamp.utc_ns / 1e9 * self._rate, next(iter(self._reached), place)
        self._reached[place], number = exact + 1e-3, round(exact)
        if place == leader and number < self._sent - self._rate:
            # Its clock was set back.
            self._waiting, self._sent = {}, -math.inf
        is_astray = (
            math.isfinite(self._wait_s + self._reached[leader])
            and abs(exact - self._reached[leader]) > _REACH_S * self._rate
        )
        if abs(exact - number) < 1e-3 and number > self._sent and not is_astray:
            self._waiting.setdefault(number, (time.monotonic(), {}))[1][place] = frame

    def _complete(self) -> list[Frame]:
        whole_to, now, frames = min(self._reached.values(), default=math.inf), time.monotonic(), []
        for number in sorted(self._waiting):
            if (
                number > whole_to
                and now - self._waiting[number][0] < self._wait_s
                and len(self._waiting) < _MOST_WAITING
            ):
                break
            frames.append(self._joined(self._waiting.pop(number)[1]))
            self._sent = number
        return frames

    def _joined(self, parts: dict[int, Frame]) -> Frame:
        """The frame has the best of their time qualities. Each PMU's own STAT tells of its clock."""
        stamp: Stamp = min((each.stamp for each in parts.values()), key=lambda stamp: stamp.time_quality & 0xF)
        pairs = [
            parts[at][3:] if at in parts else (each.absent_payload(),) * 2 for at, each in enumerate(self.encoders)
        ]
        return Frame(Kind.DATA, self.layouts[0].id_code, stamp, *map(b"".join, zip(*pairs, strict=True)))
