"""Puts a file's rows on one uniform sample grid. Gaps and slow segments become NaN."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from drivers.captures.interpret.polynomial import through_nodes
from drivers.captures.interpret.uneven_steps import resample
from drivers.captures.record import RowRanges, side_by_side
from drivers.captures.scratch import CHUNK_ROWS
from drivers.captures.timeline import Piece, TimeAxis, Timeline
from drivers.device import Block, Floats

_POINTS = 8
_ON_GRID_SAMPLES = 1e-3


class Grid:
    def __init__(self, axis: TimeAxis, least_rate: float, rate: float | None = None) -> None:
        """Pieces slower than `least_rate` hold magnitudes, not waveforms, and are left out."""
        self._uneven = uneven = axis.uneven
        usable = [piece for piece in axis.timeline if piece.rate >= least_rate]
        self.slow_pieces = len(axis.timeline) - len(usable)
        self.runs: list[Timeline] = []
        for piece in usable:
            if self.runs and not uneven and _follows(self.runs[-1][-1], piece):
                self.runs[-1].append(piece)
            else:
                self.runs.append([piece])
        self.rate = rate or (max(uneven.usual_rate, math.ceil(2 * least_rate)) if uneven else _main_rate(usable))
        self.sample_count = self._indices(self.runs[-1]).stop
        self.gap_s = (self.sample_count - sum(len(self._indices(run)) for run in self.runs)) / self.rate
        self.is_interpolated = bool(uneven) or not all(map(self._is_on_grid, self.runs))

    def blocks(self, chunks: Iterator[Floats], channels: int) -> Generator[Block]:
        if self._uneven:
            chunks = side_by_side([chunks, (seconds[:, None] for seconds in self._uneven.seconds())])
        rows, index = RowRanges(chunks), 0
        for run in self.runs:
            indices = self._indices(run)
            for first in range(index, indices.start, CHUNK_ROWS):
                yield Block(first, np.full((min(CHUNK_ROWS, indices.start - first), channels), np.nan))
            index = max(index, indices.start)
            stop_row = run[-1].first_row + run[-1].rows
            pieces = rows.between(run[0].first_row, stop_row)
            if self._uneven:
                pieces = resample(pieces, self.rate, range(index, indices.stop))
            elif not self._is_on_grid(run):
                pieces = self._interpolate(run, pieces, index, indices.stop)
            for samples in pieces:
                yield Block(index, samples)
                index += len(samples)

    def _indices(self, run: Timeline) -> range:
        first = math.ceil(run[0].start_s * self.rate - _ON_GRID_SAMPLES)
        return range(first, math.floor(run[-1].last_s * self.rate + _ON_GRID_SAMPLES) + 1)

    def _is_on_grid(self, run: Timeline) -> bool:
        first = round(run[0].start_s * self.rate) - run[0].first_row
        return all(
            abs(time * self.rate - first - row) < _ON_GRID_SAMPLES
            for piece in run
            for time, row in (
                (piece.start_s, piece.first_row),
                (piece.last_s, piece.first_row + piece.rows - 1),
            )
        )

    def _interpolate(self, run: Timeline, chunks: Iterator[Floats], index: int, stop: int) -> Iterator[Floats]:
        first_rows, counts, starts, rates = np.array(run).T
        row, held = run[0].first_row, None
        for chunk in chunks:
            held = chunk if held is None else np.concatenate([held[-_POINTS:], chunk])
            row += len(chunk)
            numbers = np.arange(row - len(held), row)
            piece = np.searchsorted(first_rows, numbers, side="right") - 1
            times = starts[piece] + (numbers - first_rows[piece]) / rates[piece]
            ready = stop
            if row < first_rows[-1] + counts[-1]:
                ready = math.floor(times[-_POINTS // 2] * self.rate) if len(times) >= _POINTS else index
            for first in range(index, ready, CHUNK_ROWS):
                yield interpolated(times, held, np.arange(first, min(first + CHUNK_ROWS, ready)) / self.rate)
            index = max(index, ready)


def _follows(earlier: Piece, later: Piece) -> bool:
    if earlier.first_row + earlier.rows != later.first_row:
        return False
    return later.start_s - earlier.last_s < 1.5 / min(earlier.rate, later.rate)


def _main_rate(timeline: Timeline) -> float:
    """The most used of the highest rates, so that a tracking recorder keeps its usual one."""
    total = sum(piece.rows for piece in timeline)
    substantial = [piece for piece in timeline if piece.rows >= min(16, total / len(timeline))]
    highest = max(piece.rate for piece in substantial)
    return max((piece for piece in substantial if piece.rate > 0.9 * highest), key=lambda piece: piece.rows).rate


def interpolated(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """The (n, channels) values at other times, by a polynomial through the nearest eight."""
    points = min(_POINTS, len(times))
    first = np.clip(np.searchsorted(times, wanted) - points // 2, 0, len(times) - points)
    return through_nodes(times, values, wanted, [first + point for point in range(points)])
