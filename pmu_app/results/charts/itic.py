"""The ITIC (CBEMA) envelope, within which computers are made to keep working."""

import math
from collections.abc import Sequence

import numpy as np

from pmu_app.measurement.alarms.events import Event
from pmu_app.results.charts.canvas import Box, Canvas
from pmu_app.results.charts.palette import Palette

# Corners, in seconds and percent of nominal.
UPPER = ((1e-3, 200), (3e-3, 140), (3e-3, 120), (0.5, 120), (0.5, 110), (1e3, 110))
LOWER = ((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (1e3, 90))
TICKS = ((1e-3, "1 ms"), (1e-2, "10 ms"), (0.1, "100 ms"), (1, "1 s"), (10, "10 s"), (100, "100 s"))
REGIONS = (("May be damaged", 10, 165), ("Keeps working", 0.004, 95), ("May stop", 100, 45))
LONGEST_S, HIGHEST_PERCENT = 800, 200


def point_of(event: Event) -> tuple[float, float] | None:
    """The seconds and the percent of a sag or a swell that has ended."""
    if event.kind in ("sag", "swell") and event.duration and event.extreme_pu is not None:
        return event.duration, 100 * event.extreme_pu
    return None


def is_tolerated(duration_s: float, percent: float) -> bool:
    lower, upper = np.array(LOWER), np.array(UPPER)
    lowest, highest = np.interp(duration_s, lower[:, 0], lower[:, 1]), np.interp(duration_s, upper[:, 0], upper[:, 1])
    return bool(lowest <= percent <= highest)


def describe_points(points: Sequence[tuple[float, float]]) -> str:
    inside = sum(is_tolerated(*point) for point in points)
    return f"{inside} inside the envelope (●), and {len(points) - inside} outside (▼)."


def draw_itic(canvas: Canvas, whole: Box, palette: Palette, points: Sequence[tuple[float, float]]) -> None:
    area = Box(whole.left + 56, whole.top + 22, whole.width - 76, whole.height - 46)

    def x(seconds: float) -> float:
        return area.left + (math.log10(min(max(seconds, 1e-3), 1e3)) + 3) / 6 * area.width

    def y(percent: float) -> float:
        return area.bottom - min(percent, HIGHEST_PERCENT) / HIGHEST_PERCENT * area.height

    canvas.box(whole, palette.plot)
    canvas.text(whole.left + 6, whole.top + 8, "Voltage (% of nominal) by duration", palette.text, is_bold=True)
    for seconds, label in TICKS:
        canvas.box(Box(x(seconds), area.top, 1, area.height), palette.dim, 0.2)
        canvas.text(x(seconds), area.bottom + 14, label, palette.text, "centre")
    for percent in range(0, HIGHEST_PERCENT + 1, 50):
        canvas.box(Box(area.left, y(percent), area.width, 1), palette.dim, 0.2)
        canvas.text(area.left - 6, y(percent), str(percent), palette.text, "right")
    for corners in (UPPER, LOWER):
        canvas.line([x(seconds) for seconds, _ in corners], [y(each) for _, each in corners], palette.limit)
    for text, seconds, percent in REGIONS:
        canvas.text(x(seconds), y(percent), text, palette.dim, "centre")
    places = {(round(x(min(each[0], LONGEST_S))), round(y(each[1])), is_tolerated(*each)) for each in points}
    for across, down, is_inside in sorted(places):
        turns = np.linspace(0, 2 * np.pi, 10 if is_inside else 3, endpoint=False)
        size = 4 if is_inside else 6
        canvas.polygon(across + size * np.sin(turns), down + size * np.cos(turns), palette.curves[is_inside], 0.8)
