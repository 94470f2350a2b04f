"""A point's last minutes, and what a look at them finds: ring-downs, the ambient estimate, and the swing alarm's state.

A look takes up to some tenths of a second. It depends on the rows before its time alone, so any thread may make it.
"""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats
from pmu_app.measurement.modes import stretches
from pmu_app.measurement.modes.find import AMBIENT_S, Pause, find_ambient, shortest_s
from pmu_app.measurement.modes.mode import Mode, are_one, decay_of, power_of
from pmu_app.measurement.modes.model import HIGHEST_HZ
from pmu_app.measurement.modes.signals import Stretch, on_one_grid, swing_columns, unwrapped
from pmu_app.measurement.modes.unbroken import analyse
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.rows import Rows, runs_of
from pmu_app.quantities.selection import Selection

EVERY_S, WINDOW_S, AMBIENT_WINDOW_S = 5.0, 30.0, 600.0
# A signal is analysed if a line of this share of its limit stands in its last seconds, or a slow one in the window.
_LIVELY, _LAST_S, _SLOW_HZ = 0.25, 10.0, 0.3
# The alarm ends under this share of the amplitude's limit.
_RELEASE = 0.8
# With these scales a swing of 0.5 Hz, whose frequency is the slope of its angle, is as large in both.
_AMBIENT_SCALES = {"frequency": 0.01, "angle": 1.0}
# In those scales, a signal that never moves by more than this has only the rounding of its 32 bits.
_ROUNDING = 1e-3
# So soon after a disturbance, the rise of a beat looks like a swing that is not damped.
_YOUNG_S = 8.0
# Ring-downs that start within this time are of one disturbance.
_SAME_START_S = 2.0


class Limits(NamedTuple):
    amplitudes: dict[str, float]
    """By the quantities that are watched, in their units."""
    damping: float


class Sighting(NamedTuple):
    mode: Mode
    """Its amplitudes are shares of the limit."""
    quantity: str
    """That in which it is strongest against the limit."""
    limit: float


class Finding(NamedTuple):
    time: float
    began: float | None
    """These two are the times of a change of the alarm. It may both begin and end in one look."""
    ended: float | None
    worst: Sighting | None
    """The largest of the swings that are surely beyond the limits."""
    ring_downs: list[Sighting]
    """Of a disturbance that is over."""
    ambient: list[Mode] | None
    """The strongest first, if the estimate has been renewed."""


class Looks:
    def __init__(self, info: DeviceInfo) -> None:
        self.columns = swing_columns(info)
        # In ACB rotation, the negative sequence is the one that carries the voltage.
        others = [column for column in columns_of(info) if column.key == "v2_rms"]
        self.selection = Selection(info, [*self.columns.values(), *others])
        self._kept = {meter: collections.deque[tuple[Floats, Floats]]() for meter in self.selection.by_meter}
        self._thinned = {
            name: collections.deque[tuple[Floats, Floats]]() for name in _AMBIENT_SCALES if name in self.columns
        }
        self._thinned_until = dict.fromkeys(self._thinned, -math.inf)
        self._is_alarm, self._seen_until = False, -math.inf
        self._last_look = self._last_doubt = self._told_until = -math.inf
        self._ring_downs: list[Sighting] = []
        self._poorly_damped: list[Mode] = []

    def look(
        self, rows: Sequence[tuple[str, Rows]], time: float, limits: Limits, wants_ambient: bool, pause: Pause
    ) -> Finding:
        """`rows` are those that have come since the last look. They may reach beyond `time`."""
        self._keep(rows, time)
        pause()
        sightings, is_of_disturbance = self._sightings(time, limits, pause)
        ambient = None
        if time % AMBIENT_S == 0 and (wants_ambient or time - self._last_doubt <= AMBIENT_S):
            ambient = self._ambient(time, limits, pause)
        began, ended, worst = self._judge(sightings, time, limits.damping)
        ring_downs = [each for each in sightings or () if each.mode.kind == "ringdown" and each.mode.damping > 0]
        ring_downs = [
            it for it in ring_downs if it.mode.amplitude > 1 and it.mode.start > self._told_until
        ] * is_of_disturbance
        is_same = (
            ring_downs
            and self._ring_downs
            and abs(ring_downs[0].mode.start - self._ring_downs[0].mode.start) < _SAME_START_S
        )
        over, self._ring_downs, self._last_look = [] if is_same else self._ring_downs, ring_downs, time
        self._told_until = over[0].mode.start + _SAME_START_S if over else self._told_until
        return Finding(time, began, ended, worst, over, ambient)

    def unfinished(self) -> list[Sighting]:
        """The ring-downs that are still being followed."""
        return self._ring_downs

    def _keep(self, rows: Sequence[tuple[str, Rows]], time: float) -> None:
        joined = [
            (meter, Rows.empty().followed_by(*(it for name, it in rows if name == meter))) for meter in self._kept
        ]
        for meter, good, _ in self.selection.of((meter, own) for meter, own in joined if len(own.times)):
            self._kept[meter].append((good.times, good.values.astype(np.float32)))
        for name in self._thinned:
            self._thin(name, time)
        for parts, seconds in ((self._kept, WINDOW_S), (self._thinned, AMBIENT_WINDOW_S)):
            for kept in parts.values():
                while kept and kept[0][0][-1] < time - seconds - 1:
                    kept.popleft()

    def _thin(self, name: str, time: float) -> None:
        """The ambient estimate needs minutes, but only the means of about ten in a second."""
        times, values = self._signal(name, self._thinned_until[name], time)
        if len(times) > 1:
            step = float(np.median(np.diff(times)))
            size = max(int(0.1 / step + 0.01), 1)
            times, values = (each[: len(each) // size * size].reshape(-1, size) for each in (times, values))
            if len(times):
                is_whole = np.ptp(times, axis=1) < size * step
                self._thinned[name].append((times.mean(axis=1), np.where(is_whole, values.mean(axis=1), np.nan)))
                self._thinned_until[name] = times[-1, -1] + step / 2

    def _signal(self, name: str, start: float, end: float) -> tuple[Floats, Floats]:
        column = self.columns[name]
        meter = column.quantity.meter
        keys, parts = [each.key for each in self.selection.by_meter[meter]], []
        for times, values in reversed(self._kept[meter]):
            if times[-1] < start - 1e-6:
                break
            rows = slice(*times.searchsorted([start - 1e-6, end - 1e-6]))
            own = values[rows, keys.index(column.key)]
            parts.append((times[rows], np.maximum(own, values[rows, -1]) if column.key == "v1_rms" else own))
        times, values = (np.concatenate([np.empty(0), *(part[at] for part in reversed(parts))]) for at in range(2))
        return times, unwrapped(values) if name == "angle" else values

    def _stretch(self, scales: dict[str, float], start: float, end: float) -> Stretch:
        stretch = on_one_grid([self._signal(name, start, end) for name in scales])
        return stretch._replace(values=stretch.values / np.array(list(scales.values())))

    def _sightings(self, time: float, limits: Limits, pause: Pause) -> tuple[list[Sighting] | None, bool]:
        """Of the last unbroken part, and whether a disturbance began it. None where it cannot be told yet."""
        scales = {}
        for name in (each for each in self.columns if each in limits.amplitudes):
            times, values = self._signal(name, time - WINDOW_S, time)
            is_known, limit = np.isfinite(values), limits.amplitudes[name]
            is_there = is_known[times > time - _LAST_S].any() and _is_lively(times[is_known], values[is_known] / limit)
            if is_there and not (name in ("v1_rms", "p") and _is_switched(values / limit)):
                scales[name] = limit
        if not scales or (stretch := self._stretch(scales, time - WINDOW_S, time)).rate < 1:
            return [], False
        pause()
        is_used, whole, is_broken = stretches.prepared(stretch.values, stretch.rate)
        times, parts = stretch.times, runs_of(~is_broken, shortest_s(stretch.rate) * stretch.rate)
        if not parts or times[parts[-1].stop - 1] < self._last_look:
            return None, False
        part = parts[-1]
        is_lively = np.array([_is_lively(times[part], each) for each in whole[part].T])
        names = np.array(list(scales))[is_used][is_lively].tolist()
        modes = analyse(whole[part, is_lively], stretch.rate, float(times[part.start]), pause)[0] if names else []
        last = times[part] > times[part][-1] - _LAST_S
        line = max(_largest_line(times[part][last], each, _LAST_S, 1.1 * HIGHEST_HZ) for each in whole[part][last].T)
        is_young = part.start > 0 and part.stop - part.start < _YOUNG_S * stretch.rate and time % EVERY_S == 0
        # A swing that is plainly there, and that no mode explains, must not end an alarm.
        if (is_young and modes) or (
            line > 1 and all(max(it.amplitude, it.final_amplitude) < line / 1.5 for it in modes)
        ):
            return None, False
        strongest = [names[int(np.argmax(np.abs(mode.shape)))] for mode in modes]
        return [Sighting(mode, name, scales[name]) for mode, name in zip(modes, strongest, strict=True)], part.start > 0

    def _ambient(self, time: float, limits: Limits, pause: Pause) -> list[Mode]:
        signals = []
        for name, parts in self._thinned.items():
            times, values = (np.concatenate([np.empty(0), *(part[at] for part in parts)]) for at in range(2))
            signals.append((times, (unwrapped(values) if name == "angle" else values) / _AMBIENT_SCALES[name]))
        start_s, rate, values = on_one_grid(signals)
        values = values[:, np.fmax.reduce(np.abs(np.diff(values, axis=0)), initial=0) > _ROUNDING]
        modes = find_ambient(values, rate, start_s, pause) if values.size else []
        # Whether an output wants the estimate must not change the alarm.
        is_needed = time - self._last_doubt <= AMBIENT_S
        self._poorly_damped = [each for each in modes if each.damping + each.damping_bound < limits.damping] * is_needed
        return modes

    def _judge(
        self, sightings: list[Sighting] | None, time: float, least_damping: float
    ) -> tuple[float | None, float | None, Sighting | None]:
        """A limit is crossed, either way, only beyond the bound."""
        if sightings is None and time - self._seen_until < WINDOW_S:
            return None, None, None
        if time - self._last_doubt > AMBIENT_S:
            self._poorly_damped = []
        possible = [each for each in sightings or () if each.mode.damping - each.mode.damping_bound < least_damping]
        sure: list[tuple[Sighting, float]] = []
        for each in possible:
            if (since := _surely_large_from(each.mode, -math.inf if self._is_alarm else self._seen_until)) is None:
                continue
            if each.mode.damping + each.mode.damping_bound < least_damping:
                sure.append((each, since))
            else:
                # Minutes know a damping that seconds leave in doubt.
                self._last_doubt = time
                sure += [
                    (each._replace(mode=_with_damping_of(each.mode, it)), since)
                    for it in self._poorly_damped
                    if are_one(each.mode, it)
                ]
        began = min(since for _, since in sure) if sure and not self._is_alarm else None
        worst = max((each for each, _ in sure), key=lambda each: power_of(each.mode), default=None)
        if not (self._is_alarm or sure):
            return None, None, None
        untils = [_large_until(each.mode) for each in possible]
        self._seen_until = max(self._seen_until, began or 0.0, *untils)
        self._is_alarm = any(until == each.mode.end for until, each in zip(untils, possible, strict=True))
        return began, None if self._is_alarm else self._seen_until, worst


def _is_lively(times: Floats, values: Floats) -> bool:
    """A quick test of a signal in shares of its limit, which spares a quiet grid the analysis."""
    if len(times) < 8 or np.ptp(values) < 4 * _LIVELY:
        return False
    return any(
        _largest_line(times, values, *each) > _LIVELY for each in ((_LAST_S, 1.1 * HIGHEST_HZ), (WINDOW_S, _SLOW_HZ))
    )


def _largest_line(times: Floats, values: Floats, seconds: float, highest_hz: float) -> float:
    """The amplitude of the strongest sine in the last seconds."""
    length = min(seconds, times[-1] - times[0])
    even = np.interp(times[-1] - length * np.linspace(1, 0, 512), times, values)
    even -= np.linspace(even[:64].mean(), even[-64:].mean(), 512) * 8 / 7
    lines = np.abs(np.fft.rfft(even - even.mean(), 1024))[3 : math.ceil(2 * highest_hz * length) + 1] / 256
    return float(lines.max(initial=0))


def _is_switched(values: Floats) -> bool:
    """It steps again and again while it is flagged, as in repeated sags, which have their own alarm."""
    gaps = [each for each in runs_of(np.isnan(values)) if each.start >= 2 and each.stop < len(values) - 1]
    steps = [
        abs(values[it.stop] - values[it.start - 1])
        - 3 * (it.stop - it.start + 1) * abs(values[it.start - 1] - values[it.start - 2])
        for it in gaps
    ]
    return sum(each > 1 for each in steps) >= 3


def _with_damping_of(mode: Mode, other: Mode) -> Mode:
    return dataclasses.replace(mode, damping=other.damping, damping_bound=other.damping_bound, kind="ambient")


def _surely_large_from(mode: Mode, earliest: float) -> float | None:
    """The first time from `earliest` on at which it is surely over its limit, if there is any."""
    first, last = mode.amplitude - mode.amplitude_bound, mode.final_amplitude - mode.final_amplitude_bound
    since, decay = max(mode.start, earliest), decay_of(mode) * (mode.kind != "ambient")
    if since < mode.end and first * math.exp(-decay * (since - mode.start)) > 1 and (decay > 0 or last > 1):
        return since
    if since < mode.end and last > 1:
        return max(since, mode.end + math.log(last) / decay) if decay < 0 else since
    return None


def _large_until(mode: Mode) -> float:
    """The last time at which it may be over the level of release."""
    if mode.final_amplitude + mode.final_amplitude_bound > _RELEASE:
        return mode.end
    if mode.amplitude < _RELEASE or decay_of(mode) <= 0:
        return -math.inf
    return mode.start + math.log(mode.amplitude / _RELEASE) / decay_of(mode)
