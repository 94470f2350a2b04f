"""Samples in, reports out: the part that all methods share."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from estimators.assembly import fill_reports, with_currents
from estimators.connection import Connection
from estimators.decimator import Sampling
from estimators.drafts import DRAFT
from estimators.errors import EstimatorError, require_range
from estimators.judging.idle import new_levels
from estimators.kernel import Floats, Marks, Records
from estimators.lane import Inputs, Lane
from estimators.method import Method
from estimators.reports import GAP, LAST_FIELDS, NO_SIGNAL, QUALITY_COLUMN, Reports, report_dtype
from estimators.short_record import SHORTEST_RECORD_CYCLES
from estimators.timebase import ReportGrid, Timebase

_OWN_COLUMNS = slice(QUALITY_COLUMN + 1, -len(LAST_FIELDS))
# Long inputs are taken in pieces that stay in the processor's cache.
_PIECE = 16384
# An instant belongs to the nearest decimated sample.
_PAST_CENTRE = 0.499
_NO_RAILS = (-np.inf, np.inf)
_IN_VOLTS = ("tve_bound", "noise_rms", "rms_std")


class Stream:
    """Made by `estimators.create`. A report never changes, however the samples are split.

    The voltages lead: the currents follow their frequency, and never act on them. With no voltages, the currents
    go through the leading lane too.
    """

    def __init__(
        self,
        make_method: Callable[[Sampling], Method],
        sampling: Sampling,
        current_channels: int = 0,
        *,
        skew_s: ArrayLike = 0.0,
        rails: ArrayLike = _NO_RAILS,
        min_rms: float = 0.0,
        timebase: Timebase | None = None,
        first_index: int = 0,
        current_skew_s: ArrayLike = 0.0,
        current_rails: ArrayLike = _NO_RAILS,
        current_min_rms: float = 0.0,
        current_phases: str | None = None,
        line_to_line: bool = False,
    ) -> None:
        self._voltages = sampling.channels
        inputs = _inputs("", self._voltages, skew_s, rails, min_rms)
        currents = _inputs("current_", current_channels, current_skew_s, current_rails, current_min_rms)
        of_currents = dataclasses.replace(sampling, channels=current_channels, is_current=True)
        if not self._voltages:
            sampling, inputs = of_currents, currents
        self._sampling, self._first_index = sampling, first_index
        self._method = method = make_method(sampling)
        self._timebase = timebase or Timebase(sampling.sample_rate)
        self._origin = float(first_index + sampling.delay)
        first_position = self._origin + method.lookback * sampling.factor
        self._grid = ReportGrid(self._timebase, sampling.report_rate, sampling.nominal_frequency, first_position)
        self._lead = Lane(method, sampling, inputs, first_index, self._grid.rate)
        self._lanes = [self._lead]
        self._currents: Lane | None = None
        if current_channels:
            connection = Connection(self._voltages, current_phases or "ABC"[:current_channels], bool(line_to_line))
            if len(connection.phases) != current_channels:
                raise EstimatorError(f"current_phases is {current_phases!r}, for {current_channels} current(s).")
            self._phases = np.array(connection.phases, np.int64)
            self._mixing = connection.mixing if self._voltages else np.empty((0, 0, 0))
            self._levels = new_levels()
            led = dataclasses.replace(of_currents, is_led=True)
            self._currents = Lane(method, led, currents, first_index, self._grid.rate)
            self._lanes.append(self._currents)
        self._has_reported = False
        self._instants: list[Records] = []
        self.dtype = report_dtype(method.extra_fields, bool(current_channels))
        self._columns = report_dtype(method.extra_fields).itemsize // 8

    @property
    def clipped(self) -> Marks:
        """For each sample of the last block, a bit for each leading channel that was clipped."""
        return self._lead.clipped

    @property
    def instants(self) -> Records:
        """The drafts of the last block, with what the reference fit found. There is one about each cycle, or more."""
        if len(self._instants) == 1:
            return self._instants[0]
        return np.frombuffer(bytearray().join(part.tobytes() for part in self._instants), DRAFT)

    @property
    def reach_s(self) -> tuple[float, float]:
        """How far the samples of a report reach before and after its instant."""
        return self._in_seconds((self._method.lookback, self._method.lookahead))

    @property
    def used_s(self) -> tuple[float, float]:
        """The same for the samples that the estimate itself rests on. For a recursive filter, the first is infinite."""
        return self._in_seconds(self._method.used)

    def _in_seconds(self, reach: tuple[float, float]) -> tuple[float, float]:
        sampling = self._sampling
        before, after = (count * sampling.factor + sampling.delay for count in reach)
        return before / sampling.sample_rate, after / sampling.sample_rate

    def next_due(self, index: int) -> int:
        """The first count of samples beyond `index` with which a report, or a step between slow ones, is complete."""
        factor, lookahead = self._sampling.factor, self._method.lookahead
        needed = self._first_index + len(self._sampling.taps) + lookahead * factor
        position = self._grid.position_after(self._origin + ((index - needed) // factor + _PAST_CENTRE) * factor)
        return max(needed + math.ceil((position - self._origin) / factor - _PAST_CENTRE) * factor, index + 1)

    def process(self, block: ArrayLike | None, currents: ArrayLike | None = None) -> Reports:
        """Take (n,) or (n, channels) samples, and as many of the currents. A NaN or infinite sample counts as lost."""
        blocks, self._instants = self._checked(block, currents), []
        for lane, samples in zip(self._lanes, blocks, strict=True):
            lane.begin_block(samples)
        if len(blocks[0]) <= _PIECE:
            table = self._process_piece(slice(None))
        else:
            firsts = range(0, len(blocks[0]), _PIECE)
            table = np.concatenate([self._process_piece(slice(first, first + _PIECE)) for first in firsts])
        if not self._has_reported:
            self._has_reported = len(table) > 0
            for lane in self._lanes:
                lane.kept.clear() if self._has_reported else lane.keep_block()
        return self._as_reports(table)

    def finish(self) -> Reports:
        """At the end of a record too short for any report, one flagged report from a fit of the whole."""
        sampling, had_reported, self._has_reported = self._sampling, self._has_reported, True
        count = 0 if had_reported else sum(len(samples) for samples, _ in self._lead.kept)
        if count < math.floor(SHORTEST_RECORD_CYCLES * (sampling.sample_rate / sampling.nominal_frequency)):
            return np.empty(0, self.dtype)
        self._method.note_short_record()
        drafts = self._lead.fit_kept()
        drafts["position"] = middle = self._first_index + (count - 1) / 2
        drafts["reference_turns"] = self._timebase.seconds(middle) * sampling.nominal_frequency % 1
        currents = None
        if self._currents:
            is_known = not drafts["quality"][0] & (GAP | NO_SIGNAL)
            currents = self._currents.fit_kept(float(drafts["frequency"][0]) if is_known else None)
            currents["reference_turns"] = drafts["reference_turns"]
        return self._as_reports(self._assemble(np.full((1, self._columns), np.nan), drafts, currents))

    def _checked(self, block: ArrayLike | None, currents: ArrayLike | None) -> list[Floats]:
        """The samples for each lane."""
        if self._currents is None:
            if currents is not None:
                raise EstimatorError("This stream takes no currents. Create it with current_channels.")
            return [as_samples(block, self._voltages)]
        if currents is None:
            raise EstimatorError("This stream was created with current_channels, so each block needs its currents.")
        amps = as_samples(currents, self._currents.sampling.channels, "Currents")
        if not self._voltages:
            if block is not None and np.size(block):
                raise EstimatorError("This stream takes currents alone. Give None for the voltages.")
            return [amps, amps]
        volts = as_samples(block, self._voltages)
        if len(volts) != len(amps):
            raise EstimatorError(f"The voltages have {len(volts)} samples, and the currents {len(amps)}.")
        return [volts, amps]

    def _process_piece(self, piece: slice) -> Floats:
        lead, follower, window = self._lead, self._currents, self._lead.window
        for lane in self._lanes:
            lane.take(piece)
        newest_centre = window.first + window.count - 1 - self._method.lookahead
        drafts = self._grid.take_until(self._origin + (newest_centre + _PAST_CENTRE) * self._sampling.factor)
        if drafts is None:
            return np.empty((0, self.dtype.itemsize // 8))

        # As bytes, because NumPy copies records field by field.
        currents = np.frombuffer(bytearray(drafts.tobytes()), drafts.dtype) if follower else None
        lead.fit(drafts)
        if follower and currents is not None:
            follower.fit(currents, drafts)
        self._instants.append(drafts)
        table = np.empty((len(drafts), self._columns))
        lead.estimate(drafts, table[:, _OWN_COLUMNS])
        if follower and currents is not None:
            follower.estimate(currents, table[:, :0], drafts)
        if self._grid.instants_a_report > 1:
            kept = drafts["is_report"]
            table, drafts, currents = table[kept], drafts[kept], None if currents is None else currents[kept]
        return self._assemble(table, drafts, currents)

    def _assemble(self, table: Floats, drafts: Records, currents: Records | None) -> Floats:
        sampling = self._sampling
        fill_reports(table, drafts, self._lead.inputs.skew_s, sampling.sample_rate, sampling.nominal_frequency)
        if self._currents is None or currents is None:
            return table
        skew_s = self._currents.inputs.skew_s
        return with_currents(table, currents, drafts, skew_s, self._phases, self._mixing, self._levels)

    def _as_reports(self, table: Floats) -> Reports:
        reports = np.frombuffer(table, self.dtype)
        if not self._voltages:
            for name in self.dtype.names or ():
                if name.startswith("v") or name in _IN_VOLTS:
                    reports[name] = np.nan
        return reports


def _inputs(prefix: str, channels: int, skew_s: ArrayLike, rails: ArrayLike, min_rms: float) -> Inputs:
    return Inputs(
        _per_channel(f"{prefix}skew_s", skew_s, (channels,)),
        _per_channel(f"{prefix}rails", rails, (channels, 2)),
        require_range(f"{prefix}min_rms", min_rms, 0),
    )


def as_samples(block: ArrayLike | None, channels: int | None = None, name: str = "Samples") -> Floats:
    """The block as a contiguous float64 array of shape (n, channels)."""
    if type(block) is np.ndarray and block.shape[1:] == (channels,) and block.dtype == float and block.flags.carray:
        return block
    try:
        if block is None or np.iscomplexobj(block):
            raise TypeError("there are none" if block is None else "they are complex")
        samples = np.asarray(block, np.float64)
        if not samples.flags.carray:
            samples = np.array(samples, order="C")
    except (TypeError, ValueError) as error:
        raise EstimatorError(f"{name} must be real numbers: {error}.") from None
    if isinstance(block, np.ma.MaskedArray):
        samples = np.where(np.ma.getmaskarray(block), np.nan, samples)
    shape = samples.shape
    if samples.ndim == 1:
        samples = samples.reshape(len(samples), (channels or 1) if len(samples) == 0 else 1)
    if samples.ndim != 2 or samples.shape[1] not in ((channels,) if channels else (1, 2, 3)):
        expected = f"(n, {channels})" if channels else "(n,) or (n, 3)"
        raise EstimatorError(f"{name} must have the shape {expected}, a column for each phase, not {shape}.")
    return samples


def _per_channel(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        return np.array(np.broadcast_to(np.asarray(value, np.float64), shape), order="C")
    except (TypeError, ValueError):
        raise EstimatorError(f"{name} must be numbers that fit the shape {shape}, not {value!r}.") from None
