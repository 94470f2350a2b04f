"""What a picture is drawn on. Places are in pixels, from the top left."""

import contextlib
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from drivers.device import Floats
from pmu_app.quantities.rows import runs_of

FONT_PIXELS, LINE_HEIGHT = 12, 15
Stroke = Literal["solid", "dotted", "dashed", "thick"]
Align = Literal["left", "centre", "right"]


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


class Canvas(Protocol):
    def line(self, x: ArrayLike, y: ArrayLike, colour: str, stroke: Stroke = "solid", opacity: float = 1.0) -> None:
        """It breaks at NaN."""

    def polygon(self, x: ArrayLike, y: ArrayLike, colour: str, opacity: float = 1.0) -> None: ...

    def box(self, box: Box, colour: str, opacity: float = 1.0) -> None: ...

    def text(self, x: float, y: float, text: str, colour: str, align: Align = "left", is_bold: bool = False) -> None:
        """`y` is the middle of its line."""

    def width_of(self, text: str, is_bold: bool = False) -> float: ...

    def clipped(self, box: Box) -> contextlib.AbstractContextManager[None]: ...


def elided(canvas: Canvas, text: str, width: float, is_bold: bool = False) -> str:
    """The middle goes, because names differ most at their ends."""
    kept = min(len(text), int(width / 3))
    shown = text if kept == len(text) else None
    while kept > 2 and (shown is None or canvas.width_of(shown, is_bold) > width):
        kept -= 1
        shown = f"{text[: (kept + 1) // 2]}…{text[-(kept // 2) :]}"
    return shown or ""


def unbroken_parts(x: ArrayLike, y: ArrayLike) -> list[Floats]:
    """Each is (n, 2)."""
    points = np.column_stack([x, y]).astype(np.float64)
    is_known = np.isfinite(points[:, 1])
    return [points] if is_known.all() else [points[run] for run in runs_of(is_known)]
