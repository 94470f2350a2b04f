"""Draws the lanes and the status channels of a record."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.quantities.rows import runs_of
from pmu_app.results import formatting
from pmu_app.results.charts import ticks
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, Canvas, elided
from pmu_app.results.charts.frame import LEFT, RULER_HEIGHT, Frame
from pmu_app.results.charts.lanes import MEAN, Strip, Trace
from pmu_app.results.statuses import Status
from pmu_app.results.timeline import Series
from pmu_app.results.trend_store import Trend
from pmu_app.results.trends import FLAGGED, flagged_extent, flagged_line, has_neighbour, limits_in_reach

STATUS_HEIGHT = LINE_HEIGHT
_LEAST_LANE_HEIGHT, _WAVE_WEIGHT, _GAP = 56, 1.5, 4
_TITLE_WIDTH = LEFT - 52
# Pixels: a cycle that is narrower is drawn as its envelope, and samples that are further apart get a dot each.
_NARROWEST_CYCLE, _DOTTED_FROM = 7, 8


class _Curve(NamedTuple):
    colour: str
    x: Floats
    values: Floats
    flagged: Floats | None = None
    lows: Floats | None = None
    """With these it is a band, and the values are its upper edge."""
    is_sparse: bool = False
    means: Floats | None = None
    """Within the band."""


def least_height(strips: Sequence[Strip]) -> int:
    return math.ceil(sum(map(_weight, strips)) * _LEAST_LANE_HEIGHT)


def draw_lanes(canvas: Canvas, frame: Frame, strips: Sequence[Strip], top: float, height: float) -> None:
    trends: dict[Series, Trend] = {}
    unit_height = height / (sum(map(_weight, strips)) or 1)
    for strip in strips:
        for series in {trace.series for trace in strip.traces} - trends.keys():
            trends[series] = series.between(frame.start, frame.end, round(frame.width))
        curves = [_curve(frame, strip, trace, trends[trace.series]) for trace in strip.traces]
        _draw_lane(canvas, frame, strip, curves, frame.area(round(top), round(_weight(strip) * unit_height) - _GAP))
        top += _weight(strip) * unit_height


def draw_statuses(canvas: Canvas, frame: Frame, statuses: Sequence[Status], top: float) -> None:
    """A bar shows where each is on. However short a pulse is, it gets a pixel."""
    palette, reached = frame.palette, min(frame.timeline.read_s, frame.end)
    frame.draw_ground(canvas, frame.area(top, len(statuses) * STATUS_HEIGHT), ())
    for row, status in enumerate(statuses):
        y = top + (row + 0.5) * STATUS_HEIGHT
        canvas.text(6, y, elided(canvas, status.name, LEFT - 12), palette.text)
        canvas.box(Box(LEFT, round(y) + 4, frame.width, 1), palette.dim, 0.5)
        times, values = status.between(frame.start, frame.end)
        edges = np.clip(frame.x(np.append(times, reached)) - LEFT, 0, frame.width - 1).astype(int)
        steps = np.zeros(math.ceil(frame.width) + 1, int)
        np.add.at(steps, edges[:-1][values == 1], 1)
        np.add.at(steps, np.maximum(edges[1:], edges[:-1] + 1)[values == 1], -1)
        for run in runs_of(np.cumsum(steps) > 0):
            canvas.box(Box(LEFT + run.start, round(y) - 4, run.stop - run.start, 9), palette.curves[1])


def chart_height(lanes_height: float, statuses: Sequence[Status]) -> float:
    return RULER_HEIGHT + lanes_height + len(statuses) * STATUS_HEIGHT


def draw_chart(
    canvas: Canvas, frame: Frame, strips: Sequence[Strip], statuses: Sequence[Status], top: float, lanes_height: float
) -> None:
    """All parts in one picture."""
    frame.draw_ruler(canvas, top)
    draw_lanes(canvas, frame, strips, top + RULER_HEIGHT, lanes_height)
    if statuses:
        draw_statuses(canvas, frame, statuses, top + RULER_HEIGHT + lanes_height)


def _weight(strip: Strip) -> float:
    """The names of estimators take a line each."""
    names = sum(len(trace.name) > 3 for trace in strip.traces)
    return _WAVE_WEIGHT if strip.is_wave and len(strip.traces) > 1 else 0.75 + max(names, 1) / 4


def _curve(frame: Frame, strip: Strip, trace: Trace, trend: Trend) -> _Curve:
    names = trace.series.names
    column = trace.column if isinstance(trace.column, int) else names.index(trace.column)
    if f"{trace.column}{MEAN}" in names:
        means = trend.low[:, names.index(f"{trace.column}{MEAN}")]
        return _Curve(
            trace.colour, frame.x(trend.times), trend.high[:, column], None, trend.low[:, column], False, means
        )
    cycle = frame.x(frame.start + 1 / frame.timeline.nominal.frequency) - LEFT
    if strip.is_wave and cycle < _NARROWEST_CYCLE and len(trend.times) > 1:
        return _envelope(frame, trace, trend, column, cycle)
    times, values = trend.as_line(column)
    flagged = None
    if f"{trace.column}{FLAGGED}" in names:
        flagged = trend.as_line(names.index(f"{trace.column}{FLAGGED}"))[1].astype(float) * trace.factor
    is_sparse = (
        strip.is_wave and frame.width / (frame.end - frame.start) / frame.timeline.info.sample_rate > _DOTTED_FROM
    )
    return _Curve(trace.colour, frame.x(times), values.astype(float) * trace.factor, flagged, None, is_sparse)


def _envelope(frame: Frame, trace: Trace, trend: Trend, column: int, cycle: float) -> _Curve:
    """The extremes of the cycle around each pixel. Those of the pixel alone would beat against the wave."""
    x = frame.x(trend.times)
    lows, highs = trend.low[:, column], trend.high[:, column]
    is_lost = np.isnan(highs)
    for _ in range(math.ceil(cycle / 2 / ((x[-1] - x[0]) / (len(x) - 1)) - 0.2)):
        lows, highs = _spread(lows, np.fmin), _spread(highs, np.fmax)
    lows, highs = (np.where(is_lost, np.nan, edge.astype(float) * trace.factor) for edge in (lows, highs))
    return _Curve(trace.colour, x, highs, None, lows)


def _spread(values: Floats, extreme: np.ufunc) -> Floats:
    padded = np.concatenate([values[:1], values, values[-1:]])
    return extreme(extreme(padded[:-2], padded[2:]), values)


def _extent(strip: Strip, curves: Sequence[_Curve]) -> tuple[float, float]:
    found = []
    for curve in curves:
        for values in (curve.values, curve.lows):
            if values is not None and len(known := values[np.isfinite(values)]):
                found += [float(known.min()), float(known.max())]
        if curve.flagged is not None:
            # In a fault the frequency's swings are the filter's, while those of power and amplitudes are real.
            known = curve.flagged[np.isfinite(curve.flagged)]
            is_real = len(known) and not strip.lane.least_span
            found += [known.min(), known.max()] if is_real else flagged_extent(curve.flagged, curve.values)
    found += limits_in_reach(strip.limits, found)
    low, high = (min(found), max(found)) if found else (0.0, 0.0)
    if strip.is_wave and low < 0 < high:
        low, high = -max(high, -low), max(high, -low)
    span = max(high - low, strip.lane.least_span or 0.002 * max(high, -low)) or 2.0
    return (low + high) / 2 - 0.56 * span, (low + high) / 2 + 0.56 * span


def _draw_lane(canvas: Canvas, frame: Frame, strip: Strip, curves: Sequence[_Curve], area: Box) -> None:
    palette, (low, high) = frame.palette, _extent(strip, curves)

    def y(values: Any) -> Any:
        return np.clip(area.bottom - (values - low) * (area.height / (high - low)), area.top - 500, area.bottom + 500)

    frame.draw_ground(canvas, area, strip.lane.events)
    unit, factor = formatting.prefixed(strip.unit, 10 * max(high, -low))
    step = ticks.round_step((high - low) * factor * 1.3 * LINE_HEIGHT / area.height)
    if len(ticks.multiples(low * factor, high * factor, step)) < 2:
        # One tick gives no scale.
        step = ticks.first_digit((high - low) * factor / 2.1)
    for value in ticks.multiples(low * factor, high * factor, step):
        place = float(y(value / factor))
        canvas.box(Box(LEFT, round(place), area.width, 1), palette.dim, 0.2)
        label = f"{value:z.{ticks.decimals_of(step)}f}"
        label = label if len(label) < 8 else f"{value:z.6g}"
        canvas.text(LEFT - 4, min(max(place, area.top + 4), area.bottom - 4), label, palette.dim, "right")
    _draw_title(canvas, frame, strip, unit, area)
    with canvas.clipped(area):
        for limit in (limit for limit in strip.limits if low < limit < high):
            canvas.line([area.left, area.right], [y(limit)] * 2, palette.limit, "dashed", 0.8)
        for curve in curves:
            if curve.lows is not None:
                for run in runs_of(np.isfinite(curve.values)):
                    edges = np.append(y(curve.values[run]), y(curve.lows[run])[::-1])
                    canvas.polygon(np.append(curve.x[run], curve.x[run][::-1]), edges, curve.colour, 0.16)
        for curve in curves:
            _draw_curve(canvas, curve, y)
        _draw_saturation(canvas, frame, strip, area)


def _draw_saturation(canvas: Canvas, frame: Frame, strip: Strip, area: Box) -> None:
    """A bar along the top for each phase, with its words before it."""
    for row, trace in enumerate(each for each in strip.traces if each.saturated):
        down, written = area.top + (row + 0.5) * LINE_HEIGHT, -math.inf
        for start, end in (each for each in trace.saturated if each[0] < frame.end and each[1] > frame.start):
            left, words = max(frame.x(start), area.left), f"{trace.name} saturated"
            right = max(min(frame.x(end), area.right), left + 2)
            canvas.box(Box(left, down - 2, right - left, 4), trace.colour)
            if (free := left - 4 - canvas.width_of(words)) > written:
                place = free if free > area.left else min(right + 4, area.right - canvas.width_of(words))
                canvas.text(place, down + 8 * (free <= area.left), words, trace.colour)
            written = right


def _draw_curve(canvas: Canvas, curve: _Curve, y: Any) -> None:
    is_good = is_drawn = np.isfinite(curve.values)
    if curve.flagged is not None and (is_flagged := np.isfinite(curve.flagged)).any():
        canvas.line(curve.x, y(flagged_line(curve.flagged, curve.values)), curve.colour, "dotted")
        is_drawn = is_good | is_flagged
        is_alone = is_flagged & ~has_neighbour(is_drawn)
        _draw_dots(canvas, curve.x[is_alone], y(curve.flagged[is_alone]), curve.colour, 0.5)
    for values in (curve.values, curve.lows):
        if values is not None:
            canvas.line(curve.x, y(values), curve.colour, opacity=1.0 if curve.means is None else 0.55)
    if curve.means is not None:
        canvas.line(curve.x, y(curve.means), curve.colour)
    # A value between two gaps has no line to show it.
    has_dot = is_good if curve.is_sparse else is_good & ~has_neighbour(is_drawn)
    _draw_dots(canvas, curve.x[has_dot], y(curve.values[has_dot]), curve.colour)


def _draw_dots(canvas: Canvas, x: Floats, y: Floats, colour: str, opacity: float = 1.0) -> None:
    for across, down in zip(x.tolist(), y.tolist(), strict=True):
        canvas.box(Box(across - 1.5, down - 1.5, 3, 3), colour, opacity)


def _draw_title(canvas: Canvas, frame: Frame, strip: Strip, unit: str, area: Box) -> None:
    palette, down = frame.palette, area.top + LINE_HEIGHT / 2
    title, _, kind = (
        strip.lane.title.partition(", ") if len(strip.traces) > 1 or not strip.is_wave else (strip.lane.title, "", "")
    )
    canvas.text(6, down, elided(canvas, title, _TITLE_WIDTH, True), palette.text, is_bold=True)
    canvas.text(6, down + LINE_HEIGHT, elided(canvas, ", ".join(filter(None, (kind, unit))), _TITLE_WIDTH), palette.dim)
    across, down = 6.0, down + 2 * LINE_HEIGHT
    for trace in strip.traces if len(strip.traces) > 1 else ():
        width = canvas.width_of(trace.name, True)
        if across + width > _TITLE_WIDTH + 12:
            across, down = 6.0, down + LINE_HEIGHT - 2
        canvas.text(across, down, trace.name, trace.colour, is_bold=True)
        across += width + 8
