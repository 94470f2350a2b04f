"""The pictures of a verdict: the harmonics as bars against their limits, and the values of ten minutes over time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from drivers.device import Floats
from pmu_app.results.charts import ticks
from pmu_app.results.charts.canvas import Box, Canvas
from pmu_app.results.charts.palette import Palette
from pmu_app.results.compliance.findings import Finding


def draw_harmonics(canvas: Canvas, whole: Box, palette: Palette, finding: Finding) -> None:
    phases, orders = list(dict.fromkeys(each.phase for each in finding.parts)), finding.by_order()
    top = max(value for each in finding.parts for value in (each.high, each.value) if value >= 0)
    title = f"% of the {'nominal voltage' if finding.clause.of_nominal else 'fundamental'}, by order"
    area, y = _axes(canvas, whole, palette, title, (0, 1.05 * top), phases)
    pitch = area.width / len(orders)
    lefts = {each.order: area.left + place * pitch for place, each in enumerate(orders)}
    for part in (each for each in finding.parts if each.value >= 0):
        width, place = 0.72 * pitch / len(phases), phases.index(part.phase)
        bar = Box(lefts[part.order] + 0.14 * pitch + place * width, y(part.value), width, area.bottom - y(part.value))
        canvas.box(bar, palette.curve(place))
    for each in orders:
        left, is_over = lefts[each.order], each.is_over
        canvas.line([left + 0.05 * pitch, left + 0.95 * pitch], [y(each.high)] * 2, palette.limit, "thick")
        colour = palette.limit if is_over else palette.text if each.value >= 0 else palette.dim
        if is_over or pitch > 20 or (each.order or 0) % 2:
            canvas.text(left + pitch / 2, area.bottom + 12, str(each.order), colour, "centre", is_bold=is_over)
        if math.isnan(each.value):
            canvas.text(left + pitch / 2, area.bottom - 10, "?", palette.dim, "centre")


def draw_trend(
    canvas: Canvas,
    whole: Box,
    palette: Palette,
    title: str,
    spans_s: Floats,
    curves: dict[str, Floats],
    limits: Sequence[float],
    is_dated: bool,
) -> None:
    """Each value is drawn from the start to the end in its row of `spans_s`. There must be a known one."""
    values = np.concatenate([*curves.values(), limits])
    low, high = (0.0 if len(limits) < 2 else float(np.nanmin(values))), float(np.nanmax(values))
    margin = 0.06 * (high - low) or 1.0
    area, y = _axes(canvas, whole, palette, title, (low - margin * (low > 0), high + margin), list(curves))
    start, end = float(spans_s[0, 0]), float(spans_s[-1, 1])
    edges = area.left + (spans_s.ravel() - start) / (end - start) * area.width
    breaks = 2 * (np.flatnonzero(spans_s[1:, 0] > spans_s[:-1, 1] + 1) + 1)
    for place, own in enumerate(curves.values()):
        heights = np.insert(np.array([*map(y, own.tolist())]).repeat(2), breaks, np.nan)
        canvas.line(np.insert(edges, breaks, edges[breaks]), heights, palette.curve(place if len(curves) > 1 else -1))
    for limit in limits:
        canvas.line([area.left, area.right], [y(limit)] * 2, palette.limit, "dashed")
    step = ticks.date_step(start, end, area.width)
    for time in ticks.multiples(start, end, step):
        label = ticks.date_label(time, step) if is_dated else ticks.time_label(time, step, end)
        canvas.text(
            area.left + (time - start) / (end - start) * area.width, area.bottom + 12, label, palette.text, "centre"
        )


def _axes(
    canvas: Canvas, whole: Box, palette: Palette, title: str, span: tuple[float, float], legend: Sequence[str]
) -> tuple[Box, Callable[[float], float]]:
    area, (low, high) = Box(whole.left + 56, whole.top + 24, whole.width - 96, whole.height - 50), span

    def y(value: float) -> float:
        return area.bottom - (value - low) / (high - low) * area.height

    canvas.text(whole.left + 6, whole.top + 10, title, palette.text, is_bold=True)
    for place, name in enumerate(legend if len(legend) > 1 else ()):
        canvas.text(
            area.right - 40 * (len(legend) - 1 - place), whole.top + 10, name, palette.curve(place), "right", True
        )
    step = ticks.round_step((high - low) * 24 / area.height)
    for value in ticks.multiples(low, high, step):
        canvas.box(Box(area.left, y(value), area.width, 1), palette.dim, 0.2)
        canvas.text(area.left - 6, y(value), f"{value:.{ticks.decimals_of(step)}f}", palette.text, "right")
    return area, y
