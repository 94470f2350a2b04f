"""One self-contained HTML page, with tables and SVG plots. All text is escaped here."""

import math
from collections.abc import Iterable, Sequence
from html import escape

Curve = Sequence[tuple[float, float]]
PHASE_COLOURS = ("#b87800", "#0072b2", "#008561")
"""Of A, B and C on white. The window's light theme has the same."""
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 440, 240, 66, 14, 28, 42
_VERDICTS = ("PASS", "FAIL", "INCOMPLETE", "INDETERMINATE")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1d20; max-width: 920px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 3px 14px 3px 0; border-bottom: 1px solid #ddd }
.PASS { color: #00694b; font-weight: bold } .FAIL { color: #b3261e; font-weight: bold }
.INCOMPLETE, .INDETERMINATE { color: #8a6d00; font-weight: bold }
.facts th { vertical-align: top; white-space: nowrap }
svg { font-size: 12px; margin: 4px; max-width: 100% }
"""


def page(title: str, parts: Sequence[str], style: str = "") -> str:
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f"<style>{_STYLE}{style}</style></head><body><h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def verdict_word(passed: bool) -> str:
    return "PASS" if passed else "FAIL"


def verdict(subject: str, outcome: bool | str, rest: str = "") -> str:
    """The outcome is whether it has passed, or one of the verdicts' words."""
    word = outcome if isinstance(outcome, str) else verdict_word(outcome)
    return f'<h2>{escape(subject)}: <span class="{word}">{word}</span>{escape(rest)}</h2>'


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""

    def cell(text: str, tag: str) -> str:
        return f'<{tag} class="{text}">{text}</{tag}>' if text in _VERDICTS else f"<{tag}>{escape(text)}</{tag}>"

    lines = ["".join(cell(text, "td" if number else "th") for text in row) for number, row in enumerate(rows)]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def facts(rows: Iterable[Sequence[str]]) -> str:
    """Each is a label and its text. A row without a text is left out."""
    lines = (f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>\n" for label, text in rows if text)
    return f'<table class="facts">{"".join(lines)}</table>'


def plot(title: str, axes: tuple[str, str], curves: Sequence[tuple[str, Curve]], limits: Sequence[float] = ()) -> str:
    """Named curves, and limits as dashed lines."""
    curves = [(name, [point for point in curve if math.isfinite(point[1])]) for name, curve in curves]
    points = [point for _, curve in curves for point in curve]
    if not points:
        return ""
    x_ticks, y_ticks = _ticks([x for x, _ in points]), _ticks([*(y for _, y in points), *limits, 0])

    def across(x: float) -> float:
        return round(_LEFT + (x - x_ticks[0]) / (x_ticks[-1] - x_ticks[0]) * (_WIDTH - _LEFT - _RIGHT), 1)

    def down(y: float) -> float:
        return round(_HEIGHT - _BOTTOM - (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0]) * (_HEIGHT - _TOP - _BOTTOM), 1)

    def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {more}>{escape(words)}</text>'

    def level(y: float, style: str) -> str:
        return f'<path d="M{_LEFT} {down(y)}H{_WIDTH - _RIGHT}" {style}/>'

    middle = (_LEFT + _WIDTH - _RIGHT) / 2
    parts = [text(_LEFT, 14, title, "start", 'font-weight="bold"'), text(middle, _HEIGHT - 6, axes[0])]
    parts.append(text((_BOTTOM - _HEIGHT - _TOP) / 2, 12, axes[1], more='transform="rotate(-90)"'))
    parts += [level(y, 'stroke="#ddd"') + text(_LEFT - 5, down(y) + 4, f"{y:z.6g}", "end") for y in y_ticks]
    parts += [text(across(x), _HEIGHT - _BOTTOM + 16, f"{x:z.6g}") for x in x_ticks]
    parts += [level(limit, 'stroke="#b3261e" stroke-dasharray="5 4"') for limit in limits]
    for place, ((name, curve), colour) in enumerate(zip(curves, PHASE_COLOURS, strict=False)):
        line = " ".join(f"{across(x)},{down(y)}" for x, y in curve)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="1.5"/>')
        parts += [
            f'<circle cx="{across(x)}" cy="{down(y)}" r="2.5" fill="{colour}"/>' for x, y in curve if len(curve) < 30
        ]
        parts.append(text(_WIDTH - _RIGHT - 26 * (len(curves) - 1 - place), 14, name, "end", f'fill="{colour}"'))
    return (
        f'<svg role="img" width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'
    )


def _ticks(values: Sequence[float]) -> list[float]:
    low, high = min(values), max(values)
    rough = (high - low) / 5 or abs(high) / 5 or 1
    decade = 10 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough * (1 - 1e-9))
    first = math.floor(low / step + 1e-9)
    return [step * number for number in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """The same rows for the terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )
