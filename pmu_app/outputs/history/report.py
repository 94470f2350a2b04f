"""A period of a history as one self-contained HTML page."""

import heapq
import math
from html import escape
from pathlib import Path

from calibration import html_page
from drivers.stored_files import write_atomically
from pmu_app.measurement.alarms.events import DEPARTURES
from pmu_app.outputs.history import losses
from pmu_app.outputs.history.period import Period, event_table
from pmu_app.outputs.history.reader import StoredEvent
from pmu_app.outputs.report_parts import MOST_ROWS, PAGE_STYLE, PAGE_WIDTH, section
from pmu_app.outputs.svg_canvas import SvgCanvas
from pmu_app.results import formatting
from pmu_app.results.charts import itic
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.frame import Frame
from pmu_app.results.charts.palette import LIGHT
from pmu_app.results.charts.strips import chart_height, draw_chart, least_height
from pmu_app.settings.version import version

_ITIC = Box(0, 0, 636, 326)
_TRENDS = (
    "Each line is the mean, and its band reaches from the lowest value to the highest. Grey is time without samples."
)


def write_history_report(period: Period, path: Path) -> None:
    count, points = sum(period.event_counts.values()), list[tuple[float, float]]()

    def gravity(stored: StoredEvent) -> tuple[float, float]:
        points.extend(filter(None, [itic.point_of(stored.event)]))
        event = stored.event
        # Events of other kinds are rarer than sags, so they rank with a deep one.
        size = 0.5 if event.extreme_pu is None else abs(event.extreme_pu - (event.kind not in DEPARTURES))
        return size, event.duration or math.inf

    listed = sorted(heapq.nlargest(MOST_ROWS, period.events(), key=gravity), key=lambda stored: stored.utc)
    more = f"These are the {len(listed)} gravest of {count} events. pmu history --events exports all."
    parts = [
        section("h2", "Trends", _trends(period), f"<small>{_TRENDS}</small>"),
        section(
            "h2",
            "Percentiles",
            html_page.table(period.percentiles()),
            f"<small>{escape(period.describe_method())}</small>",
        ),
        *([section("h2", "Sags and swells on the ITIC curve", _itic(points))] if period.timeline.info.voltages else []),
        html_page.heading("Events"),
        *([html_page.paragraph(more)] if count > len(listed) else []),
        *map(html_page.paragraph, period.describe_losses(losses.EVENTS)),
        *([html_page.table(event_table(period, listed))] if listed else []),
        *([html_page.paragraph("The period has no events.")] if period.has_all_events and not listed else []),
        html_page.heading("When the monitor was not running"),
        *_downtimes(period),
        f"<p><small>Made by desktop-pmu {version()}.</small></p>",
    ]
    title = f"History of {(period.runs or period.timeline.runs)[-1].station}"
    # The facts come last, so that they name the damage that was met on the way.
    write_atomically(path, html_page.page(title, [html_page.facts(period.facts()), *parts], PAGE_STYLE))


def _trends(period: Period) -> str:
    lanes = period.timeline.strips(LIGHT)
    height = 1.7 * least_height(lanes)
    canvas = SvgCanvas(PAGE_WIDTH, chart_height(height, []), "Trends")
    draw_chart(canvas, Frame(period.timeline, LIGHT, period.start, period.end, PAGE_WIDTH), lanes, [], 0, height)
    return canvas.svg()


def _itic(points: list[tuple[float, float]]) -> str:
    canvas = SvgCanvas(_ITIC.width, _ITIC.height, "The ITIC curve")
    itic.draw_itic(canvas, _ITIC, LIGHT, points)
    return canvas.svg() + html_page.paragraph(itic.describe_points(points))


def _downtimes(period: Period) -> list[str]:
    found = period.downtimes
    if missing := period.describe_losses(losses.RUNS):
        return [html_page.paragraph(sentence) for sentence in missing]
    if not found:
        return [html_page.paragraph("There is no such time in this period.")]
    longest = sorted(heapq.nlargest(MOST_ROWS, found, key=lambda each: each.end - each.start))
    rows = [
        [
            *map(formatting.utc_to_the_second, each[:2]),
            formatting.long_duration(each.end - each.start),
            each.cause,
        ]
        for each in longest
    ]
    more = [html_page.paragraph(f"These are the {len(longest)} longest of {len(found)} gaps.")] * (
        len(found) > len(longest)
    )
    return [*more, html_page.table([["From (UTC)", "To", "Duration", "Cause"], *rows])]
