"""Colours. Curves take theirs from the Okabe-Ito set, which stays distinct with colour blindness."""

import colorsys
from dataclasses import dataclass

from calibration.html_page import PHASE_COLOURS


@dataclass(frozen=True)
class Palette:
    window: str
    plot: str
    text: str
    dim: str
    curves: tuple[str, ...]
    """Phases A, B and C come first."""
    limit: str
    accent: str
    flagged: str
    """Of values that must not be trusted."""

    def curve(self, number: int) -> str:
        """A negative number gives the colour of the text."""
        return self.text if number < 0 else self.curves[number]

    def current(self, number: int) -> str:
        """A current has the colour of its phase, halfway to that of the text, so that it is told from the voltage."""
        parts = (bytes.fromhex(colour[1:]) for colour in (self.curve(number), self.text))
        return "#" + bytes((first + second) // 2 for first, second in zip(*parts, strict=True)).hex()

    def point(self, place: int) -> str:
        """After the curves' own colours come others, each a golden angle of hue from the last."""
        usual = (self.curves[1], self.curves[0], *self.curves[2:])
        if place < len(usual):
            return usual[place]
        parts = colorsys.hls_to_rgb(place * 0.381966 % 1, 0.38 if self.plot == "#ffffff" else 0.66, 0.7)
        return "#" + bytes(round(255 * part) for part in parts).hex()

    def event_colour(self, kind: str) -> str:
        return self.dim if kind == "data-loss" else self.limit


DARK = Palette(
    "#262a30", "#14171b", "#e8eaed", "#9aa0a6", ("#e69f00", "#56b4e9", "#00b386", "#cc79a7", "#f0e442"),
    "#ff7043", "#0072b2", "#c9b458",
)  # fmt: skip
LIGHT = Palette(
    "#eff1f3", "#ffffff", "#1b1d20", "#5f6368", (*PHASE_COLOURS, "#b0508a", "#6b6400"), "#d5400a", "#0072b2", "#8a6d00"
)
