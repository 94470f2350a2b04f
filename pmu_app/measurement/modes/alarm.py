"""The state of the swing alarm. A limit is crossed, either way, only beyond the bound."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from pmu_app.measurement.modes.find import AMBIENT_S
from pmu_app.measurement.modes.last_minutes import WINDOW_S
from pmu_app.measurement.modes.mode import Mode, are_one, decay_of, power_of

# The alarm ends under this share of the amplitude's limit.
_RELEASE = 0.8


class Sighting(NamedTuple):
    mode: Mode
    """Its amplitudes are shares of the limit."""
    quantity: str
    """That in which it is strongest against the limit."""
    limit: float
    is_free: bool = True
    """The signal itself shows it as large, and as new or as steady in phase, which a mode that noise drives is not."""


class SwingAlarm:
    def __init__(self) -> None:
        self.is_on = False
        self._seen_until = self._last_doubt = -math.inf
        self._poorly_damped: list[Mode] = []
        self._worst: Sighting | None = None

    def is_in_doubt(self, time: float) -> bool:
        """A large swing has lately been seen whose damping was not sure."""
        return time - self._last_doubt <= AMBIENT_S

    def take_ambient(self, modes: list[Mode], time: float, least_damping: float) -> None:
        # Whether an output wants the estimate must not change the alarm.
        if self.is_in_doubt(time):
            self._poorly_damped = [each for each in modes if each.damping + each.damping_bound < least_damping]

    def judge(
        self,
        sightings: list[Sighting] | None,
        time: float,
        least_damping: float,
        large_until: Callable[[Sighting, float], tuple[float, bool]],
    ) -> tuple[float | None, float | None, Sighting | None]:
        """Gives when the alarm began and ended, if it did, and the worst swing. No sightings means none can be told.

        `large_until` says when the signal itself was last over a level at a swing's frequency, and if it still is.
        """
        is_held = False
        if self.is_on and (held := self._worst):
            own = [each.mode for each in sightings or () if are_one(each.mode, held.mode)]
            own = [max(own, key=power_of)] if own else []
            if not any(each.damping - each.damping_bound > least_damping for each in own):
                until, is_held = large_until(held, _RELEASE)
                self._seen_until = max(self._seen_until, until)
        if sightings is None and time - self._seen_until < WINDOW_S:
            return None, None, None
        if not self.is_in_doubt(time):
            self._poorly_damped = []
        possible = [each for each in sightings or () if each.mode.damping - each.mode.damping_bound < least_damping]
        sure: list[tuple[Sighting, float]] = []
        for each in possible:
            if (since := _surely_large_from(each.mode, -math.inf if self.is_on else self._seen_until)) is None:
                continue
            if each.mode.damping + each.mode.damping_bound < least_damping and each.is_free:
                sure.append((each, since))
            else:
                # Minutes know a damping that seconds leave in doubt.
                self._last_doubt = time
                sure += [
                    (each._replace(mode=_with_damping_of(each.mode, it)), since)
                    for it in self._poorly_damped
                    if are_one(each.mode, it)
                ]
        began = min(since for _, since in sure) if sure and not self.is_on else None
        worst = max((each for each, _ in sure), key=lambda each: power_of(each.mode), default=None)
        if not (self.is_on or sure):
            return None, None, None
        untils = [_large_until(each.mode) for each in possible]
        self._seen_until = max(self._seen_until, began or 0.0, *untils)
        self._worst = worst or self._worst
        self.is_on = is_held or any(until == each.mode.end for until, each in zip(untils, possible, strict=True))
        return began, None if self.is_on else self._seen_until, worst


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
