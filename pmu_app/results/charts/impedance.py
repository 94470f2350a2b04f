"""The R–X plane: each loop's path and its places at the cursors, and the line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmu_app.results.charts import ticks
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, Canvas
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record.impedance import LOOPS, Impedances

# The plane reaches this many times as far as the line, or the nearest loop.
_REACH = 1.5


def draw_plane(canvas: Canvas, area: Box, palette: Palette, found: Impedances, names: Sequence[str]) -> None:
    """`names` are those of the instants. A loop between phases has the colour of its first, and is dashed."""
    canvas.box(area, palette.plot)
    nearest = float(np.fmin.reduce(np.abs(np.append(found.at_cursors, found.path[-1:])), initial=np.inf))
    reach = _REACH * max(abs(found.line or 0), nearest if np.isfinite(nearest) else 0.0) or 1.0
    main = found.at_cursors[:, [loop in (found.faulted or LOOPS) for loop in LOOPS]]
    is_behind = bool(np.any((np.abs(main) < reach) & (main.imag < -0.2 * reach)))
    below = 1.0 if is_behind else 0.3
    scale = (area.height - 2 * LINE_HEIGHT) / (reach * (1 + below))
    origin = complex(area.left + area.width * (0.5 if is_behind else 0.36), area.top + LINE_HEIGHT + reach * scale)

    def place(ohms: Any) -> Any:
        # What lies far outside is drawn in its direction, since a canvas cannot take any distance.
        sizes = np.maximum(np.abs(ohms) * scale / (20 * area.width), 1)
        return origin + np.conj(ohms) * scale / sizes

    def line(ohms: Any, colour: str, stroke: Any = "solid", opacity: float = 1.0) -> None:
        points = place(np.asarray(ohms))
        canvas.line(points.real, np.where(np.isnan(points), np.nan, points.imag), colour, stroke, opacity)

    with canvas.clipped(area), np.errstate(invalid="ignore"):
        step, far = ticks.round_step(42 / scale), area.width / scale
        for value in ticks.multiples(-far, far, step):
            line([value - 1j * far, value + 1j * far], palette.dim, opacity=0.2 if value else 0.8)
            line([1j * value - far, 1j * value + far], palette.dim, opacity=0.2 if value else 0.8)
            label = f"{value:z.{ticks.decimals_of(step)}f}"
            if area.left + 14 < (across := place(value).real) < area.right - 30:
                canvas.text(across, area.bottom - 8, label, palette.dim, "centre")
            if area.top + 24 < (down := place(1j * value).imag) < area.bottom - 20:
                canvas.text(area.left + 4, down, label, palette.dim)
        canvas.text(area.right - 4, area.bottom - 8, "R", palette.text, "right", True)
        canvas.text(area.left + 4, area.top + 9, "X", palette.text, is_bold=True)
        if found.line:
            line([0j, found.line], palette.text, "thick")
            canvas.text(place(found.line).real - 6, place(found.line).imag - 6, "Line", palette.text, "right")
        for at, loop in enumerate(LOOPS):
            colour, is_main = palette.curve("ABC".index(loop[0])), loop in (found.faulted or LOOPS)
            line(found.path[:, at], colour, "solid" if "G" in loop else "dashed", 1.0 if is_main else 0.35)
            key = Box(area.right - 48, area.top + 2 + at * LINE_HEIGHT, 18, LINE_HEIGHT)
            middle = key.top + LINE_HEIGHT / 2
            canvas.line([key.left, key.right], [middle] * 2, colour, "solid" if "G" in loop else "dashed")
            canvas.text(key.right + 4, middle, loop, colour, is_bold=loop in found.faulted)
            for name, ohms in zip(names, found.at_cursors[:, at].tolist(), strict=True):
                if np.isfinite(point := place(ohms)):
                    canvas.box(Box(point.real - 3, point.imag - 3, 6, 6), colour, 1.0 if is_main else 0.5)
                    if is_main and loop == (found.faulted or (loop,))[0]:
                        canvas.text(point.real + 7, point.imag + 9, f"{loop} {name}", colour)
