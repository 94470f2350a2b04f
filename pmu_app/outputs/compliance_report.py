"""A verdict on a supply as one self-contained HTML page, to be sent to a network operator."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from calibration import html_page
from drivers.device import DeviceInfo
from drivers.stored_files import write_atomically
from pmu_app.measurement.meters.subgroups import highest_order
from pmu_app.outputs.report_parts import PAGE_STYLE, PAGE_WIDTH, section
from pmu_app.outputs.svg_canvas import SvgCanvas
from pmu_app.quantities.class_a import LENGTHS_S
from pmu_app.quantities.inputs import phase_names
from pmu_app.results import formatting
from pmu_app.results.charts.canvas import Box
from pmu_app.results.charts.compliance import draw_harmonics, draw_trend
from pmu_app.results.charts.palette import LIGHT
from pmu_app.results.compliance import wording
from pmu_app.results.compliance.findings import Compliance, Finding
from pmu_app.settings.version import version

_BARS, _TREND = Box(0, 0, PAGE_WIDTH, 260), Box(0, 0, PAGE_WIDTH, 160)
_STYLE = ".clauses td:not(:first-child) { white-space: nowrap }"
# By the quantities that clauses name.
_TRENDS = {
    "rms": "Voltage",
    "frequency": "Frequency (Hz)",
    "pst": "Flicker, Pst",
    "thd": "THD (%)",
    "unbalance": "Unbalance (%)",
}


def write_compliance_report(
    path: Path, compliance: Compliance, info: DeviceInfo, facts: Sequence[Sequence[str]]
) -> None:
    """`facts` say where it was measured, and with what."""
    events, (subject, _, rest) = (
        compliance.events,
        wording.headline(compliance).rpartition(f": {compliance.verdict.upper()}"),
    )
    parts = [
        html_page.verdict(subject, compliance.verdict.upper(), rest),
        html_page.facts([*facts, *_facts(compliance, info)]),
        f'<section class="clauses">{html_page.table(wording.clause_table(compliance))}</section>',
        *map(html_page.paragraph, wording.remarks(compliance)),
        *(_harmonics(each) for each in compliance.findings if each.clause.quantity == "harmonics"),
        *_trends(compliance, info),
    ]
    if compliance.standard.has_event_tables:
        tables = [html_page.table(each) for each in (events.dips(), events.swells(), events.others())]
        note = f"<small>{wording.describe_events(compliance)} The standard sets no limit on their number.</small>"
        parts.append(section("h2", "Dips, swells and other events", *tables, note))
    notes = (wording.SCOPE, wording.METHOD, *compliance.notes, f"Made by desktop-pmu {version()}.")
    parts.append(section("h2", "Method and limits", *(f"<p><small>{escape(text)}</small></p>" for text in notes)))
    write_atomically(path, html_page.page("Quality of the supply voltage", parts, PAGE_STYLE + _STYLE))


def _facts(compliance: Compliance, info: DeviceInfo) -> list[list[str]]:
    rows, length = compliance.ten_minutes, formatting.long_duration(compliance.end_s - compliance.start_s)
    times = " to ".join(map(formatting.utc_to_the_second, (compliance.start_s, compliance.end_s)))
    is_complete, hertz = rows.of("complete") > 0, info.nominal_frequency or 50.0
    flagged = np.count_nonzero(is_complete & (rows.of("flagged") > 0))
    lamps = " and ".join(f"{each:g} V" for each in np.unique(rows.of("lamp")) if each > 0)
    return [
        ["Channels", f"{formatting.describe_channels(info)}, at {formatting.describe_rate(info)}"],
        ["Nominal", f"{formatting.amount(compliance.nominal_voltage, info.unit)}, {hertz:g} Hz"],
        ["Period", f"{times} UTC ({length})" if compliance.is_dated else f"{length}, with no date"],
        ["Intervals", f"{is_complete.sum()} complete ones of ten minutes, of which {flagged} are flagged"],
        [
            "Measured",
            f"harmonics to order {highest_order(info.sample_rate, hertz)}"
            + f", and flicker for a lamp of {lamps}" * bool(lamps),
        ],
    ]


def _harmonics(finding: Finding) -> str:
    canvas = SvgCanvas(_BARS.width, _BARS.height, finding.title)
    draw_harmonics(canvas, _BARS, LIGHT, finding)
    note = f"{finding.clause.percent:g} % of the values stay under each bar. The red lines are the limits."
    over = [
        [
            str(it.order),
            it.phase,
            wording.value_text(finding, it.value, it),
            wording.limit_text(finding, it),
            it.verdict.upper(),
        ]
        for it in finding.by_order()
        if it.is_over
    ]
    table = html_page.table([["Order", "Phase", "Value", "Limit", "Verdict"], *over]) * bool(over)
    return section("h2", finding.title, canvas.svg(), f"<small>{note}</small>", table)


def _trends(compliance: Compliance, info: DeviceInfo) -> Iterator[str]:
    rows, pictures = compliance.ten_minutes, []
    spans_s = np.clip(rows.ends_ns[:, None] / 1e9 - (LENGTHS_S["10min"], 0), compliance.start_s, compliance.end_s)
    for quantity, title in _TRENDS.items():
        phases = {name: f"v{x}_{quantity}" for name, x in zip(phase_names(info), "abc", strict=False)}
        keys = {"": quantity} if quantity in ("frequency", "unbalance") else phases
        unit, factor = formatting.prefixed(info.unit, compliance.nominal_voltage) if quantity == "rms" else ("", 1.0)
        # A sag's flicker or an interruption's voltage would flatten all else.
        is_shown = rows.of("interrupted_seconds" if quantity == "rms" else "flagged") == 0
        curves = {name: np.where(is_shown, factor * rows.of(key), np.nan) for name, key in keys.items()}
        if np.isfinite([*curves.values()]).any():
            own = next((it.worst for it in compliance.findings if it.clause.quantity == quantity), None)
            limits = [factor * each for each in (own.low, own.high) if each is not None and each > 0] if own else []
            canvas = SvgCanvas(_TREND.width, _TREND.height, title)
            title += f" ({unit})" * bool(unit)
            draw_trend(canvas, _TREND, LIGHT, title, spans_s, curves, limits, compliance.is_dated)
            pictures.append(canvas.svg())
    if pictures:
        yield section("h2", "The values of ten minutes", pictures[0])
        yield from pictures[1:]
        yield "<small>Times are UTC. Flagged intervals are left out, but for sags and swells in the voltage.</small>"
