"""Colours. Curves take theirs from the Okabe-Ito set, which stays distinct with colour blindness."""

from dataclasses import dataclass

from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

BANNERS = {
    "alarm": ("#b3261e", "#ffffff"),
    "latched": ("#e69f00", "#000000"),
    "warning": ("#f0e442", "#000000"),
}


@dataclass(frozen=True)
class Theme:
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

    @property
    def flagged_style(self) -> str:
        return f"QLabel {{ color: {self.flagged}; font-style: italic; font-weight: normal; }}"

    def shade(self, kind: str) -> QColor:
        colour = QColor(self.dim if kind == "data-loss" else self.limit)
        colour.setAlpha(48)
        return colour

    def apply(self) -> None:
        palette, role = QPalette(QColor(self.window), QColor(self.window)), QPalette.ColorRole
        for roles, colour in (
            ((role.Base, role.ToolTipBase), self.plot),
            ((role.AlternateBase,), self.window),
            ((role.Text, role.WindowText, role.ButtonText, role.ToolTipText), self.text),
            ((role.PlaceholderText,), self.dim),
            ((role.Highlight,), self.accent),
            ((role.HighlightedText,), "#ffffff"),
        ):
            for each in roles:
                palette.setColor(each, QColor(colour))
        for each in (role.Text, role.WindowText, role.ButtonText):
            palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(self.dim).darker(110))
        QApplication.setPalette(palette)
        # On a dark window, a check box of the plots' colour would have no visible edge.
        palette.setColor(role.Base, QColor(self.window).lighter(210))
        QApplication.setPalette(palette, "QCheckBox")


THEMES = {
    "dark": Theme(
        "#262a30", "#14171b", "#e8eaed", "#9aa0a6", ("#e69f00", "#56b4e9", "#00b386", "#cc79a7", "#f0e442"),
        "#ff7043", "#0072b2", "#c9b458",
    ),
    "light": Theme(
        "#eff1f3", "#ffffff", "#1b1d20", "#5f6368", ("#b87800", "#0072b2", "#008561", "#b0508a", "#6b6400"),
        "#d5400a", "#0072b2", "#8a6d00",
    ),
}  # fmt: skip
