"""When each row of a file was sampled: straight pieces, from a stated rate or fitted to timestamps."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.device import Floats

MOST_PIECES = 100_000


class TimingError(ValueError):
    """Timestamps that cannot be used. The message completes "the timestamps …"."""


class Piece(NamedTuple):
    first_row: int
    rows: int
    start_s: float
    rate: float

    @property
    def last_s(self) -> float:
        return self.start_s + (self.rows - 1) / self.rate


Timeline = list[Piece]


def uniform(rows: int, rate: float) -> Timeline:
    return [Piece(0, rows, 0.0, rate)] if rows else []


def row_count(timeline: Timeline) -> int:
    return timeline[-1].first_row + timeline[-1].rows if timeline else 0


@dataclass
class _Line:
    """A least-squares line through the stamps of consecutive rows."""

    first_row: int
    rows: int
    mean_s: float
    step_s: float

    def at(self, row: float) -> float:
        return self.mean_s + (row - self.first_row - (self.rows - 1) / 2) * self.step_s

    def spread(self) -> float:
        return self.rows * (self.rows**2 - 1) / 12

    def joined(self, later: "_Line", tolerance: float) -> "_Line | None":
        rows = self.rows + later.rows
        between = self.rows * later.rows / 2 * (later.mean_s - self.mean_s)
        line = _Line(self.first_row, rows, self.mean_s + (later.mean_s - self.mean_s) * later.rows / rows, 0.0)
        line.step_s = (self.spread() * self.step_s + later.spread() * later.step_s + between) / line.spread()
        ends = [(part, row) for part in (self, later) for row in (part.first_row, part.first_row + part.rows - 1)]
        return line if all(abs(line.at(row) - part.at(row)) <= tolerance / 2 for part, row in ends) else None


def fit_timestamps(chunks: Iterable[Floats], resolution_s: float = 0.0) -> Timeline:
    """Sees through rounding and jitter, and keeps real gaps and changes of rate."""
    lines: list[_Line] = []
    row, previous, tolerance = 0, -math.inf, 0.0
    for stamps in chunks:
        if not len(stamps):
            continue
        steps = np.diff(stamps, prepend=previous)
        if not np.isfinite(stamps).all():
            raise TimingError(f"are missing at data row {row + int(np.argmin(np.isfinite(stamps))) + 1}")
        if (steps < 0).any():
            raise TimingError(f"go backwards at data row {row + int(np.argmax(steps < 0)) + 1}")
        if len(stamps) > 16 or not lines:
            tolerance = 1.5 * max(resolution_s, _rounding(steps[1:]))
        for first, stop in _straight_spans(stamps, tolerance):
            line = _fit_line(stamps[first:stop], row + first)
            merged = lines[-1].joined(line, tolerance) if lines else None
            if merged:
                lines[-1] = merged
            else:
                lines.append(line)
        if len(lines) > MOST_PIECES:
            raise TimingError(f"are irregular: they have over {MOST_PIECES} gaps or changes of rate")
        row, previous = row + len(stamps), stamps[-1]
    return _as_timeline(lines, tolerance)


def _as_timeline(lines: list[_Line], tolerance: float) -> Timeline:
    if not lines:
        return []
    longest = max(lines, key=lambda line: line.rows)
    if not 1e-12 < longest.step_s < 1e12:
        raise TimingError("do not advance")
    if len(lines) == 1 and tolerance > 0.02 * longest.rows * longest.step_s:
        raise TimingError("are rounded too coarsely to give the sample rate")
    timeline = []
    for line in lines:
        # A piece that agrees with the longest one takes its better known rate.
        agrees = abs(line.step_s - longest.step_s) * (line.rows - 1) <= tolerance or line.step_s <= 0
        rate = 1 / (longest.step_s if agrees else line.step_s)
        if abs(rate - round(rate)) < min(2e-6, tolerance / (longest.rows * longest.step_s)) * rate:
            rate = float(round(rate))
        timeline.append(Piece(line.first_row, line.rows, line.mean_s - (line.rows - 1) / 2 / rate, rate))
    return [piece._replace(start_s=piece.start_s - timeline[0].start_s) for piece in timeline]


def _rounding(steps: Floats) -> float:
    """The size of the stamps' rounding or jitter."""
    positive = steps[steps > 0]
    if len(positive) < 2:
        return float(positive.sum())
    typical = float(np.median(positive))
    if len(positive) < 0.99 * len(steps):
        return typical
    changes = np.abs(np.diff(steps))
    small = changes[changes < 0.6 * typical]
    # Steps that vary by half or more are rounding where they are common, and gaps where they are rare.
    if len(small) < 0.9 * len(changes):
        return float(np.percentile(changes, 95))
    return max(float(small.max()), 1e-6 * typical)


def _straight_spans(stamps: Floats, tolerance: float) -> list[tuple[int, int]]:
    """Split at gaps, then wherever the stamps leave the chord by more than the tolerance."""
    steps = np.diff(stamps)
    edges = [0, len(stamps)]
    if len(steps) >= 3:
        local = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 3, "reflect"), 7), axis=1)
        edges[1:1] = (np.flatnonzero(steps > 1.5 * local + tolerance) + 1).tolist()
    pending = list(itertools.pairwise(edges))[::-1]
    spans = []
    while pending:
        first, stop = pending.pop()
        distance = np.abs(stamps[first:stop] - np.linspace(stamps[first], stamps[stop - 1], stop - first))
        if stop - first <= 2 or distance.max() <= tolerance:
            spans.append((first, stop))
        else:
            split = min(first + int(np.argmax(distance)) + 1, stop - 1)
            pending += [(split, stop), (first, split)]
    return spans


def _fit_line(stamps: Floats, first_row: int) -> _Line:
    line = _Line(first_row, len(stamps), float(stamps.mean()), 0.0)
    if len(stamps) > 1:
        line.step_s = float((np.arange(len(stamps)) - (len(stamps) - 1) / 2) @ (stamps - line.mean_s)) / line.spread()
    return line
