"""Where reports fall: the map between sample indices and the reference time scale."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from estimators.drafts import DRAFT
from estimators.kernel import Floats, Records, exact


class Knot(NamedTuple):
    """From the index `sample` on, time runs from `seconds` at `rate` samples a second.

    Frequencies are multiplied by `frequency_scale`: the true sample rate over the stated one,
    where a reference such as a PPS has measured it.
    """

    sample: float
    seconds: float
    rate: float
    frequency_scale: float = 1.0


class Timebase:
    """Piecewise linear. Reports fall on multiples of the report period on this scale."""

    def __init__(self, sample_rate: float, start_seconds: float = 0.0) -> None:
        self._knots = [Knot(0.0, start_seconds, sample_rate)]

    def steer(self, knot: Knot) -> None:
        """Add a knot. It must lie after all samples that an estimator has been given."""
        self._knots.append(knot)

    def forget_before(self, index: float) -> None:
        del self._knots[: self._knot_number(index)]

    def knot_at(self, index: float) -> Knot:
        return self._knots[self._knot_number(index)]

    def seconds(self, index: float) -> float:
        knot = self.knot_at(index)
        return knot.seconds + (index - knot.sample) / knot.rate

    def all_seconds(self, indices: Floats) -> Floats:
        """At rising indices."""
        if len(indices) and (knot := self.knot_at(indices[0])) is self.knot_at(indices[-1]):
            return knot.seconds + (indices - knot.sample) / knot.rate
        return np.array([self.seconds(index) for index in indices.tolist()])

    def spans(self, first: float, last: float) -> list[tuple[Knot, float]]:
        """The linear pieces of [first, last], each with its last index."""
        if first >= self._knots[-1].sample:
            return [(self._knots[-1], last)]
        knots = self._knots[self._knot_number(first) : self._knot_number(last) + 1]
        return list(zip(knots, [*(knot.sample for knot in knots[1:]), last], strict=True))

    def _knot_number(self, index: float) -> int:
        return max(0, bisect.bisect_right(self._knots, index, key=lambda knot: knot.sample) - 1)


class ReportGrid:
    """Hands out each instant once and in order, even where the timebase steps back.

    Slow reports get instants between them, so that the signal is looked at about once a cycle.
    """

    def __init__(self, timebase: Timebase, report_rate: float, nominal_frequency: float, first: float):
        self._timebase = timebase
        self.instants_a_report = max(1, math.ceil(nominal_frequency / report_rate - 0.25))
        self.rate = report_rate * self.instants_a_report
        self._rates = (float(report_rate), float(nominal_frequency))
        self._next_number: int | None = None
        self._first = self._searched_to = first

    def position_after(self, position: float) -> float:
        """Of the first instant beyond it, by the newest knot."""
        sample, seconds, rate, _ = self._timebase.knot_at(math.inf)
        number = math.floor((seconds + (max(position, self._first) - sample) / rate) * self.rate) + 1
        return sample + (number / self.rate - seconds) * rate

    def take_until(self, last: float) -> Records | None:
        if last < self._searched_to:
            return None
        found = None
        for knot, end in self._timebase.spans(self._searched_to, last):
            if (drafts := self._take(knot, end)) is not None:
                found = drafts if found is None else np.concatenate([found, drafts], dtype=DRAFT)
        self._searched_to = last
        return found

    def _take(self, knot: Knot, last: float) -> Records | None:
        sample, seconds, rate, scale = knot
        # The start of the piece, not of this call, so that the split into blocks cannot matter.
        start = math.ceil((seconds + (max(sample, self._first) - sample) / rate) * self.rate)
        if self._next_number is not None and self._next_number > start:
            start = self._next_number
        stop = math.floor((seconds + (last - sample) / rate) * self.rate) + 1
        if stop <= start:
            return None
        self._next_number = stop
        drafts = np.zeros(stop - start, DRAFT)
        line = (float(sample), float(seconds), float(rate), float(scale))
        _fill_instants(drafts, start, line, self._rates, self.instants_a_report)
        return drafts


@exact
def _fill_instants(
    drafts: Records, start: int, line: tuple[float, float, float, float], rates: tuple[float, float], parts: int
) -> None:
    sample, seconds, rate, scale = line
    report_rate, nominal = rates
    for row in range(len(drafts)):
        draft, number = drafts[row], (start + row) / parts
        draft.position = sample + (number / report_rate - seconds) * rate
        draft.reference_turns = number * nominal % report_rate / report_rate
        draft.frequency_scale, draft.is_report = scale, (start + row) % parts == 0
