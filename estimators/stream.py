"""Samples in, reports out: the part that all methods share."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from estimators.assembly import fill_reports
from estimators.decimator import Decimator, Sampling
from estimators.errors import EstimatorError, require_range
from estimators.judging.clipping import ClipDetector
from estimators.judging.comparison import new_comparison, take_estimates
from estimators.judging.reference import Reference
from estimators.judging.signal_watch import SignalWatch, flag_out_of_range, judge
from estimators.kernel import Floats, Marks, Records
from estimators.method import Estimates, JudgedMethod, Method
from estimators.reports import CLIPPED, LAST_FIELDS, QUALITY_COLUMN, Reports, report_dtype
from estimators.sample_window import Window
from estimators.short_record import SHORTEST_RECORD_CYCLES, draft_of_whole
from estimators.synchrophasor.pm_adaptation import LONG_LOOKBACK_CYCLES
from estimators.timebase import ReportGrid, Timebase

_OWN_COLUMNS = slice(QUALITY_COLUMN + 1, -len(LAST_FIELDS))
# Long inputs are taken in pieces that stay in the processor's cache.
_PIECE = 16384


class Stream:
    """Made by `estimators.create`. A report never changes, however the samples are split."""

    def __init__(
        self,
        make_method: Callable[[Sampling], Method],
        sampling: Sampling,
        *,
        skew_s: ArrayLike = 0.0,
        rails: ArrayLike = (-np.inf, np.inf),
        min_rms: float = 0.0,
        timebase: Timebase | None = None,
        first_index: int = 0,
    ) -> None:
        self._sampling = sampling
        self._method = make_method(sampling)
        self._min_rms = require_range("min_rms", min_rms, 0)
        self._skew_s = _per_channel("skew_s", skew_s, (sampling.channels,))
        self._clip_detector = ClipDetector(
            _per_channel("rails", rails, (sampling.channels, 2)),
            sampling.sample_rate / sampling.nominal_frequency,
            self._min_rms,
        )
        method, self._timebase = self._method, timebase or Timebase(sampling.sample_rate)
        self._judged = method if isinstance(method, JudgedMethod) else None
        self._watch = SignalWatch(sampling, self._min_rms)
        lookback = max(method.lookback, math.ceil(LONG_LOOKBACK_CYCLES * sampling.cycle))
        self._history = lookback + method.lookahead + 2 * self._watch.lookback + 6
        self._input = Window(sampling.channels, 0)
        decimator = Decimator(sampling, self._input, self._history)
        self._window = decimator.window
        self._first_index, self._origin = first_index, float(first_index + sampling.delay)
        self._span = (sampling.factor, method.lookback, method.lookahead)
        first_position = self._origin + method.lookback * sampling.factor
        self._grid = ReportGrid(self._timebase, sampling.report_rate, sampling.nominal_frequency, first_position)
        self._reference = Reference(method, self._input, self._window, first_index, self._grid.rate)
        self._decimators = [decimator, *self._reference.decimators]
        self._comparison = new_comparison()
        self._before_first_report: list[tuple[Floats, Marks]] | None = []
        self.dtype = report_dtype(method.extra_fields)
        self._columns = self.dtype.itemsize // 8
        self.clipped: Marks = np.empty(0, np.uint8)
        """For each sample of the last block, a bit for each channel that was clipped."""

    def process(self, block: ArrayLike) -> Reports:
        """Take (n,) or (n, channels) samples. A NaN or infinite sample counts as lost."""
        samples = as_samples(block, self._sampling.channels)
        self.clipped = clipped = self._clip_detector.process(samples)
        if len(samples) <= _PIECE:
            table = self._process_piece(samples, clipped)
        else:
            firsts = range(0, len(samples), _PIECE)
            table = np.concatenate([self._process_piece(samples[at : at + _PIECE], clipped[at:]) for at in firsts])
        if len(table):
            self._before_first_report = None
        elif self._before_first_report is not None:
            self._before_first_report.append((samples.copy(), clipped))
        return np.frombuffer(table, self.dtype)

    def finish(self) -> Reports:
        """At the end of a record too short for any report, one flagged report from a fit of the whole."""
        held, self._before_first_report, sampling = self._before_first_report or [], None, self._sampling
        count = sum(len(samples) for samples, _ in held)
        if count < math.floor(SHORTEST_RECORD_CYCLES * (sampling.sample_rate / sampling.nominal_frequency)):
            return np.empty(0, self.dtype)
        drafts = draft_of_whole(np.concatenate([samples for samples, _ in held]), sampling, self._min_rms)
        if any(clipped.any() for _, clipped in held):
            drafts["quality"] |= CLIPPED
        drafts["position"] = middle = self._first_index + (count - 1) / 2
        drafts["reference_turns"] = self._timebase.seconds(middle) * sampling.nominal_frequency % 1
        table = np.full((1, self._columns), np.nan)
        fill_reports(table, drafts, self._skew_s, sampling.sample_rate, sampling.nominal_frequency)
        return np.frombuffer(table, self.dtype)

    def _process_piece(self, samples: Floats, clipped: Marks) -> Floats:
        sampling, method, window = self._sampling, self._method, self._window
        if self._judged:
            window.history = max(self._history, window.first + window.count - self._judged.oldest_needed())
        self._input.append(samples, clipped)
        for decimator in self._decimators:
            decimator.catch_up()
        self._watch.mark(window)
        newest_centre = window.first + window.count - 1 - method.lookahead
        drafts = self._grid.take_until(self._origin + (newest_centre + 0.499) * sampling.factor)
        if drafts is None:
            return np.empty((0, self._columns))

        judge(drafts, window.marks, window.first, self._origin, self._span, sampling.cycle)
        self._reference.estimate(drafts)
        if self._grid.instants_a_report > 1:
            drafts = drafts[drafts["is_report"]]
        table = np.empty((len(drafts), self._columns))
        if self._judged and len(drafts):
            self._estimate(self._judged, drafts, table[:, _OWN_COLUMNS])
        flag_out_of_range(drafts, window.samples, sampling.cycle, sampling.nominal_frequency, method.frequency_range)
        fill_reports(table, drafts, self._skew_s, sampling.sample_rate, sampling.nominal_frequency)
        return table

    def _estimate(self, method: JudgedMethod, drafts: Records, own_columns: Floats) -> None:
        out = Estimates.blank(drafts["quality"].copy(), self._sampling.channels, own_columns.shape[1])
        method.estimate(self._window, drafts["place"].copy(), out)
        take_estimates(drafts, out.phasors, out.frequency, out.rocof, out.quality, self._comparison)
        own_columns[:] = out.extras


def as_samples(block: ArrayLike, channels: int | None = None) -> Floats:
    """The block as a contiguous float64 array of shape (n, channels)."""
    try:
        if np.iscomplexobj(block):
            raise TypeError("they are complex")
        samples = np.asarray(block, np.float64)
        if not samples.flags.carray:
            samples = np.array(samples, order="C")
    except (TypeError, ValueError) as error:
        raise EstimatorError(f"Samples must be real numbers: {error}.") from None
    if isinstance(block, np.ma.MaskedArray):
        samples = np.where(np.ma.getmaskarray(block), np.nan, samples)
    shape = samples.shape
    if samples.ndim == 1:
        samples = samples.reshape(len(samples), (channels or 1) if len(samples) == 0 else 1)
    if samples.ndim != 2 or samples.shape[1] not in ((channels,) if channels else (1, 2, 3)):
        expected = f"(n, {channels})" if channels else "(n,) or (n, 3)"
        raise EstimatorError(f"Samples must have the shape {expected}, a column for each phase, not {shape}.")
    return samples


def _per_channel(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        return np.array(np.broadcast_to(np.asarray(value, np.float64), shape), order="C")
    except (TypeError, ValueError):
        raise EstimatorError(f"{name} must be numbers that fit the shape {shape}, not {value!r}.") from None
