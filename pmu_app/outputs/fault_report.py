"""One self-contained HTML page on a record: what happened, its faults and main events, and how it was analysed."""

import dataclasses
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path

from calibration import html_page
from drivers.stored_files import write_atomically
from pmu_app.engine.source import Source
from pmu_app.outputs.report_parts import MOST_ROWS, PAGE_STYLE, PAGE_WIDTH, section
from pmu_app.outputs.svg_canvas import SvgCanvas
from pmu_app.quantities import catalogue
from pmu_app.quantities.quantity import Lane
from pmu_app.results import formatting
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box
from pmu_app.results.charts.frame import RULER_HEIGHT, Frame
from pmu_app.results.charts.impedance import draw_plane
from pmu_app.results.charts.lanes import CURRENTS, FREQUENCY_KINDS, VOLTAGES, record_strips, usual_lanes
from pmu_app.results.charts.palette import LIGHT
from pmu_app.results.charts.phasor_diagram import diagrams_of, draw_diagram
from pmu_app.results.charts.strips import chart_height, draw_chart, least_height
from pmu_app.results.faults import wording
from pmu_app.results.faults.account import Account
from pmu_app.results.reasons import reasons
from pmu_app.results.record import tables
from pmu_app.results.record.calculated import RESIDUAL, calculate, has_residual
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.episodes import Episode, main_episodes, main_events
from pmu_app.results.record.impedance import has_impedances, impedance_rows, read_impedances
from pmu_app.results.record.instant import read_instant
from pmu_app.results.status import describe_calibration

MOST_EPISODES = 10
_DIAGRAM, _PLANE = 230, 300
_MOST_STATUSES = 24
# Cycles: the margin of an event's picture, and the most that one picture shows.
_MARGIN, _LONGEST = 4, 30
_OF_FREQUENCY = (VOLTAGES, catalogue.FREQUENCY, catalogue.ROCOF)
_OF_UNBALANCE = (VOLTAGES, catalogue.OTHER_SEQUENCES, catalogue.UNBALANCE)
_STYLE = """
.story { font-size: 17px; line-height: 1.45 }
.comment { min-height: 5em; padding: 6px; border: 1px solid #9aa0a6; white-space: pre-wrap; overflow-wrap: anywhere }
"""
_METHOD = (
    "Each phasor is a full-cycle DFT of the cycle that ends at its time, at the measured frequency. An asterisk marks "
    "a value that is settling or clipped, and may be wrong by more than 1 %. Dotted lines are flagged reports. Sags "
    "are timed by the one-cycle RMS, up to a cycle after the waveform changes, and faults by the samples. A fault's "
    "current, impedances and distance come from phasors without the decaying offset. Its distance assumes one uniform "
    "line, with no tap, series capacitor or coupling to a parallel line."
)


def report_lanes() -> list[Lane]:
    """The lanes that a report may draw, which its analysis must therefore keep."""
    return [*usual_lanes(), *_OF_FREQUENCY, *_OF_UNBALANCE]


def write_report(
    path: Path, shown: DisplayedRecord, source: Source, cursors: Sequence[float] = (), comment: str = ""
) -> None:
    analysis = shown.analysis
    episodes = sorted(main_episodes(analysis, MOST_EPISODES), key=lambda episode: episode.start)
    of_faults = [each for each in episodes if each.event and each.event.kind == "fault"]
    accounts = analysis.summary.faults.accounts()
    parts = [
        f'<p class="story">{escape(" ".join(_story(shown, accounts)))}</p>',
        *(f'<p class="warning">Warning: {escape(text)}</p>' for text, is_warning in analysis.messages if is_warning),
        section("h2", "Engineer's comment", f'<div class="comment">{escape(comment)}</div>'),
        *(part for episode in of_faults for part in _episode(shown, episode, accounts)),
        section("h2", "The record", _facts(shown, source)),
        html_page.heading("Events"),
        *_listed(tables.event_table(shown), analysis.summary.event_count, "The record has no events."),
        section("h2", "The whole record", _chart(shown, analysis.start_s, analysis.end_s, usual_lanes())),
    ]
    if (count := len(main_events(analysis.events, analysis.nominal.frequency))) > MOST_EPISODES:
        parts.append(
            html_page.paragraph(f"Of {count} main events, {MOST_EPISODES} are shown: faults, and the gravest.")
        )
    for episode in (each for each in episodes if each not in of_faults):
        parts += _episode(shown, episode, accounts)
    if cursors:
        parts.append(
            section("h2", "At the cursors", _readout(shown, dict(zip(("Cursor 1", "Cursor 2"), cursors, strict=False))))
        )
    elif not episodes:
        parts.append(section("h2", "Phasors", _readout(shown, {"The middle": (analysis.start_s + analysis.end_s) / 2})))
    if changes := tables.status_changes(shown):
        count = sum(len(status.times[1:]) for status in shown.statuses)
        parts += [html_page.heading("Status changes"), *_listed(tables.change_table(shown, changes), count, "")]
    notes = [text for text, is_warning in analysis.messages if not is_warning]
    parts += [html_page.heading("Notes"), *(f"<p><small>{escape(text)}</small></p>" for text in (_METHOD, *notes))]
    write_atomically(path, html_page.page(f"Fault report: {analysis.info.name}", parts, PAGE_STYLE + _STYLE))


def _story(shown: DisplayedRecord, accounts: list[Account]) -> list[str]:
    """For a reader who is no engineer."""
    analysis, faults, units = shown.analysis, shown.analysis.summary.faults, formatting.Units.of(shown.analysis.info)
    if accounts:
        volts, nominal = accounts[0].fault.voltage, analysis.nominal.voltage
        return wording.plain_story(accounts, units.current, volts / nominal if nominal and volts is not None else None)
    main = next(iter(main_events(analysis.events, analysis.nominal.frequency)), None)
    sentences = [f"This record is {formatting.duration(analysis.end_s - analysis.start_s)} long."]
    if faults.has_looked:
        sentences.append("The currents show no short circuit in it.")
    else:
        why = "the search is turned off" if analysis.info.currents else "it has no currents"
        sentences.append(f"It was not searched for short circuits, because {why}.")
    if main is None:
        return [*sentences, "No alarm limit was crossed in what could be measured."]
    words = formatting.describe_event(
        dataclasses.replace(shown.events[analysis.events.index(main)], current_rms=None), units, "to the end"
    )
    sentences.append(f"Its main event is: {words}.")
    hints = (each for each in faults.hints if each.sag_start == main.start)
    return sentences + [wording.sentence(wording.describe_hint(each)) for each in hints]


def _facts(shown: DisplayedRecord, source: Source) -> str:
    analysis, info = shown.analysis, shown.analysis.info
    alarms, why, found = analysis.settings.alarms, reasons(info, analysis.latest), analysis.summary.as_json()
    low, high = alarms.frequency_limits(analysis.nominal.frequency)
    zone = "" if info.origin.has_time_zone else " (the record gives no time zone)"
    trigger = analysis.trigger_s

    def dated(seconds: float) -> str:
        return formatting.utc(info.start_utc_ns and info.start_utc_ns + round(seconds * 1e9))

    rows = {
        "Source": source.text,
        "Station and recorder": ", ".join(filter(None, (info.origin.station, info.origin.recorder))),
        "Start": dated(analysis.start_s) + zone if info.start_utc_ns else "The record has no date.",
        "Trigger": ", ".join(filter(None, (f"{trigger:.6g} s", dated(trigger)))) if trigger else "",
        "Length": f"{analysis.end_s - analysis.start_s:.3f} s at {info.sample_rate:.7g} S/s",
        "Channels": formatting.describe_channels(info),
        "Values": f"{shown.describe_side()} {describe_calibration(source)}.",
        "Nominal frequency": f"{analysis.nominal.frequency:g} Hz. {why['nominal_frequency']}",
        "Nominal voltage": f"{formatting.amount(shown.nominal_voltage, info.unit)}. {why['nominal_voltage']}"
        * bool(info.voltages),
        "Estimator": analysis.settings.estimator
        + "".join(f", {name} = {value}" for name, value in analysis.settings.tuning.items())
        + f". {found['good_reports']} of {found['reports']} reports are good.",
        "Alarm limits": f"Sag {alarms.sag_pu:.1%}, swell {alarms.swell_pu:.1%}, interruption "
        f"{alarms.interruption_pu:.1%}, frequency {low:g} and {high:g} Hz, ROCOF {alarms.rocof:g} Hz/s, unbalance "
        f"{alarms.unbalance_percent:g}%, oscillation {alarms.oscillation_percent:g}%, a swing's damping "
        f"{alarms.swing_damping_percent:g}%".replace("%", " %"),
        "Changes": "The settings changed during the recording. These are the first." * bool(source.recorded_changes),
    }
    return html_page.facts(rows.items())


def _listed(rows: list[list[str]], count: int, if_empty: str) -> list[str]:
    if len(rows) == 1:
        return [html_page.paragraph(if_empty)]
    more = [html_page.paragraph(f"These are the first {MOST_ROWS} of {count}.")] * (count > MOST_ROWS)
    # A number keeps its unit on its line.
    kept = [[re.sub(r"(?<=\d) (?=[^\s\d(t])", "\xa0", text) for text in row] for row in rows[: MOST_ROWS + 1]]
    return [html_page.table(kept), *more]


def _episode(shown: DisplayedRecord, episode: Episode, accounts: list[Account]) -> list[str]:
    analysis, cycle = shown.analysis, 1 / shown.analysis.nominal.frequency
    is_fault = episode.event and episode.event.kind == "fault"
    account = next((each for each in accounts if is_fault and each.fault.inception == episode.start), None)
    if account and "G" in account.fault.type and has_residual(shown) and RESIDUAL not in shown.calculated:
        shown = dataclasses.replace(shown, calculated=shown.calculated | {RESIDUAL: calculate(RESIDUAL, shown)})
    title = f"The trigger, at {episode.start:.3f} s"
    if episode.event:
        at = analysis.events.index(episode.event)
        words = formatting.describe_event(shown.events[at], formatting.Units.of(analysis.info), "to the end")
        title = f"Event {at + 1}: {words}"
        title += f". At first on {began}" if (began := tables.beginning(shown, episode.event)) else ""
    facts = ""
    if account:
        title = f"Event {at + 1}: fault {account.fault.type}"
        lines = wording.facts(account, formatting.Units.of(analysis.info).current, _MOST_STATUSES)
        facts = html_page.facts(lines)
    named = {"Before": episode.before, "During": episode.during, "After": episode.after}
    times = {name: time for name, time in named.items() if time is not None}
    first = max(episode.start - _MARGIN * cycle, analysis.start_s)
    last = min(max(episode.end + _MARGIN * cycle, (episode.after or 0) + cycle), analysis.end_s)
    waves = (VOLTAGES, CURRENTS)
    if episode.event and episode.event.kind in (*FREQUENCY_KINDS, "unbalance"):
        margin, wanted = 0.3 * (last - first), _OF_UNBALANCE if episode.event.kind == "unbalance" else _OF_FREQUENCY
        start, end = max(first - margin, analysis.start_s), min(last + margin, analysis.end_s)
        pictures = [_chart(shown, start, end, wanted, times)]
    elif last - first <= _LONGEST * cycle:
        pictures = [_chart(shown, first, last, waves, times)]
    else:
        pictures = [_chart(shown, first, first + _LONGEST / 2 * cycle, waves, times)]
        if episode.after:
            pictures.append(_chart(shown, episode.end - 2 * _MARGIN * cycle, last, waves, times))
    return [
        section("h2", title, facts, pictures[0]),
        *(section("h3", "Its end", picture) for picture in pictures[1:]),
        section("h3", "Phasors", _readout(shown, times)),
        *([section("h3", "Impedance", _plane(shown, episode))] if account and has_impedances(shown) else []),
    ]


def _plane(shown: DisplayedRecord, episode: Episode) -> str:
    times = {name: time for name, time in (("before", episode.before), ("during", episode.during)) if time is not None}
    instants = [read_instant(shown, time) for time in times.values()]
    found, canvas = read_impedances(shown, instants), SvgCanvas(PAGE_WIDTH, _PLANE, "The R–X plane")
    draw_plane(canvas, Box(0, 0, PAGE_WIDTH, _PLANE), LIGHT, found, list(times))
    return canvas.svg() + _table([name.capitalize() for name in times], impedance_rows(shown, found, instants))


def _chart(
    shown: DisplayedRecord, start: float, end: float, wanted: Sequence[Lane], marks: dict[str, float] | None = None
) -> str:
    """With marks, it is of one event, and has the status channels that change in it."""
    lanes, frame = record_strips(shown, LIGHT, wanted), Frame(shown.analysis, LIGHT, start, end, PAGE_WIDTH)
    changing = [status for status in shown.statuses if marks and len(status.between(start, end)[0]) > 1]
    statuses, lanes_height = changing[:_MOST_STATUSES], least_height(lanes) * (1.5 if marks else 1.2)
    height = chart_height(lanes_height, statuses)
    canvas = SvgCanvas(PAGE_WIDTH, height + LINE_HEIGHT, f"The record from {start:.3f} to {end:.3f} s")
    draw_chart(canvas, frame, lanes, statuses, 0, lanes_height)
    for name, time in (marks or {}).items():
        if start <= time <= end:
            frame.draw_cursor(canvas, time, frame.area(RULER_HEIGHT, height - RULER_HEIGHT))
            canvas.text(frame.x(time), height + LINE_HEIGHT / 2, name, LIGHT.text, "right")
    if len(changing) > len(statuses):
        canvas.text(6, height + LINE_HEIGHT / 2, f"and {len(changing) - len(statuses)} more", LIGHT.dim)
    return canvas.svg()


def _readout(shown: DisplayedRecord, times: dict[str, float]) -> str:
    instants = [read_instant(shown, time) for time in times.values()]
    column = PAGE_WIDTH / (len(instants) + 1)
    canvas = SvgCanvas(PAGE_WIDTH, _DIAGRAM, "Phasor diagrams")
    for place, diagram in enumerate(diagrams_of(shown, LIGHT, list(times), instants), 1):
        draw_diagram(canvas, Box(place * column - 6, 0, min(column, _DIAGRAM), _DIAGRAM), LIGHT, diagram)
    against = tables.Row("Angles against", [tables.Cell(each.reference or formatting.UNKNOWN) for each in instants])
    rows = [
        *tables.time_rows(shown, instants),
        against,
        *tables.phasor_rows(instants),
        *tables.power_rows(shown, instants, [3]),
    ]
    return canvas.svg() + _table(list(times), rows)


def _table(names: list[str], rows: list[tables.Row]) -> str:
    lines = ["<th></th>" + "".join(f"<th>{escape(name)}</th>" for name in names)]
    for label, cells in rows:
        texts = (
            f'<td class="flagged">{escape(text)} *</td>' if flag else f"<td>{escape(text)}</td>" for text, flag in cells
        )
        lines.append(
            f"<td>{escape(label)}</td>{''.join(texts)}"
            if cells
            else f'<th colspan="{len(names) + 1}">{escape(label)}</th>'
        )
    return '<table class="readout">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
