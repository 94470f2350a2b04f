"""The fit of a stretch over its data, and a compass with the shape of one mode."""

import cmath

import numpy as np

from pmu_app.measurement.modes.mode import Mode
from pmu_app.results.charts import ticks
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, Canvas, elided
from pmu_app.results.charts.palette import Palette
from pmu_app.results.charts.phasor_diagram import Arrow, Diagram, draw_diagram
from pmu_app.results.swings import Swings
from pmu_app.results.trend_store import Trend

_MOST_DRAWN, _AXIS_WIDTH = 6, 62


def draw_modes(canvas: Canvas, area: Box, palette: Palette, swings: Swings, chosen: int = 0) -> None:
    """Of many signals, it draws and names those in which the chosen mode is strongest."""
    mode, signals = next(iter(swings.found.modes[chosen:]), None), swings.signals
    order = np.argsort(-np.nan_to_num(np.abs(mode.shape), nan=-1)) if mode else range(len(signals))
    drawn = sorted(int(each) for each in order[:_MOST_DRAWN])
    side = min(1.3 * area.height, 0.36 * area.width) if mode and len(signals) > 1 else 0
    canvas.box(area, palette.window)
    _draw_fit(canvas, area._replace(width=area.width - side - 4 * bool(side)), palette, swings, drawn)
    if mode and side:
        compass = Diagram(
            f"Shape at {mode.frequency:.2f} Hz", _arrows(swings, mode, palette, drawn), (), None, has_key=True
        )
        draw_diagram(canvas, area._replace(left=area.right - side, width=side), palette, compass)


def _arrows(swings: Swings, mode: Mode, palette: Palette, named: list[int]) -> list[Arrow]:
    """One that is shorter than its bound is dotted, because its direction is not known."""
    return [
        Arrow(signal.name * (at in named), palette.point(signal.place), value, abs(value) < bound)
        for at, (signal, value, bound) in enumerate(zip(swings.signals, mode.shape, mode.shape_bound, strict=True))
        if cmath.isfinite(value)
    ]


def _draw_fit(canvas: Canvas, area: Box, palette: Palette, swings: Swings, drawn: list[int]) -> None:
    stretch, column = swings.stretch, swings.signals[0].column
    values, fitted, start, end = stretch.values[:, drawn], swings.found.fitted[:, drawn], stretch.start_s, stretch.end_s
    heading = f"{column.label} ({column.unit})"
    if len(drawn) > 1:
        means = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        values, fitted, heading = values - means, fitted - means, f"{heading}, each less its mean"
    heading += ". Dashed: the fit." * bool(np.isfinite(fitted).any())
    plot = Box(
        area.left + _AXIS_WIDTH,
        area.top + LINE_HEIGHT + 6,
        area.width - _AXIS_WIDTH - 10,
        area.height - 2 * LINE_HEIGHT - 12,
    )
    canvas.box(area, palette.plot)
    canvas.text(
        area.left + 6, area.top + 11, elided(canvas, heading, area.width - 12, True), palette.text, is_bold=True
    )
    if plot.width < 20 or plot.height < 10 or not np.isfinite(values).any():
        return
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = max(0.05 * (high - low), 1e-6 * abs(high), 1e-9)
    low, high = low - margin, high + margin
    per_second, per_unit = plot.width / (end - start), plot.height / (high - low)
    for level in ticks.multiples(low, high, step := ticks.round_step(30 / per_unit)):
        y = plot.bottom - (level - low) * per_unit
        canvas.line([plot.left, plot.right], [y, y], palette.dim, opacity=0.2)
        canvas.text(plot.left - 4, y, f"{level:z.{ticks.decimals_of(step)}f}", palette.text, "right")
    for time in ticks.multiples(start, end, step := ticks.round_step(70 / per_second)):
        x, label = plot.left + (time - start) * per_second, f"{time:z.{ticks.decimals_of(step)}f} s"
        canvas.line([x, x], [plot.top, plot.bottom], palette.dim, opacity=0.2)
        if x + canvas.width_of(label) / 2 < area.right:
            canvas.text(x, area.bottom - 10, label, palette.text, "centre")
    with canvas.clipped(plot):
        for own, is_fit in ((values, False), (fitted, True)):
            trend = Trend(stretch.times, own, own).merged(1 / per_second, round(plot.width))
            for place, at in enumerate(drawn):
                times, line = trend.as_line(place)
                colour = palette.text if is_fit else palette.point(swings.signals[at].place)
                places = plot.left + (times - start) * per_second, plot.bottom - (line - low) * per_unit
                canvas.line(*places, colour, "dashed" if is_fit else "solid")
