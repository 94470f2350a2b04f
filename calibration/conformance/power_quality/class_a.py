"""The test points of IEC 62586-2 for class A, at one nominal frequency. Each truth comes from its signal's formula."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.conformance.power_quality.instrument import Instrument, Outcome, Signal, Wave, worst_of
from calibration.conformance.results import Check
from drivers.device import Floats

_ABC = np.array([0.0, -120.0, 120.0])
# By their orders, in % and at 180°.
_DISTORTED = {3: -10.0, 7: -10.0, 11: -10.0, 15: -4.0, 19: -5.0, 23: -5.0}
_CLASS_3 = {order: 1.0 if order % 2 == 0 or order % 3 == 0 else 4.5 * 17 / order - 0.5 for order in range(2, 51)}
_CLASS_3 |= {2: 3, 3: 6, 4: 1.5, 5: 8, 7: 7, 9: 2.5, 11: 5, 13: 4.5, 15: 2, 21: 1.75}
# The limits of class A: in mHz, in % of the nominal voltage, and in % of the value.
_FREQUENCY, _VOLTAGE, _RESIDUAL, _UNBALANCE, _HARMONIC, _WINDOW = 10.0, 0.1, 0.2, 0.15, 5.0, 0.03
# Flags do not depend on the rate, and two hours take long.
_SAMPLES_A_CYCLE_FOR_FLAGS = 16
_Span = tuple[str, float, float, float]
"""The phases, the first and the last cycle, and the level."""


class ClassATests:
    def __init__(self, instrument: Instrument, nominal: int, rate: float) -> None:
        self._instrument, self._nominal, self._rate = instrument, nominal, rate
        self._volts, self._cycles = (230.0, 10) if nominal == 50 else (120.0, 12)
        self._lowest, self._highest, self._near = 0.85 * nominal, 1.15 * nominal, 50.05 if nominal == 50 else 59.95
        self.name = f"{nominal} Hz"

    def run(self) -> Iterator[Check]:
        for part in (
            self._frequency, self._magnitude, self._aggregation, self._dips, self._unbalance, self._harmonics,
            self._signalling, self._deviations, self._flags, self._rapid_changes,
        ):  # fmt: skip
            yield from part()

    def _frequency(self) -> Iterator[Check]:
        def turns(t: Floats) -> Floats:
            late = t % 10 - 5
            return self._nominal * t + (self._highest - self._nominal) * (late - late * np.abs(late) / 5)

        found = self._measure(lambda t: _three_phases(turns(t)), 123).whole("10s", "frequency")
        fine = np.linspace(0, 123, 1_230_001)
        rising = np.interp(np.arange(123 * self._nominal), turns(fine), fine)
        within = [rising[(start <= rising) & (rising < start + 10)] for start in range(2, 122, 10)]
        true = [(len(each) - 1) / np.ptp(each) for each in within]
        yield self._check("A1.1.1 Triangle", "Frequency", 1e3 * _less(found, true), "mHz", _FREQUENCY)
        for test, cases in (
            ("A1.2.1-3 Range", [(hertz, 1.0, {}) for hertz in (self._lowest, self._near, self._highest)]),
            ("A1.3.1-2 Low or distorted", [(self._near, 0.1, {}), (self._near, 1.0, _DISTORTED)]),
        ):
            errors = [self._measure(_steady(*each), 23).whole("10s", "frequency") - each[0] for each in cases]
            yield self._check(test, "Frequency", 1e3 * np.concatenate(errors), "mHz", _FREQUENCY)

    def _magnitude(self) -> Iterator[Check]:
        def wave(t: Floats) -> Floats:
            return (1 + 0.1 * np.sin(2 * np.pi * 2.3 * t))[:, None] * _steady(self._near, 1, {3: 10})(t)

        outcome = self._measure(wave, 23)
        ends, length_s = outcome.whole("200ms", "time"), self._cycles / self._near
        later = np.diff(ends)[ends[1:] > 2 + 2 * length_s]
        yield self._check("A2.1.1 No gap", "Window", 100 * (later / length_s - 1), "%", _WINDOW)
        true = self._in_windows(wave, outcome, self._near)
        yield self._of_rms("A2.1.1 No gap", [outcome.whole("200ms", "va_rms") / self._volts - _rms(true)])
        third = np.linalg.norm(np.fft.rfft(true)[:, 3 * self._cycles - 1 :][:, :3], axis=1) * 2 / true.shape[1]
        found = outcome.whole("200ms", "va_h3") / 100 * outcome.whole("200ms", "va_h1") / self._volts
        yield self._check("A6.1.1 No gap", "Harmonic", 100 * (found / third - 1), "%", _HARMONIC)
        for test, cases in (
            ("A2.2.1-3 Range", [(self._nominal, level, {}) for level in (0.1, 0.8, 1.5)]),
            ("A2.3.1-2 Slow or distorted", [(self._lowest, 0.8, {}), (self._nominal, 0.8, _DISTORTED)]),
        ):
            yield self._of_rms(test, [
                self._measure(_steady(hertz, level, more), 3).whole("200ms", "vb_rms") / self._volts
                - level * math.hypot(100, *more.values()) / 100
                for hertz, level, more in cases
            ])  # fmt: skip

    def _aggregation(self) -> Iterator[Check]:
        hertz = self._nominal - 0.01
        starts = self._measure(_steady(hertz, 0.8), 660, lead_s=30).whole("200ms", "time") - self._cycles / hertz
        misses = [np.abs(starts - tick).min(initial=np.inf) for tick in (30, 630)]
        yield self._check("A2.4.1 Restart at the tick", "Time", 1e3 * np.array(misses), "ms", 1e3 / self._nominal)
        hertz = 1.0025 * self._nominal

        def triangle(t: Floats) -> Floats:
            return (0.1 + 0.7 * np.abs(t / 60 % 2 - 1))[:, None] * _steady(hertz, 1)(t)

        outcome = self._measure(triangle, 660, lead_s=30)
        short, long = (outcome.whole(each, "va_rms") / self._volts for each in ("3s", "10min"))
        true = self._of_150_cycles(outcome, _rms(self._in_windows(triangle, outcome, hertz)))
        yield self._of_rms(
            "A2.5.1 150/180 cycles and 10 min", [_less(short, true), _less(long, [math.sqrt(0.45**2 + 0.7**2 / 12)])]
        )

    def _dips(self) -> Iterator[Check]:
        singles = [
            (kind, [("A", 0, cycles, level)], cycles, level)
            for kind, level in (("swell", 2.0), ("sag", 0.2), ("sag", 0.8))
            for cycles in (1, 1.5, 2.5, 10, 30, 150)
        ]
        in_turn: list[_Span] = [("A", 0, 6, 0.0), ("B", 2 + 1 / 3, 8 + 1 / 3, 0.0), ("C", 3 + 1 / 6, 10 + 1 / 6, 0.0)]
        raised = [(*span[:3], level) for span, level in zip(in_turn, (1.3, 1.3, 1.5), strict=True)]
        cases: dict[str, Sequence[tuple[str, Sequence[_Span], float, float]]] = {
            "A4.1.2 Dips and swells": singles,
            "A4.2.1 Phases fall in turn": [("sag", in_turn, 10 + 1 / 6, 0), ("interruption", in_turn, 6 - 19 / 6, 0)],
            "A4.3.1 Phases rise in turn": [("swell", raised, 10 + 1 / 6, 1.5)],
        }
        for test, own in cases.items():
            found = [(self._measure(self._stepped(spans), 6).of_kind(kind), *truth) for kind, spans, *truth in own]
            yield from self._of_events(test, found)
        minute = 60 * self._nominal
        sliding: list[_Span] = [("ABC", 5 * minute, 10 * minute, 0.95), ("ABC", 10 * minute, 16 * minute, 0.87)]
        wave = self._stepped([*sliding, ("A", 15 * minute, 15 * minute + 5, 0.5)])
        events = self._measure(wave, 905, alarms={"sliding_reference": True}).of_kind("sag")
        yield from self._of_events("A4.1.6 Sliding reference", [(events, 5, 0.5)])

    def _unbalance(self) -> Iterator[Check]:
        errors = []
        for levels, degrees in (((0.73, 0.8, 0.87), _ABC), ((1.52, 1.4, 1.28), _ABC), ((1, 0.9, 1), (0, -122, 118))):
            wave = functools.partial(_unbalanced, self._nominal, np.array(levels), np.array(degrees))
            phasors, outcome = np.array(levels) * np.exp(1j * np.radians(degrees)), self._measure(wave, 3)
            zero, negative, positive = np.abs(np.fft.fft(phasors))
            errors += [outcome.whole("200ms", "unbalance") - 100 * negative / positive]
            errors += [outcome.whole("200ms", "zero_unbalance") - 100 * zero / positive]
        yield self._check("A5.1.2-4 Both unbalances", "Unbalance", np.concatenate(errors), "points", _UNBALANCE)

    def _harmonics(self) -> Iterator[Check]:
        tests: dict[str, Sequence[Mapping[Any, float]]] = {
            "A6.2.1-3 Orders 2, 3 and 50": [{2: 5}, {3: 10}, {50: 1}],
            "A6.2.4-5 All orders": [{order: share * it for order, it in _CLASS_3.items()} for share in (0.1, 2)],
            "A7.2.2-4 Interharmonics": [{1.5: 5}, {7.5: 10}, {49.5: 1}],
        }
        orders = {f"va_h{at}": float(at) for at in range(2, 51)} | {f"va_ih{at}": at + 0.5 for at in range(1, 50)}
        for test, cases in tests.items():
            errors = []
            for levels in cases:
                outcome = self._measure(_steady(self._nominal, 1, levels), 7)
                # Under 1 %, the limit is a share of 1 %.
                errors += [
                    (outcome.whole("3s", name) - levels.get(at, 0)) / max(levels.get(at, 0), 1)
                    for name, at in orders.items()
                ]
            yield self._check(test, "Harmonic", 100 * np.concatenate(errors), "%", _HARMONIC)
        hertz = 1.0025 * self._nominal

        def third(t: Floats) -> Floats:
            return (0.01 * np.abs(t % 20 - 10))[:, None] * _three_phases(hertz * t, 3)

        outcome = self._measure(lambda t: _three_phases(hertz * t) + third(t), 90, lead_s=31)
        true = 100 * self._of_150_cycles(outcome, _rms(self._in_windows(third, outcome, hertz)))
        errors = [_less(outcome.whole("3s", "va_h3"), true) / np.maximum(true, 1)]
        yield self._check("A6.5.1 150/180 cycles", "Harmonic", 100 * errors[0], "%", _HARMONIC)

    def _signalling(self) -> Iterator[Check]:
        errors = []
        for carrier in (316.67, 1060, 2975):
            for percent in (1, 3, 9, 15):
                wave = _steady(self._nominal, 1, {carrier / self._nominal: percent})
                found = self._measure(wave, 3, supply={"signalling_hz": carrier}).whole("200ms", "va_signalling")
                errors.append((found - percent) / max(percent, 3))
        yield self._check("A8.2.1-3 Three carriers", "Signalling", 100 * np.concatenate(errors), "%", _HARMONIC)

    def _deviations(self) -> Iterator[Check]:
        waves, errors = [_steady(self._nominal, level) for level in (1.5, 1.0, 0.1)], []
        for run in (2 * self._cycles, 8 * self._cycles):
            waves.append(
                self._stepped([("ABC", at * run, (at + 1) * run, (1.5, 0.1)[at % 2]) for at in range(400 // run)])
            )
        for wave in waves:
            outcome = self._measure(wave, 12)
            true = _rms(self._in_windows(wave, outcome, self._nominal))
            for name, limited in (
                ("va_underdeviation", np.minimum(true, 1)),
                ("va_overdeviation", np.maximum(true, 1)),
            ):
                errors += [outcome.whole("200ms", name) / 100 - np.abs(limited - 1)]
                errors += [_less(outcome.whole("3s", name) / 100, np.abs(self._of_150_cycles(outcome, limited) - 1))]
        yield self._check("A9.1.1-5 Steady and alternating", "Deviation", 100 * np.concatenate(errors), "%", _VOLTAGE)

    def _flags(self) -> Iterator[Check]:
        """Three events of 100 ms in two hours, after a quiet start."""
        events = {1504.05: ("B", 0.7), 3304.05: ("AC", 1.2), 5704.05: ("ABC", 0.0)}
        spans = [
            (phases, (at - 2) * self._nominal, (at - 1.9) * self._nominal, level)
            for at, (phases, level) in events.items()
        ]
        rate = _SAMPLES_A_CYCLE_FOR_FLAGS * self._nominal
        outcome = self._instrument.measure(Signal(self._stepped(spans), 7231, rate, self._nominal, self._volts, 30))
        wrong = int(len(outcome.whole("2h", "va_plt")) != 1)
        for interval, length_s in (("200ms", 0.2), ("3s", 3), ("10s", 10), ("10min", 600), ("2h", 7200)):
            ends = outcome.column(interval, "time")[:, None]
            is_due = ((ends > [*events]) & (ends - length_s < np.array([*events]) + 0.1)).any(axis=1)
            wrong += int((is_due != outcome.column(interval, "flagged")).sum())
        yield self._check("A10.1.2-5 Flags in two hours", "Wrong flags", [wrong], "", 0)

    def _rapid_changes(self) -> Iterator[Check]:
        def slow(t: Floats) -> Floats:
            level = np.interp(2 * self._nominal * (t - 2), (0, 200, 300, 500), (1, 0.92, 0.92, 1))
            return level[:, None] * _steady(self._nominal, 1)(t)

        dip = self._stepped([("ABC", 0, 25, 0.93), ("ABC", 25, 75, 0.85)])
        cases: Sequence[tuple[Wave, list[str]]] = (
            (slow, []),
            (self._stepped([("ABC", 0, 25, 0.97)]), []),
            (dip, ["sag"]),
        )
        wrong = sum([each.kind for each in self._measure(wave, 10).events] != kinds for wave, kinds in cases)
        yield self._check("A13.1.1-3 No rapid change", "Wrong events", [wrong], "", 0)
        events = self._measure(self._stepped([("ABC", 0, 1000, 0.93)]), 6).events
        errors = [(it.extreme_pu - 0.07, (it.steady_change_pu or 0) + 0.07) for it in events if it.kind == "rvc"]
        yield self._check("A13.2.1 A step", "Change", 100 * np.array(errors * (len(events) == 1)), "%", _RESIDUAL)

    def _measure(self, wave: Wave, seconds: float, lead_s: float = 2.0, **settings: Any) -> Outcome:
        return self._instrument.measure(Signal(wave, seconds, self._rate, self._nominal, self._volts, lead_s, settings))

    def _stepped(self, spans: Sequence[_Span]) -> Wave:
        """The cycles count from the second second, where phase A rises through zero. A later span goes first."""

        def wave(t: Floats) -> Floats:
            cycles, levels = (t - 2) * self._nominal, np.ones((len(t), 3))
            for phases, first, last, level in spans:
                levels[np.outer((first <= cycles) & (cycles < last), [each in phases for each in "ABC"])] = level
            return levels * _three_phases(self._nominal * t)

        return wave

    def _in_windows(self, wave: Wave, outcome: Outcome, hertz: float) -> Floats:
        """Phase A in each window, at fine steps."""
        ends, length_s = outcome.whole("200ms", "time"), self._cycles / hertz
        times = ends[:, None] + 0.5 / self._rate - length_s * (1 - (np.arange(1000) + 0.5) / 1000)
        return wave(times.ravel())[:, 0].reshape(times.shape)

    def _of_150_cycles(self, outcome: Outcome, of_windows: Floats) -> Floats:
        """The RMS of the 15 windows up to the end of each such interval."""
        lasts = outcome.whole("200ms", "time").searchsorted(outcome.whole("3s", "time") - 1e-6)
        return np.array([math.sqrt(np.mean(of_windows[last - 14 : last + 1] ** 2)) for last in lasts.tolist()])

    def _of_events(self, test: str, cases: Sequence[Sequence[Any]]) -> Iterator[Check]:
        """Each has the events of its kind, which must be one, and the true cycles and level."""
        errors = np.array([
            ((it[0].duration or math.inf) * self._nominal - cycles, it[0].extreme / self._volts - level)
            if len(it) == 1 else (math.inf, math.inf)
            for it, cycles, level in cases
        ])  # fmt: skip
        yield self._check(test, "Duration", errors[:, 0], "cycles", 1)
        yield self._check(test, "Level", 100 * errors[:, 1], "%", _RESIDUAL)

    def _of_rms(self, test: str, errors: Sequence[Floats]) -> Check:
        return self._check(test, "RMS", 100 * np.concatenate(errors), "%", _VOLTAGE)

    def _check(self, test: str, quantity: str, errors: ArrayLike, unit: str, limit: float) -> Check:
        return Check("A", f"{self.name}: {test}", quantity, unit, worst_of(errors), limit)


def _three_phases(turns: Floats, order: float = 1) -> Floats:
    return np.sin(2 * np.pi * order * (turns[:, None] + _ABC / 360))


def _steady(hertz: float, level: float, more: Mapping[Any, float] | None = None) -> Wave:
    """`more` has further tones by their orders, in %."""
    parts = {1: 100, **(more or {})}
    return lambda t: np.sum([level * it / 100 * _three_phases(hertz * t, order) for order, it in parts.items()], axis=0)


def _unbalanced(hertz: float, levels: Floats, degrees: Floats, t: Floats) -> Floats:
    return levels * np.sin(2 * np.pi * hertz * t[:, None] + np.radians(degrees))


def _rms(windows: Floats) -> Floats:
    """In shares of the nominal RMS, from shares of its peak."""
    return np.sqrt(2 * np.mean(windows**2, axis=1))


def _less(found: Floats, true: ArrayLike) -> Floats:
    """A value that is missing, or one too many, is an infinite error."""
    return found - np.asarray(true, float) if len(found) == np.size(true) > 0 else np.array([math.inf])
