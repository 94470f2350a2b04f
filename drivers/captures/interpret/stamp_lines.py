"""Straight pieces through timestamps: rounding and jitter go, while gaps, shifts and changes of rate stay."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.captures.timeline import MOST_PIECES, Piece, Timeline, TimingError
from drivers.device import Floats

# Stamps that are off by 0.1 % are common, and a user who gives a rate knows better.
_FITTING_RATE = 1e-3
# A twentieth of a degree. Loggers that stamp each block anew shift by as much.
_NEGLIGIBLE_SHIFT_S = 3e-6


class TooManyPieces(TimingError):
    pass


@dataclass
class _Line:
    """A least-squares line through the stamps of consecutive rows. Finer stamps weigh more."""

    first_row: int
    rows: int
    mean_row: float
    mean_s: float
    step_s: float
    weight: float
    spread: float
    end_tolerances: tuple[float, float]

    @property
    def tolerance(self) -> float:
        return math.sqrt(self.rows / self.weight)

    def at(self, row: float) -> float:
        return self.mean_s + (row - self.mean_row) * self.step_s

    def joined(self, later: "_Line") -> "_Line | None":
        weight = self.weight + later.weight
        share, apart, elapsed = later.weight / weight, later.mean_row - self.mean_row, later.mean_s - self.mean_s
        lever = self.weight * share * apart
        spread = self.spread + later.spread + lever * apart
        line = _Line(
            self.first_row, self.rows + later.rows, self.mean_row + share * apart, self.mean_s + share * elapsed,
            (self.spread * self.step_s + later.spread * later.step_s + lever * elapsed) / spread,
            weight, spread, (self.end_tolerances[0], later.end_tolerances[1]),
        )  # fmt: skip
        fits = all(
            abs(line.at(row) - part.at(row)) <= tolerance / 2
            for part in (self, later)
            for row, tolerance in zip(
                (part.first_row, part.first_row + part.rows - 1), part.end_tolerances, strict=True
            )
        )
        return line if fits else None


def fit_timestamps(
    chunks: Iterable[Floats], unit_s: float, least_error_s: float = 0.0, given_rate: float | None = None
) -> Timeline:
    """The stamps come as the file has them, because their digits tell how they were rounded."""
    lines: list[_Line] = []
    row, tolerance = 0, 0.0
    for raw, stamps in _checked_seconds(chunks, unit_s):
        quanta = _quanta(raw) * unit_s
        lag = max(1, len(stamps) // 8)
        usual = float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > 1 else 0.0
        is_fine = quanta < 0.01 * usual
        quanta = np.where(is_fine, quanta.max(where=is_fine, initial=0), quanta)
        changes = (np.flatnonzero(np.diff(quanta)) + 1).tolist()
        for begin, end in itertools.pairwise([0, *changes, len(stamps)]):
            run, quantum = stamps[begin:end], float(quanta[begin])
            if len(stamps) > 16 or not lines:
                # Digits as coarse as the step may be exact, and must then not hide a lost row.
                is_rounding = not 0.4 * usual < quantum < 1.01 * usual or (bool(changes) and len(run) <= 16)
                error = max(
                    least_error_s,
                    _scatter(np.diff(stamps[begin : max(end, begin + 32)]), quantum),
                    quantum * is_rounding,
                )
                tolerance = max(1.5 * error, min(_NEGLIGIBLE_SHIFT_S, 0.2 * usual), 1e-15)
            for first, stop in _straight_spans(run, tolerance):
                line = _fit_line(run[first:stop], row + begin + first, tolerance)
                merged = lines[-1].joined(line) if lines else None
                if merged:
                    lines[-1] = merged
                else:
                    lines.append(line)
        if len(lines) > MOST_PIECES:
            raise TooManyPieces(f"are irregular: they have over {MOST_PIECES} gaps or changes of rate")
        row += len(stamps)
    return _as_timeline(lines, given_rate)


def coarsest_digit(raw: Floats) -> float:
    return float(_quanta(raw).max()) if len(raw) else 0.0


def as_seconds(chunks: Iterable[Floats], unit_s: float) -> Iterator[Floats]:
    """From the first stamp."""
    return (stamps for _, stamps in _checked_seconds(chunks, unit_s))


def _checked_seconds(chunks: Iterable[Floats], unit_s: float) -> Iterator[tuple[Floats, Floats]]:
    """The stamps as the file has them, and as seconds from the first."""
    row, first, previous = 0, None, -math.inf
    for raw in filter(len, chunks):
        if not (is_known := np.abs(raw) < 1e30).all():
            raise TimingError(f"are missing at data row {row + int(np.argmin(is_known)) + 1}")
        if (is_backwards := np.diff(raw, prepend=previous) < 0).any():
            raise TimingError(f"go backwards at data row {row + int(np.argmax(is_backwards)) + 1}")
        first = raw[0] if first is None else first
        yield raw, (raw - first) * unit_s
        row, previous = row + len(raw), raw[-1]


def _quanta(raw: Floats) -> Floats:
    """Files round to a count of decimals, to a count of significant digits, or to 32 bits."""
    sizes = np.abs(raw)
    largest = float(sizes.max())
    if not largest > 1e-30:
        return np.zeros(len(raw))
    decades = 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-12 * largest)) + 1e-14)
    probes = np.unique(np.r_[: min(len(raw), 200), np.linspace(0, len(raw) - 1, 997).astype(int)])

    def coarsest(scales: Floats | float) -> float:
        for digits in range(15):
            counts = sizes[probes] / scales * 10.0**digits
            if (np.abs(counts - np.rint(counts)) <= 2e-15 * counts).all():
                return 10.0**-digits if digits < 14 else 0.0
        return 0.0

    top = float(decades.max())
    quanta = np.maximum(coarsest(decades[probes]) * decades, max(coarsest(top) * top, 2 * float(np.spacing(largest))))
    if not quanta.max() > np.spacing(np.float32(largest)) and (sizes[probes].astype(np.float32) == sizes[probes]).all():
        return np.maximum(quanta, np.spacing(np.maximum(sizes, largest / 64).astype(np.float32)))
    # The same power of ten, reached in two ways, may differ in its last bit.
    return quanta.astype(np.float32).astype(float)


def _as_timeline(lines: list[_Line], given_rate: float | None) -> Timeline:
    if not lines:
        return []
    longest = max(lines, key=lambda line: line.rows)
    if not 1e-12 < longest.step_s < 1e12:
        raise TimingError("do not advance")
    doubt = longest.tolerance / (longest.rows * longest.step_s)
    if len(lines) == 1 and doubt > 0.02:
        raise TimingError("are rounded too coarsely to give the sample rate")
    timeline = []
    for line in lines:
        # A piece that agrees with the longest one takes its better known rate.
        agrees = abs(line.step_s - longest.step_s) * (line.rows - 1) <= line.tolerance or line.step_s <= 0
        rate = 1 / (longest.step_s if agrees else line.step_s)
        if abs(rate - round(rate)) < min(2e-6, doubt) * rate:
            rate = float(round(rate))
        start_s = line.mean_s - (line.mean_row - line.first_row) / rate
        timeline.append(Piece(line.first_row, line.rows, start_s, rate))
    main_rate = max(timeline, key=lambda piece: piece.rows).rate
    if not given_rate or abs(given_rate / main_rate - 1) > max(_FITTING_RATE, 2 * doubt):
        given_rate = main_rate
    stretch = main_rate / given_rate
    return [
        piece._replace(
            start_s=(piece.start_s - timeline[0].start_s) * stretch,
            rate=given_rate if piece.rate == main_rate else piece.rate / stretch,
        )
        for piece in timeline
    ]


def _scatter(steps: Floats, quantum: float) -> float:
    """The rounding or jitter that the steps show. What happens only now and then is a gap or a shift."""
    positive = steps[steps > 0]
    if len(positive) < 2:
        return 0.0
    typical = float(np.median(positive))
    if len(positive) < 0.99 * len(steps):
        return typical
    changes = np.abs(np.diff(steps))
    small = changes[changes < 0.6 * typical]
    common = float(np.percentile(changes, 90, method="lower"))
    if len(small) < 0.9 * len(changes):
        return float(np.percentile(changes, 95))
    if common > 2.5 * quantum:
        return min(float(small.max()), 10 * float(np.percentile(small, 99, method="lower")))
    return common


def _straight_spans(stamps: Floats, tolerance: float) -> list[tuple[int, int]]:
    """Split at odd steps, then wherever the stamps leave the chord by more than the tolerance."""
    steps = np.diff(stamps)
    edges = [0, len(stamps)]
    if len(steps) >= 3 and np.ptp(steps) > tolerance:
        local = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 3, "reflect"), 7), axis=1)
        edges[1:1] = (np.flatnonzero(np.abs(steps - local) > tolerance) + 1).tolist()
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


def _fit_line(stamps: Floats, first_row: int, tolerance: float) -> _Line:
    rows, mean_s = len(stamps), float(stamps.mean())
    spread = rows * (rows**2 - 1) / 12
    step_s = float((np.arange(rows) - (rows - 1) / 2) @ (stamps - mean_s)) / spread if spread else 0.0
    middle, weight = first_row + (rows - 1) / 2, tolerance**-2
    return _Line(first_row, rows, middle, mean_s, step_s, rows * weight, spread * weight, (tolerance, tolerance))
