"""One set of channels on its way through the stream: the voltages, or the currents."""

import math
from typing import NamedTuple

import numpy as np

from estimators.decimator import Decimator, Sampling
from estimators.judging.clipping import ClipDetector
from estimators.judging.comparison import new_comparison, take_estimates
from estimators.judging.reference import Reference
from estimators.judging.signal_watch import SignalWatch, flag_out_of_range, judge
from estimators.kernel import Floats, Marks, Records, leaf
from estimators.method import Estimates, Estimator, JudgedMethod, Method
from estimators.reports import CLIPPED, GAP, NO_SIGNAL
from estimators.sample_window import Window
from estimators.short_record import draft_of_whole
from estimators.synchrophasor.pm_adaptation import LONG_LOOKBACK_CYCLES

# A voltage's frequency swings in a transient. The last good one stands in for this long, which outlasts a fault.
_HELD_CYCLES = 25


class Inputs(NamedTuple):
    skew_s: Floats
    rails: Floats
    min_rms: float


class Lane:
    def __init__(self, method: Method, sampling: Sampling, inputs: Inputs, first_index: int, instant_rate: float):
        """`method` gives the reach of a report. For a led set, it has a follower that estimates in its place."""
        self.sampling, self.inputs, self._method = sampling, inputs, method
        self._judged: Estimator | None = None
        if isinstance(method, JudgedMethod):
            self._judged = method.follower(sampling) if sampling.is_led else method
        cycle = sampling.sample_rate / sampling.nominal_frequency
        self._clip_detector = ClipDetector(inputs.rails, cycle, inputs.min_rms, sampling.is_current)
        self._watch = SignalWatch(sampling, inputs.min_rms)
        lookback = max(method.lookback, math.ceil(LONG_LOOKBACK_CYCLES * sampling.cycle))
        self._history = lookback + method.lookahead + 2 * self._watch.lookback + 6
        self._input = Window(sampling.channels, 0)
        decimator = Decimator(sampling, self._input, self._history)
        self.window = decimator.window
        self._origin = float(first_index + sampling.delay)
        self._span = (sampling.factor, method.lookback, method.lookahead)
        self.reference = Reference(method, decimator, first_index, instant_rate)
        self._decimators = [decimator, *self.reference.decimators]
        self._comparison = new_comparison()
        self._held_lead = np.array([0.0, -math.inf, _HELD_CYCLES * cycle])
        self.clipped: Marks = np.empty(0, np.uint8)
        """For each sample of the last block, a bit for each channel that was clipped."""
        self._samples: Floats = np.empty((0, sampling.channels))
        self.kept: list[tuple[Floats, Marks]] = []
        """The blocks of a record that may turn out too short for any report."""

    def begin_block(self, samples: Floats) -> None:
        self._samples, self.clipped = samples, self._clip_detector.process(samples)

    def keep_block(self) -> None:
        self.kept.append((self._samples.copy(), self.clipped))

    def take(self, piece: slice) -> None:
        """Decimates and marks this part of the block."""
        window = self.window
        if self._judged:
            window.history = max(self._history, window.first + window.count - self._judged.oldest_needed())
        self._input.append(self._samples[piece], self.clipped[piece])
        for decimator in self._decimators:
            decimator.catch_up()
        self._watch.mark(window)

    def fit(self, drafts: Records, leads: Records | None = None) -> None:
        """Flags the drafts, and gives them the reference fit. `leads` are the leading set's, for the same instants."""
        marks, first, cycle = self.window.marks, self.window.first, self.sampling.cycle
        if leads is None:
            judge(drafts, marks, first, self._origin, self._span, cycle)
        else:
            _judge_and_follow(drafts, marks, first, self._origin, self._span, cycle, leads, self._held_lead)
        self.reference.estimate(drafts)

    def estimate(self, drafts: Records, own_columns: Floats, leads: Records | None = None) -> None:
        """Puts the method's own estimates in the place of the reference's."""
        sampling = self.sampling
        if self._judged and len(drafts):
            out = Estimates.blank(drafts["quality"].copy(), sampling.channels, own_columns.shape[1])
            if leads is not None:
                _give_frequency(drafts, leads, out.frequency)
            self._judged.estimate(self.window, drafts["place"].copy(), out)
            self._judged.review(drafts, out)
            take_estimates(drafts, out.phasors, out.frequency, out.rocof, out.quality, self._comparison)
            own_columns[:] = out.extras
        if leads is None:
            nominal, reach = sampling.nominal_frequency, self._method.frequency_range
            flag_out_of_range(drafts, self.window.samples, sampling.cycle, nominal, reach)

    def fit_kept(self, frequency: float | None = None) -> Records:
        """The one draft of a short record."""
        samples, clipped = (np.concatenate(parts) for parts in zip(*self.kept, strict=True))
        drafts = draft_of_whole(samples, self.sampling, self.inputs.min_rms, frequency)
        if clipped.any():
            drafts["quality"] |= CLIPPED
        return drafts


@leaf
def _give_frequency(drafts: Records, leads: Records, frequency: Floats) -> None:
    """The method's own where that is good, and else the one of the reference fit."""
    for row in range(len(drafts)):
        frequency[row] = drafts[row].frequency if leads[row].quality else leads[row].frequency


@leaf
def _judge_and_follow(
    drafts: Records,
    marks: Marks,
    first: int,
    origin: float,
    span: tuple[int, int, int],
    cycle: float,
    leads: Records,
    held: Floats,
) -> None:
    """Gives each draft the frequency to be fitted at, or 0 if it must find its own.

    `held` has the last good frequency, its position, and for how many samples it stands in.
    """
    judge(drafts, marks, first, origin, span, cycle)
    for row in range(len(drafts)):
        draft, lead = drafts[row], leads[row]
        if not lead.quality:
            held[0], held[1] = lead.frequency, lead.position
        if lead.position - held[1] < held[2]:
            draft.frequency = held[0]
        else:
            draft.frequency = lead.frequency if lead.frequency > 0 and not lead.quality & (GAP | NO_SIGNAL) else 0.0
