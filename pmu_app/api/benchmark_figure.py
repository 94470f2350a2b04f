"""The figure of a benchmark, in the size and type of a journal, and legible in black and white."""

import itertools
import string
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pmu_app.api import plots
from pmu_app.api.keywords import PathLike
from pmu_app.jobs.benchmark import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches: one column of an IEEE paper, and both.
_COLUMN, _PAGE = 3.5, 7.16
_STYLE = {"font.family": "serif", "font.size": 8, "mathtext.fontset": "dejavuserif", "text.parse_math": True}
_COLOURS, _MARKERS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"), "os^Dv<>P"
_TITLES = {
    **{f"{key}_{size}": f"{words} {name} ({unit})"
       for key, name, unit in (("fe", "FE", "Hz"), ("tve", "TVE", "%"), ("rfe", "RFE", "Hz/s"))
       for size, words in (("rms", "RMS"), ("max", "Largest"))},
    **{f"{key}_response": f"{key.upper()} response time (s)" for key in ("tve", "fe", "rfe")},
    "fe_bias": "Mean FE (Hz)", "good_percent": "Good reports (%)", "missing_percent": "Missing reports (%)",
    "latency": "Latency (s)", "cost": "Time for a report (s)", "speed": "Times real time", "window": "Window (s)",
    "snr_db": "SNR (dB)", "frequency": "Frequency (Hz)", "sample_rate": "Sample rate (S/s)",
    "report_rate": "Reports a second", "adc_bits": "Converter bits", "duration": "Duration (s)",
    "tuning.cycles": "Window (cycles)",
}  # fmt: skip


def draw(path: PathLike | None, rows: list[Row], swept: Sequence[str], columns: Sequence[str]) -> "Figure":
    """A row of panels for each column, and a column of them for each scenario and each value of a further sweep."""
    across, *others = [key for key in swept if len(_distinct(rows, key)) > 1] or ["estimator"]
    panels: dict[str, list[Row]] = {}
    for row in rows:
        panels.setdefault(", ".join([row["scenario"], *(_setting(key, row[key]) for key in others)]), []).append(row)
    size = (_COLUMN if len(panels) == 1 else max(_PAGE, 1.8 * len(panels)), 0.7 + 1.8 * len(columns))
    with plots.new_figure(path, size, **_STYLE) as figure:
        grid = figure.subplots(len(columns), len(panels), sharex=True, sharey="row", squeeze=False)
        for line, column in zip(grid, columns, strict=True):
            has_bounds = [
                _draw_panel(axes, own, across, column) for axes, own in zip(line, panels.values(), strict=True)
            ]
            line[0].set_ylabel(_plain(_TITLES.get(column, column)))
            if _spans_decades([row[column] for row in rows], 10):
                line[0].set_yscale("log")
            if any(has_bounds) and "Cramér-Rao bound" not in grid[0, 0].get_legend_handles_labels()[1]:
                grid[0, 0].plot([], [], "--", color="0.4", lw=0.7, label="Cramér-Rao bound")
        for letter, top, bottom, title in zip(itertools.cycle(string.ascii_lowercase), grid[0], grid[-1], panels):
            top.set_title(f"({letter}) {_plain(title)}" * (len(panels) > 1), fontsize=8)
            bottom.set_xlabel(_plain(_TITLES.get(across, across)) * (across != "estimator"))
        handles, labels = grid[0, 0].get_legend_handles_labels()
        fitting = int(size[0] / (0.55 + 0.062 * max(map(len, labels))))
        figure.legend(
            handles, labels, loc="outside upper center", ncols=max(1, min(fitting, len(labels))), frameon=False
        )
    return figure


def _draw_panel(axes: Any, rows: list[Row], across: str, column: str) -> bool:
    """Returns whether it has a bound."""
    values = _distinct(rows, across)
    is_numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    styles, has_bound = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)), False
    for name, (colour, marker) in zip(_distinct(rows, "estimator"), styles, strict=False):
        own = [row for row in rows if row["estimator"] == name]
        own.sort(key=lambda row: row[across] if is_numeric else 0)
        x = [row[across] if is_numeric else values.index(row[across]) for row in own]
        # A label that begins with an underscore would be left out of the legend.
        label = _plain(name).lstrip("_")
        axes.plot(x, [row[column] for row in own], color=colour, marker=marker, ms=3.5, mfc="none", lw=0.9, label=label)
        bounds = [
            row.get(column.replace("_rms", "_crlb"), np.nan) if column.endswith("_rms") else np.nan for row in own
        ]
        if np.isfinite(bounds).any():
            has_bound = True
            axes.plot(x, bounds, "--", color=colour, lw=0.7, marker=marker, ms=1.5, zorder=3)
    if not is_numeric:
        axes.set_xticks(range(len(values)), [_plain(str(each)) * (across != "estimator") for each in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif _spans_decades(values, 30) and not across.endswith("_db"):
        axes.set_xscale("log")
    axes.grid(alpha=0.3, lw=0.5)
    return has_bound


def _setting(key: str, value: Any) -> str:
    """Such as "SNR 40 dB"."""
    name, _, unit = _TITLES.get(key, key).removesuffix(")").partition(" (")
    return f"{name} {value} {unit}".rstrip()


def _distinct(rows: list[Row], key: str) -> list[Any]:
    return list({repr(row[key]): row[key] for row in rows}.values())


def _spans_decades(values: Sequence[float], ratio: float) -> bool:
    known = [value for value in values if np.isfinite(value)]
    return bool(known) and min(known) > 0 and max(known) > ratio * min(known)


def _plain(text: str) -> str:
    """Formulas are on for the logarithmic axes, but a user's label is none."""
    return text.replace("$", r"\$")
