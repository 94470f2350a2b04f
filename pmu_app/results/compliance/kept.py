"""What is kept of the intervals for a verdict, in a history or for a capture."""

import functools
import re

import numpy as np

from pmu_app.engine.output import Output
from pmu_app.measurement.update import Update
from pmu_app.quantities.class_a import Interval, IntervalRows

KEPT: tuple[Interval, ...] = ("3s", "10s", "10min")
"""Those of two hours follow from the ten minutes, also across a restart."""
_OF_ANY = "complete|flagged|seconds|event_seconds|interrupted_seconds|clipped"
_NAMES = {"3s": rf"{_OF_ANY}|v[abc]_(rms|thd|signalling|h\d+)", "10s": f"{_OF_ANY}|frequency", "10min": "(?!time$).*"}
# The harmonics of 3 s are most of it. In these steps to a percent, their last bytes are zeros, and pack well.
_STEPS = 128


@functools.lru_cache(maxsize=16)
def kept_names(interval: Interval, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if re.fullmatch(_NAMES[interval], name))


class IntervalBlocks(Output):
    """An output that gathers the intervals into a block of each length for each ten minutes."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self.blocks: list[IntervalRows] = []
        self.span_s: tuple[float, float] | None = None
        """From the first sample to the last, on the axis of the intervals."""
        self._open: dict[Interval, list[IntervalRows]] = {interval: [] for interval in KEPT}

    def handle(self, update: Update) -> None:
        end_s = update.end_index / self._rate if update.end_utc_ns is None else update.end_utc_ns / 1e9
        self.span_s = self.span_s[0] if self.span_s else end_s - len(update.raw) / self._rate, end_s
        for rows in (each for each in update.intervals if each.interval in KEPT):
            self._open[rows.interval].append(rows)
            if rows.interval == "10min":
                self.blocks += [_block(interval, parts) for interval, parts in self._open.items() if parts]
                self._open = {interval: [] for interval in KEPT}

    def rows(self, interval: Interval, start_s: float, end_s: float) -> IntervalRows:
        own = [each.between(start_s, end_s) for each in self.blocks if each.interval == interval]
        return IntervalRows.joined(interval, own)


def _block(interval: Interval, parts: list[IntervalRows]) -> IntervalRows:
    rows = IntervalRows.joined(interval, parts)
    rows = rows.having(kept_names(interval, rows.names))
    if interval == "3s":
        harmonics = [at for at, name in enumerate(rows.names) if re.search(r"_h(?!1$)\d+", name)]
        rows.values[:, harmonics] = np.rint(rows.values[:, harmonics] * _STEPS) / _STEPS
    with np.errstate(over="ignore"):
        return rows._replace(values=rows.values.astype(np.float32))
