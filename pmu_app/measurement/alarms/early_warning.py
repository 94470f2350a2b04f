"""The trigger of `kf-dual` in the alarms, whichever estimator is selected.

A falling trigger warns of a sag within a quarter cycle. The half-cycle RMS then confirms it, and
the event takes the trigger's onset, or the warning is withdrawn. Triggers that repeat while the
filter is held at a frequency limit warn that the frequency is beyond it.

Only a live run needs those warnings, and with them a filter that never stops. An event's onset comes from a filter of
its own, which starts a fixed time before the event. So it is the same in a live run and in an analysis.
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
# The filter has settled within so many cycles.
_LEAD_CYCLES = 40


class EarlyWarning:
    def __init__(self, nominal: Nominal, sample_rate: float, phases: int, first_index: int) -> None:
        self._nominal, self._sample_rate, self._phases = nominal, sample_rate, phases
        self._index = self._detector_from = first_index
        self._detector: OnsetDetector | None = None
        self._onsets: collections.deque[Onset] = collections.deque()
        self.standing: tuple[str, ...] = ()
        self._blocks: collections.deque[tuple[int, Floats]] = collections.deque()
        """The newest samples, each block with its first index."""
        self._cycle, self._low_pu, self._band = sample_rate / nominal.frequency, 0.0, (0.0, 0.0)

    def watch(self, volts: Floats, limits: AlarmSettings, is_live: bool) -> None:
        first_index, self._index = self._index, self._index + len(volts)
        if not limits.early_warning or not self._nominal.voltage:
            self._detector = None
            self._blocks.clear()
            return
        self._low_pu, self._band = limits.sag_pu + _MARGIN_PU, limits.frequency_limits(self._nominal.frequency)
        if not self._blocks:
            self._detector_from = first_index
        self._blocks.append((first_index, volts))
        while len(self._blocks) > 1 and self._blocks[1][0] < first_index - (_LEAD_CYCLES + 2) * self._cycle:
            self._blocks.popleft()
        if is_live:
            self._detector = self._detector or self._new_detector()
            self._onsets += self._dated(self._detector.process(volts, self._band), self._detector_from)

    def onset_before(self, time: float) -> float | None:
        """The onset of a voltage event that the RMS has found at `time`."""
        if not self._blocks:
            return None
        detector, stop = self._new_detector(), math.ceil(time * self._sample_rate)
        lead = max(stop - round(_LEAD_CYCLES * self._cycle) - self._detector_from, 0)
        first = self._detector_from + lead - lead % detector.factor
        onsets = self._dated(detector.process(self._between(first, stop), self._band), first)
        earliest = time - _CONFIRMING_CYCLES / self._nominal.frequency
        return next((onset.time for onset in onsets if onset.time >= earliest and onset.known_at < time), None)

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
        cycle, first = round(self._cycle), round(onset.time * self._sample_rate)
        before, since = self._between(first - cycle, first), self._between(first, first + cycle)
        if len(before) < cycle or not len(since):
            return True
        with np.errstate(invalid="ignore", divide="ignore"):
            powers = np.mean(before**2, axis=0) * np.sum(since**2, axis=0) / np.sum(before[: len(since)] ** 2, axis=0)
        return not (powers >= (self._low_pu * (self._nominal.voltage or 0.0)) ** 2).all()

    def _new_detector(self) -> OnsetDetector:
        peak = (self._nominal.voltage or 0.0) * math.sqrt(2)
        return OnsetDetector(self._sample_rate, self._nominal.frequency, self._phases, peak)

    def _dated(self, onsets: list[Onset], first_index: int) -> list[Onset]:
        start = first_index / self._sample_rate
        return [onset._replace(time=onset.time + start, known_at=onset.known_at + start) for onset in onsets]

    def _between(self, first: int, stop: int) -> Floats:
        parts = [volts[max(first - at, 0) : max(stop - at, 0)] for at, volts in self._blocks]
        return np.concatenate([np.empty((0, self._phases)), *parts])
