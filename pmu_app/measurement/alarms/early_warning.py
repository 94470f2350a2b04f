"""The trigger of `kf-dual` in the alarms, whichever estimator is selected.

A falling trigger warns of a sag within a quarter cycle. The half-cycle RMS then confirms it, and
the event takes the trigger's onset, or the warning is withdrawn. Triggers that repeat while the
filter is held at a frequency limit warn that the frequency is beyond it.
"""

import collections
import math

import numpy as np

from estimators.kalman.onset import Onset, OnsetDetector
from estimators.kernel import Floats
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.nominal import Nominal
from pmu_app.settings.model import AlarmSettings

SAG_WARNING = "possible sag"
FREQUENCY_WARNING = "frequency is off"
# The RMS window needs a cycle to fill, and is refreshed half a cycle later at the worst.
_CONFIRMING_CYCLES = 1.6
# A level from a part of a cycle may be this far off.
_MARGIN_PU = 0.04
_REPEATS, _REPEAT_WITHIN_S = 3, 1.0


class EarlyWarning:
    def __init__(self, nominal: Nominal, sample_rate: float, phases: int, first_index: int) -> None:
        self._nominal, self._sample_rate, self._phases = nominal, sample_rate, phases
        self._index = self._detector_from = first_index
        self._detector: OnsetDetector | None = None
        self._onsets: collections.deque[Onset] = collections.deque()
        self.standing: tuple[str, ...] = ()
        self._volts: Floats = np.empty((0, phases))
        self._low_pu = 0.0

    def watch(self, volts: Floats, limits: AlarmSettings) -> None:
        first_index, self._index = self._index, self._index + len(volts)
        if not limits.early_warning or not self._nominal.voltage:
            self._detector = None
            return
        if self._detector is None:
            peak = self._nominal.voltage * math.sqrt(2)
            self._detector = OnsetDetector(self._sample_rate, self._nominal.frequency, self._phases, peak)
            self._detector_from = first_index
        kept = math.ceil((_CONFIRMING_CYCLES + 1.1) * self._sample_rate / self._nominal.frequency)
        self._volts, self._low_pu = np.concatenate([self._volts, volts[-kept:]])[-kept:], limits.sag_pu + _MARGIN_PU
        start = self._detector_from / self._sample_rate
        self._onsets += [
            onset._replace(time=onset.time + start, known_at=onset.known_at + start)
            for onset in self._detector.process(volts, limits.frequency_limits(self._nominal.frequency))
        ]

    def onset_before(self, time: float) -> float | None:
        """The onset of a voltage event that the RMS has found at `time`."""
        earliest = time - _CONFIRMING_CYCLES / self._nominal.frequency
        return next((onset.time for onset in self._onsets if onset.time >= earliest and onset.known_at < time), None)

    def settle(self, book: EventBook) -> None:
        now = self._index / self._sample_rate
        while self._onsets and self._onsets[0].known_at < now - _REPEATS * _REPEAT_WITHIN_S:
            self._onsets.popleft()
        recent = list(self._onsets)[-_REPEATS:]
        is_new = bool(recent) and now - recent[-1].known_at < _REPEAT_WITHIN_S
        if is_new and len(recent) == _REPEATS and all(onset.is_off_frequency for onset in recent):
            self.standing = () if "sag" in book.open else (FREQUENCY_WARNING,)
            return
        undecided_from = now - _CONFIRMING_CYCLES / self._nominal.frequency
        may_sag = any(onset.is_falling and onset.time >= undecided_from and self._is_low(onset) for onset in recent)
        self.standing = (SAG_WARNING,) if may_sag and "sag" not in book.open else ()

    def _is_low(self, onset: Onset) -> bool:
        """The end of a swell falls too. The level is that of the cycle before, times the wave's change since."""
        cycle = round(self._sample_rate / self._nominal.frequency)
        first = len(self._volts) - (self._index - round(onset.time * self._sample_rate))
        if not cycle <= first < len(self._volts):
            return True
        before, since = self._volts[first - cycle : first], self._volts[first : first + cycle]
        with np.errstate(invalid="ignore", divide="ignore"):
            powers = np.mean(before**2, axis=0) * np.sum(since**2, axis=0) / np.sum(before[: len(since)] ** 2, axis=0)
        return not (powers >= (self._low_pu * (self._nominal.voltage or 0.0)) ** 2).all()
