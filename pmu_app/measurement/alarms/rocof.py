"""The ROCOF alarm. It weighs the frequency's whole track over the delay, and no single report.

A line is fitted to the frequencies of the reference fit, whichever estimator and report rate are chosen. Those that
are flagged as settling count too, because a steep ramp begins with that flag. A ramp is proven if the line is too steep
by more than its scatter allows, and all parts of the stretch agree. The pulse of a phase jump and a step of frequency
fail that. Where noise or interference hides a ramp, longer stretches are tried.
"""

import math

import numpy as np

from estimators.kernel import Floats, Records, exact
from estimators.reports import DEAD_LINE, GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.settings.model import AlarmSettings

# The shortest stretch also gives the event its extreme. Each further one is twice as long, up to the longest.
_SHORTEST_S, _SHORTEST_CYCLES, _LONGEST_S = 0.1, 4.0, 1.7
# Points nearer than this, in cycles, say the same. A longer gap between two, in seconds, ends a stretch.
_LEAST_SPACING, _LONGEST_GAP_S = 0.45, 0.5
_LEAST_POINTS = 4
# A frequency's bound is this many deviations of its noise.
_BOUND_TO_NOISE = 2.2
# The slope's bound in deviations: of the noise, and of the scatter, which a pulse at one end must not outweigh.
_TIMES_NOISE, _TIMES_SCATTER = 2.0, 2.8
# Two thirds of a stretch must be beyond the limit, and the other this share of it. No step may be flatter than the
# limit by so much noise.
_LEAST_IN_THIRD, _TIMES_STEP_NOISE = 0.5, 3.5
# A ramp that is steep but too brief, or a step, is flat at the ends of a stretch. So the last step and the last fifth
# at each end must have these shares of the whole slope, less this share of the limit, or else be beyond the limit.
_LEAST_AT_STEP, _LEAST_AT_END, _LEAST_OFFSET = 0.3, 0.6, 0.5

# The rows of the points, and of what is found at each.
_TIME, _FREQUENCY, _NOISE, _IS_SETTLING = range(4)
_SLOPE, _EXCESS, _SINCE, _SHORT_SLOPE, _SHORT_EXCESS, _BACK_SINCE = range(6)
_Spans = tuple[float, float, float]
"""The shortest stretch, the delay and a cycle, in seconds."""


class RocofAlarm:
    def __init__(self, book: EventBook, sample_rate: float, nominal_frequency: float) -> None:
        self._book, self._sample_rate, self._cycle_s = book, sample_rate, 1 / nominal_frequency
        self._shortest_s = max(_SHORTEST_S, _SHORTEST_CYCLES * self._cycle_s)
        self._points: Floats = np.empty((4, 0))
        self._found: Floats = np.empty((6, 0))
        self._proven_since = self._ended_at = self._worst_excess = -math.inf

    def watch(self, instants: Records, is_low: np.ndarray, limits: AlarmSettings) -> None:
        """Takes a stream's drafts. `is_low` marks those at which the voltage blocks the alarm."""
        delay_s, old = max(limits.rocof_delay_s, self._shortest_s), self._points.shape[1]
        self._points = points = _with_points(self._points, instants, is_low, self._sample_rate, self._cycle_s)
        spans = (self._shortest_s, delay_s, self._cycle_s)
        new = _weigh(points, old, spans, limits.rocof, limits.rocof_hysteresis)
        self._found = np.concatenate([self._found, new], axis=1)
        if "rocof" in self._book.open or (new[_EXCESS] > 0).any():
            for point in range(old, points.shape[1]):
                self._step(point)
        first = points[_TIME].searchsorted(points[_TIME, -1] - max(delay_s, _LONGEST_S) - 2 * _LONGEST_GAP_S)
        self._points, self._found = points[:, first:], self._found[:, first:]

    def _step(self, point: int) -> None:
        book, times = self._book, self._points[_TIME]
        time, (slope, excess, since, short_slope, short_excess, back_since) = (
            float(times[point]),
            self._found[:, point].tolist(),
        )
        candidates = [(short_excess, short_slope)]
        if excess > 0 and since >= self._ended_at:
            if "rocof" not in book.open:
                book.begin("rocof", since)
                self._worst_excess = -math.inf
                inside = slice(times.searchsorted(since + 0.99 * self._shortest_s), point)
                candidates += zip(*self._found[[_SHORT_EXCESS, _SHORT_SLOPE], inside].tolist(), strict=True)
            self._proven_since = since
            candidates.append((excess, slope))
        elif "rocof" not in book.open:
            return
        elif back_since >= self._proven_since:
            self._ended_at = max((back_since + time) / 2, book.open["rocof"].start)
            book.end("rocof", self._ended_at)
            return
        if (worst := max(candidates))[0] > self._worst_excess:
            self._worst_excess = worst[0]
            book.amend("rocof", extreme=worst[1])


@exact
def _with_points(old: Floats, instants: Records, is_low: np.ndarray, sample_rate: float, cycle_s: float) -> Floats:
    """A point without a frequency has NaN for it. If the alarm is blocked there, its noise is NaN too."""
    points, count = np.empty((4, old.shape[1] + len(instants))), old.shape[1]
    for row in range(4):
        for point in range(count):
            points[row, point] = old[row, point]
    for row in range(len(instants)):
        draft = instants[row]
        time = draft.position / sample_rate
        if count and time - points[_TIME, count - 1] < _LEAST_SPACING * cycle_s:
            continue
        is_blocked = is_low[row] or draft.fit_quality & (NO_SIGNAL | DEAD_LINE)
        is_known = not (is_blocked or draft.fit_quality & (GAP | OUT_OF_RANGE)) and draft.fit_frequency_bound >= 0
        points[_TIME, count], points[_IS_SETTLING, count] = time, draft.fit_quality & SETTLING
        # Not by the clock's scale, whose steps are no change of the grid.
        points[_FREQUENCY, count] = draft.fit_frequency if is_known else np.nan
        points[_NOISE, count] = (
            np.nan if is_blocked else draft.fit_frequency_bound / _BOUND_TO_NOISE if is_known else 0.0
        )
        count += 1
    return points[:, :count].copy()


@exact
def _weigh(points: Floats, first_new: int, spans: _Spans, limit: float, hysteresis: float) -> Floats:
    """Judges the stretches that end at each new point."""
    found = np.full((6, points.shape[1] - first_new), -np.inf)
    for last in range(first_new, points.shape[1]):
        if not np.isnan(points[_FREQUENCY, last]):
            _find_end(points, last, spans, limit, hysteresis, found[:, last - first_new])
            _find_ramp(points, last, spans, limit, found[:, last - first_new])
        elif np.isnan(points[_NOISE, last]):
            found[_BACK_SINCE, last - first_new] = points[_TIME, last]
    return found


@exact
def _find_end(points: Floats, last: int, spans: _Spans, limit: float, hysteresis: float, found: Floats) -> None:
    """Notes the slope of the shortest stretch, and the start of the shortest one that is surely within the limit."""
    shortest_s, _, cycle_s = spans
    span_s = shortest_s
    while span_s < _LONGEST_S:
        first = _first_point(points, last, span_s - cycle_s / 2)
        if first < 0:
            return
        slope, bound, _ = _line(points, first, last)
        if span_s == shortest_s and bound >= 0 and not _has_step(points, first, last):
            found[_SHORT_SLOPE], found[_SHORT_EXCESS] = slope, abs(slope) - bound - limit
        if abs(slope) + bound <= limit and abs(slope) + hysteresis <= limit:
            found[_BACK_SINCE] = points[_TIME, first]
            return
        span_s *= 2


@exact
def _find_ramp(points: Floats, last: int, spans: _Spans, limit: float, found: Floats) -> None:
    """Notes the shortest stretch, from the delay up, that is surely beyond the limit."""
    _, delay_s, cycle_s = spans
    span_s = delay_s
    while span_s == delay_s or span_s < _LONGEST_S:
        first = _first_point(points, last, span_s - cycle_s / 2)
        if first < 0:
            return
        slope, bound, noise = _line(points, first, last)
        if abs(slope) + bound < limit:
            return
        if abs(slope) - bound > limit and _is_throughout(
            points, first, last, slope, math.copysign(limit, slope), noise
        ):
            if _has_step(points, first, last):
                third = (last - first) // 3
                middle = _line(points, first + third, last - third)[0]
                slope = middle if limit + bound < abs(middle) < abs(slope) else slope
            found[_SLOPE], found[_EXCESS], found[_SINCE] = slope, abs(slope) - bound - limit, points[_TIME, first]
            return
        span_s *= 2


@exact
def _has_step(points: Floats, first: int, last: int) -> bool:
    """The flank of a phase jump's pulse is steep, but is no extreme of the ramp that it lies in."""
    settling = 0.0
    for point in range(first, last + 1):
        settling += points[_IS_SETTLING, point]
    return settling > 0


@exact
def _first_point(points: Floats, last: int, span_s: float) -> int:
    """The newest point with a frequency that lies that long before the last, or −1 if a block or a gap parts them."""
    known_at = points[_TIME, last]
    for point in range(last - 1, -1, -1):
        if np.isnan(points[_NOISE, point]) or known_at - points[_TIME, point] > _LONGEST_GAP_S:
            break
        if not np.isnan(points[_FREQUENCY, point]):
            known_at = points[_TIME, point]
            if points[_TIME, last] - known_at >= span_s:
                return point
    return -1


@exact
def _line(points: Floats, first: int, last: int) -> tuple[float, float, float]:
    """The least-squares slope, its bound, and the noise of the calmest point. With few points the bound is NaN."""
    count, sum_t, sum_f, tt, tf, ff, noise = 0, 0.0, 0.0, 0.0, 0.0, 0.0, np.inf
    origin = np.nan
    for point in range(first, last + 1):
        if not np.isnan(points[_FREQUENCY, point]):
            origin = origin if count else points[_FREQUENCY, point]
            t, f = points[_TIME, point] - points[_TIME, first], points[_FREQUENCY, point] - origin
            count, sum_t, sum_f, tt, tf, ff = count + 1, sum_t + t, sum_f + f, tt + t * t, tf + t * f, ff + f * f
            noise = min(noise, points[_NOISE, point])
    tt, tf, ff = tt - sum_t * sum_t / count, tf - sum_t * sum_f / count, ff - sum_f * sum_f / count
    if count < _LEAST_POINTS:
        return tf / tt if count > 1 else np.nan, np.nan, noise
    scatter = math.sqrt(max(ff - tf * tf / tt, 0.0) / (count - 2))
    return tf / tt, max(_TIMES_NOISE * noise, _TIMES_SCATTER * scatter) / math.sqrt(tt), noise


@exact
def _is_throughout(points: Floats, first: int, last: int, slope: float, limit: float, noise: float) -> bool:
    """True if no part of the stretch denies a ramp beyond `limit`, which has the sign of the whole `slope`."""
    length, beyond = last - first, 0
    for third in range(3):
        begin, end = first + round(third * length / 3), first + round((third + 1) * length / 3)
        share = _line(points, begin, end)[0] / limit
        if share < _LEAST_IN_THIRD:
            return False
        beyond += not share + noise / (abs(limit) * (points[_TIME, end] - points[_TIME, begin])) < 1
    if beyond < 2:
        return False
    for steps, share in ((1, _LEAST_AT_STEP), (max(round(length / 5), 1), _LEAST_AT_END)):
        least = min(share * slope / limit - _LEAST_OFFSET, 1.0)
        if (
            _line(points, first, first + steps)[0] / limit < least
            or _line(points, last - steps, last)[0] / limit < least
        ):
            return False
    before = first
    for point in range(first + 1, last + 1):
        if np.isnan(points[_FREQUENCY, point]):
            continue
        # A fault in the middle of a ramp is no pause of it.
        if before == first or point == last or not (points[_IS_SETTLING, before] or points[_IS_SETTLING, point]):
            change, least = (
                points[_FREQUENCY, point] - points[_FREQUENCY, before],
                points[_TIME, point] - points[_TIME, before],
            )
            if change * np.sign(limit) + _TIMES_STEP_NOISE * math.sqrt(2) * noise < abs(limit) * least:
                return False
        before = point
    return True
