"""What a column of timestamps means. The waveform is the judge.

Uneven stamps may be even samples with rounding or jitter, or the true steps of a solver. The reading
under which the samples lie on a smooth wave is the right one.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from drivers.captures.interpret.stamp_lines import TooManyPieces, as_seconds, coarsest_digit, fit_timestamps
from drivers.captures.interpret.waves import HIGHEST_FREQUENCY, spectral_peaks, tidy
from drivers.captures.timeline import MOST_PIECES, Chunks, Piece, TimeAxis, Timeline, TimingError, Uneven
from drivers.device import Floats
from drivers.sines import fitted, sine_model

_JUDGED_ROWS = 50_000
_JUDGED_WINDOWS = 12
_LONGEST_JITTER_S = 0.1
_SHORT_PIECE_ROWS = 8
# A quarter of a cycle, beyond which nothing can be interpolated.
_LONGEST_STEP_S = 0.005


def axis_from_stamps(
    stamps: Chunks, unit_s: float, values: Floats, given_rate: float | None, least_error_s: float = 0.0
) -> TimeAxis:
    """`values` are the first rows of the channels."""
    raw = _head(stamps, min(len(values), _JUDGED_ROWS))
    stated = np.concatenate([np.empty(0), *as_seconds([raw], unit_s)])
    judge = _Judge(values[: len(stated)], stated)
    try:
        fitted = _row_times(fit_timestamps([raw], unit_s, least_error_s))
    except TimingError:
        fitted = judge.even
    digit_s = max(coarsest_digit(raw) * unit_s, least_error_s)
    # Stamps that stray so far are believed, unless the wave speaks against them.
    strays = np.abs(stated - fitted).max(initial=0) > max(2 * digit_s, 0.5 * judge.step_s)
    if judge.prefers(stated, fitted) or (strays and not judge.prefers(fitted, stated)):
        return _uneven_axis(stamps, unit_s, stated)
    jitter_s = float(np.ptp(stated - judge.even)) if len(stated) else 0.0
    # One odd step is believed, unless the digits can explain it. What goes on and on may be the clock's own fault.
    odd_steps = np.count_nonzero(np.abs(np.diff(fitted - judge.even)) > 0.25 * judge.step_s)
    if odd_steps > (jitter_s > 1.5 * digit_s) and jitter_s < _LONGEST_JITTER_S and judge.prefers(judge.even, fitted):
        timeline = fit_timestamps(stamps(), unit_s, 2 * jitter_s, given_rate)
        return TimeAxis(timeline, f"The stamps scatter by {jitter_s * 1e3:.2g} ms, but the wave shows even samples.")
    try:
        timeline = fit_timestamps(stamps(), unit_s, least_error_s, given_rate)
    except TooManyPieces:
        return _uneven_axis(stamps, unit_s, stated)
    if _has_odd_steps(timeline) and not judge.prefers(fitted, stated):
        return _uneven_axis(stamps, unit_s, stated)
    if any(piece.rate == given_rate for piece in timeline):
        return TimeAxis(timeline, f"The stamps fit the rate of {given_rate:.7g} S/s, which is used.")
    pieces = "one line" if len(timeline) == 1 else f"{len(timeline)} lines, between gaps, shifts or changes of rate"
    return TimeAxis(timeline, f"The stamps lie on {pieces}.")


class _Judge:
    def __init__(self, values: Floats, stated: Floats) -> None:
        rows = np.arange(len(stated))
        self.even, self.step_s = stated, 0.0
        self._wave: Floats | None = None
        if len(stated) < 16 or not stated[-1] > 0:
            return
        self.even = np.polyval(line := np.polyfit(rows, stated, 1), rows)
        self.step_s = float(line[0])
        values = tidy(values[:, :32])
        regular = np.linspace(0, stated[-1], len(stated))
        # The frequency shows either by the stamps or by the rows.
        peaks, shares = spectral_peaks(
            np.column_stack([*(np.interp(regular, stated, column) for column in values.T), values])
        )
        shares *= peaks * len(stated) / stated[-1] < HIGHEST_FREQUENCY
        if shares.max() > 0.2:
            self._wave = values[:, np.argmax(shares) % values.shape[1]]
            self._cycle_rows = 1 / float(peaks[np.argmax(shares)])
            self._frequency = (len(stated) - 1) / stated[-1] / self._cycle_rows

    def prefers(self, one: Floats, other: Floats) -> bool:
        """True if the samples are plainly smoother against the first of two time axes."""
        if self._wave is None:
            return False
        length = min(len(one), max(24, round(2 * self._cycle_rows)))
        starts = {*range(0, len(one) - length, length // 2), len(one) - length}
        windows = [slice(first, first + length, max(1, length // 512)) for first in sorted(starts)]
        difference = one - other

        def bend(window: slice) -> float:
            part = difference[window]
            return float(np.std(part - np.linspace(part[0], part[-1], len(part))))

        # Under a hundredth of a degree, the choice does not matter.
        bends = np.array([bend(window) for window in windows]) * 2 * math.pi * self._frequency
        telling = [windows[at] for at in np.argsort(-bends)[:_JUDGED_WINDOWS] if bends[at] > max(2e-4, bends.max() / 3)]
        votes = [self._misfit(one[w], self._wave[w]) < 0.5 * self._misfit(other[w], self._wave[w]) for w in telling]
        return sum(votes) > len(votes) / 2

    def _misfit(self, times: Floats, wave: Floats) -> float:
        angles = 2 * math.pi * self._frequency * (times - times.mean())
        orders = [order for order in (1, 3, 5, 7) if order == 1 or 3 * order < self._cycle_rows]
        # The slopes take up an error in the frequency.
        slopes = [sine_model(angles)[:, :2] * angles[:, None] ** power for power in (1, 2)]
        return fitted(np.hstack([sine_model(angles, orders), *slopes]), wave)[1]


def _head(stamps: Chunks, count: int) -> Floats:
    head = np.empty(0)
    for chunk in stamps():
        if len(head := np.concatenate([head, chunk])) >= count:
            break
    return head[:count]


def _row_times(timeline: Timeline) -> Floats:
    return np.concatenate([np.empty(0), *(piece.start_s + np.arange(piece.rows) / piece.rate for piece in timeline)])


def _has_odd_steps(timeline: Timeline) -> bool:
    """Steps that neither lost rows nor a change of rate can explain."""
    main_rate = max(timeline, key=lambda piece: piece.rows).rate if timeline else 0.0
    periods = [main_rate / piece.rate for piece in timeline if 1 < piece.rows < _SHORT_PIECE_ROWS]
    return any(period < 10 and abs(period - max(round(period), 1)) > 0.1 for period in periods) or any(
        later.start_s - earlier.last_s < 0.5 / max(earlier.rate, later.rate)
        for earlier, later in itertools.pairwise(timeline)
    )


def _uneven_axis(stamps: Chunks, unit_s: float, head: Floats) -> TimeAxis:
    def seconds() -> Iterator[Floats]:
        return as_seconds(stamps(), unit_s)

    ends: list[tuple[int, float, float]] = []
    # How much time is spent in steps of each size, in twentieths of a decade from a picosecond.
    spent, rows, last, shortest, longest = np.zeros(300), 0, 0.0, math.inf, 0.0
    for chunk in seconds():
        steps = np.diff(chunk, prepend=last)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 8), 17)
        neighbours = np.maximum(around[:, :8].max(axis=1), around[:, 9:].max(axis=1))
        is_gap = (steps > _LONGEST_STEP_S) | (steps > 3 * np.maximum(neighbours, np.percentile(steps, 95)))
        ends += [(rows + int(at), float(chunk[at] - steps[at]), float(chunk[at])) for at in np.flatnonzero(is_gap)]
        if len(ends) > MOST_PIECES:
            raise TimingError(f"are irregular: they have over {MOST_PIECES} gaps")
        if len(real := steps[~is_gap & (steps > 1e-12)]):
            spent += np.bincount((20 * np.log10(real) + 240).astype(int), real, len(spent))
            shortest, longest = min(shortest, float(real.min())), max(longest, float(real.max()))
        rows, last = rows + len(chunk), float(chunk[-1])
    edges = [(0, 0.0, 0.0), *ends, (rows, last, last)]
    timeline = [
        Piece(first, stop - first, start_s, (stop - first - 1) / (last_s - start_s))
        for (first, _, start_s), (stop, last_s, _) in itertools.pairwise(edges)
        if last_s > start_s and stop > first + 1
    ]
    if not timeline:
        raise TimingError("are too far apart for a waveform")
    usual_s = 10 ** ((int(np.searchsorted(np.cumsum(spent), spent.sum() / 2)) - 240) / 20)
    why = f"The steps really vary, from {shortest * 1e6:.3g} to {longest * 1e6:.4g} µs, as a solver's do."
    multiples = np.diff(head) / shortest
    may_be_lost = bool(1.5 < multiples.max() < 20 and (np.abs(multiples - np.rint(multiples)) < 0.02).all())
    doubt = "Every step is a multiple of the shortest. If rows were lost, the resampling has filled them in."
    return TimeAxis(timeline, why, Uneven(seconds, float(f"{1 / usual_s:.2g}")), doubt * may_be_lost)
