"""Results as figures of matplotlib, which is optional."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from drivers.device import Floats
from drivers.errors import InputError
from drivers.stored_files import replacing
from pmu_app.api.keywords import PathLike, as_path
from pmu_app.api.tables import optional
from pmu_app.results import formatting
from pmu_app.results.charts.palette import LIGHT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("pdf", "svg", "eps", "png", "jpg", "jpeg", "tif", "tiff")
_MOST_SHADED = 200
# The default font has no Chinese, Japanese or Korean, in which relays name their channels too.
_CJK_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "PingFang SC")
# Dollar signs in a channel's name are no formula, and journals refuse fonts of type 3.
_STYLE = {"text.parse_math": False, "pdf.fonttype": 42, "ps.fonttype": 42, "axes.formatter.useoffset": False}


class Curve(NamedTuple):
    label: str
    colour: int
    """Its number in the palette, which is that of a phase."""
    values: Floats
    is_good: Any = True
    """For each value. The others are drawn dotted."""
    band: tuple[Floats, Floats] | None = None
    """The minima and maxima, where the values are those of intervals."""


class Lane(NamedTuple):
    title: str
    units: Sequence[str]
    curves: Sequence[Curve]
    least_span: float = 0.0
    with_flagged: bool = False
    """The flagged values set the range too."""


def check_picture(path: PathLike | None) -> None:
    """Fails before a long run rather than after it."""
    optional("matplotlib", "plot()")
    if (file := as_path(path)) and file.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"Cannot tell the format of {file}. End its name in .pdf, .svg or .png.")


@contextlib.contextmanager
def new_figure(path: PathLike | None, size: tuple[float, float], **style: Any) -> Iterator["Figure"]:
    """One that is saved afterwards, and needs no screen. Without a path it is pyplot's, which can show it."""
    check_picture(path)
    installed = set(optional("matplotlib.font_manager", "plot()").get_font_names())
    fonts = [style.pop("font.family", "sans-serif"), *(name for name in _CJK_FONTS if name in installed)]
    with optional("matplotlib", "plot()").rc_context(_STYLE | {"font.family": fonts} | style):
        file = as_path(path)
        make = (
            optional("matplotlib.figure", "plot()").Figure if file else optional("matplotlib.pyplot", "plot()").figure
        )
        yield (figure := make(figsize=size, layout="constrained"))
        if file:
            with replacing(file) as temporary:
                figure.savefig(temporary, format=file.suffix.lower().lstrip("."), dpi=200)


def plot_lanes(
    path: PathLike | None, title: str, times: Any, lanes: Sequence[Lane], spans: Sequence[tuple[Any, Any]] = ()
) -> "Figure":
    """Lanes on one axis of seconds or dates, with the spans shaded."""
    with new_figure(path, (9, 1 + 1.7 * len(lanes))) as figure:
        all_axes = figure.subplots(len(lanes), sharex=True, squeeze=False)[:, 0]
        for axes, lane in zip(all_axes, lanes, strict=True):
            _draw_lane(axes, times, lane)
            for start, end in spans[:_MOST_SHADED]:
                # The edge keeps a short event in sight.
                axes.axvspan(start, end, color=LIGHT.limit, alpha=0.12, lw=1.5)
        is_dated = times.dtype.kind == "M"
        if is_dated:
            axis, dates = all_axes[-1].xaxis, optional("matplotlib.dates", "plot()")
            axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
        if len(times) > 1:
            margin = (times[-1] - times[0]) / 100
            all_axes[-1].set_xlim(times[0] - margin, times[-1] + margin)
        keys = ["Dotted: flagged."] * any(not np.all(each.is_good) for lane in lanes for each in lane.curves)
        keys += ["Shaded: events."] * bool(spans)
        all_axes[-1].set_xlabel("    ".join(["UTC" if is_dated else "Time (s)", *keys]))
        all_axes[0].set_title(title, loc="left")
        figure.align_ylabels()
    return figure


def dated(title: str, utc_ns: int | None, time_s: float) -> str:
    """With the date of 0 s on the time axis, from that of `time_s`."""
    return title if utc_ns is None else f"{title}, 0 s is {formatting.utc(utc_ns - round(time_s * 1e9))}"


def _draw_lane(axes: Any, times: Any, lane: Lane) -> None:
    trusted: list[Floats] = [np.empty(0)]
    for label, number, values, is_good, band in lane.curves:
        colour, good = LIGHT.curve(number), np.where(is_good, values, np.nan)
        marker = "." if len(times) < 3 else ""
        if not np.all(is_good):
            axes.plot(times, values, ":", color=colour, lw=0.8, marker=marker)
        axes.plot(times, good, color=colour, lw=1, label=label, marker=marker)
        if band:
            axes.fill_between(times, *band, color=colour, alpha=0.2, lw=1)
        trusted += [values if lane.with_flagged else good, *(band or ())]
    known, units = np.concatenate(trusted), lane.units
    if len(known := known[np.isfinite(known)]):
        low, high = known.min(), known.max()
        half = 0.55 * max(high - low, lane.least_span, 1e-3 * max(-low, high), 1e-9)
        axes.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)
        units, factors = zip(*(formatting.prefixed(unit, max(-low, high)) for unit in units), strict=True)
        if factors[0] != 1:
            axes.yaxis.set_major_formatter(lambda value, _: f"{value * factors[0]:z.7g}".replace("-", "\N{MINUS SIGN}"))
    if len(lane.curves) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set_ylabel(f"{lane.title} ({', '.join(units)})")
    axes.grid(alpha=0.3)
