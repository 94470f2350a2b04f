"""A summary as the terminal prints it."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any

from drivers.device import Role
from estimators.reports import DISTURBED, PHASES, SHORT_RECORD
from pmu_app.engine.problems import printable
from pmu_app.quantities.catalogue import main_columns
from pmu_app.quantities.inputs import Inputs, phase_names, unit_for
from pmu_app.quantities.quantity import Aggregation, Column, Use
from pmu_app.results import formatting
from pmu_app.results.compliance.wording import compliance_text
from pmu_app.results.faults import wording as fault_wording
from pmu_app.results.faults.wording import Fact
from pmu_app.results.summary import Summary, count_flags

_EVENTS_SHOWN, _FAULTS_SHOWN = 50, 5
# The rows of the table go by their units.
_ORDER = {"Hz": 0, "V": 1, "A": 2, "W": 3}


def summary_text(summary: Summary) -> str:
    found, info = summary.as_json(), summary.info
    dated = f", from {found['start_utc']}" if found["start_utc"] else ""
    nominal = f", {formatting.amount(found['nominal_voltage'], info.unit)}" * bool(info.voltages)
    by = f"by {_describe_estimators(found)}" if info.has_samples else "as the source gives them"
    lines = [
        *[("Point", summary.name)] * bool(summary.name),
        ("Source", f"{info.name}: {found['duration']:.3f} s at {formatting.describe_rate(info)}{dated}"),
        *_faults(summary),
        ("Channels", formatting.describe_channels(info)),
        ("Nominal", f"{found['nominal_frequency'] or 0:g} Hz{nominal}"),
        ("Reports", f"{found['reports']} {by}: {_describe_flags(summary.qualities)}"),
    ]
    if info.currents and info.voltages:
        lines.append(("", f"of the currents: {_describe_flags(summary.current_qualities)}"))
    if (info.having(Role.PPS) or not info.has_samples) and found["clock"]:
        lines.append(
            (
                "PPS" if info.has_samples else "Clock",
                ", ".join(f"{count} {state}" for state, count in found["clock"].items()),
            )
        )
    figures = _Figures(summary, found)
    lines += [
        *figures.table(),
        *figures.means(),
        *_uncertainty(found),
        *_findings(summary, found),
        *(summary.power_quality.lines() if summary.power_quality else ()),
        *_across(summary, found),
        *_events(summary),
    ]
    lines += [("Not seen", "waveforms, harmonics, tones, clipping and brief sags, for want of samples")] * (
        not info.has_samples
    )
    verdict = f"\n\n{compliance_text(summary.compliance)}" if summary.compliance else ""
    return printable("\n".join(f"{label:<10} {text}" for label, text in lines) + verdict)


def _uncertainty(found: dict[str, Any]) -> list[Fact]:
    """Of the good reports of a calibrated source, where the profile states its own."""
    lines: list[Fact] = []
    for key, name, unit, factor in (("tve_percent", "phasors", "%", 1), ("frequency", "frequency", "mHz", 1e3)):
        if "uncertainty" in found and found["uncertainty"]["whole"][key] is not None:
            signal, profile, whole = (f"{factor * each[key]:.2g} {unit}" for each in found["uncertainty"].values())
            text = f"{name} ± {whole}, from the signal's {signal} at the most and the calibration's {profile}"
            lines.append(("Accuracy" * (not lines), text))
    return lines


def text_of_points(summaries: Sequence[Summary]) -> str:
    return "\n\n".join(map(summary_text, summaries))


class _Figures:
    """The lines of the catalogue's quantities. Values of one kind share their unit's prefix and their decimals."""

    def __init__(self, summary: Summary, found: dict[str, Any]) -> None:
        self._summary, self._found, self._info = summary, found, summary.info
        sizes: dict[str, float] = collections.defaultdict(float)
        for column in main_columns(self._info, Use.TABLE):
            values, kind = self._values(column), _kind(column)
            sizes[kind] = max(sizes[kind], abs(next(filter(None, values), 0.0)), abs(values[1] or 0.0))
        sizes["V"] = found["nominal_voltage"] or sizes["V"]
        # Where the phases cancel, what is left is rounding.
        sizes["W"], self._sizes = max(sizes["W"], 1e-3 * sizes["V"] * sizes["A"]), sizes

    def table(self) -> Iterator[Fact]:
        found, columns = self._found, main_columns(self._info, Use.TABLE)
        rows = [(column, self._values(column)) for column in columns if set(self._values(column)) != {None}]
        if found["frequency"]["mean"] is None and found["initial"]["va_rms"] is None:
            yield "Frequency", f"no valid value: {_why_none(self._summary)}"
        else:
            is_short = any(quality & SHORT_RECORD for quality in self._summary.qualities)
            yield (
                "Values",
                f"of the fundamental, {'from a fit of the whole record' if is_short else 'over the good reports'}",
            )
        if rows:
            yield "", _cells(["initial", "mean", "min", "max"])
        marked = [
            column
            for column, values in rows
            if values[-1] is not None and self._summary.statistics.has_unsettled_extremes(column)
        ]
        for column, values in sorted(rows, key=lambda row: _ORDER.get(_kind(row[0]), len(_ORDER))):
            cells = _cells([formatting.value_of(column, each, self._sizes[_kind(column)]) for each in values])
            yield column.label, cells + " *" * (column in marked)
        if self._info.currents:
            currents, power, total = (found[f"{kind}reports"] for kind in ("counted_current_", "counted_power_", ""))
            if min(currents, power) < total:
                counts = f"{currents} of {total} reports" + f", and {power} for the power" * (power != currents)
                yield "", f"from {counts}. The means take in the unsettled ones too, but no clipped ones."
        if marked:
            yield "", "* Its min and max take in the unsettled reports too, because its mean lies outside the others."

    def means(self) -> Iterator[Fact]:
        found, cells = self._found, collections.defaultdict(list)
        for column in main_columns(self._info, Use.MEAN):
            if (mean := found[column.field]["mean"]) is not None:
                title = column.quantity.label.removeprefix("{name} ")
                value = formatting.value_of(column, mean, self._sizes[_kind(column)] or None)
                how = "as the RMS over time" if column.quantity.aggregation is Aggregation.RMS else "on average"
                cells[title[0].upper() + title[1:], how].append(f"{column.name} {value}".removeprefix(f"{title} "))
        yield from ((title, f"{', '.join(texts)}, {how}") for (title, how), texts in cells.items())
        if found.get("energy_import") is not None:
            watts, energies = found["p_total"]["mean"], (found["energy_import"], found["energy_export"])
            size = max(*energies, 1e-3 * self._sizes["W"] / 3600)
            into, out = (formatting.amount(energy, unit_for(self._info, "Wh"), size) for energy in energies)
            mean = formatting.amount(watts, unit_for(self._info, "W"), max(abs(watts or 0), self._sizes["W"]))
            yield "Energy", f"{into} in and {out} out, at a mean of {mean} with harmonics"

    def _values(self, column: Column) -> list[float | None]:
        return [self._found["initial"].get(column.field), *self._found[column.field].values()]


def _describe_estimators(found: dict[str, Any]) -> str:
    first, *later = found["estimators"] or [{"name": found["estimator"]}]
    return ", then ".join([str(first["name"]), *(f"{each['name']} from {each['start']:.2f} s" for each in later)])


def _kind(column: Column) -> str:
    return "W" if column.quantity.unit in ("var", "VA") else column.quantity.unit


def _cells(texts: list[str]) -> str:
    return "".join(f" {text:>12}" for text in texts)


def _findings(summary: Summary, found: dict[str, Any]) -> Iterator[Fact]:
    names = dict(zip(PHASES, phase_names(summary.info), strict=False))
    if levels := [(rms, names[phase]) for phase, ends in found["cycle_rms"].items() for rms in ends.values()]:
        low, high = (
            f"{formatting.amount(rms, found['unit'], found['nominal_voltage'])} on {name}"
            for rms, name in (min(levels), max(levels))
        )
        yield "Extremes", f"{low} and {high}, in the true RMS of any cycle, events included"
    if (hertz := found["frequency_bound"]["mean"]) is not None:
        tve = "" if (percent := found["tve_bound"]["mean"]) is None else f" and {percent:.2f} % TVE"
        yield "Bounds", f"±{1e3 * hertz:.1f} mHz{tve}, on average over the good reports"
        if summary.info.currents and (percent := found["current_tve_bound"]["mean"]) is not None:
            yield "", f"{percent:.2f} % TVE for the currents, on average"
    if modulation := summary.modulation:
        yield "Modulation", f"{formatting.modulation(modulation)}, the deepest, at {modulation.time:.2f} s"
    if (tone := found["tone"]) and not summary.is_tone_of_modulation:
        strongest = formatting.tone(tone["percent"], tone["frequency"])
        yield "Tone", f"{strongest}, the strongest that is no harmonic, at {tone['time']:.2f} s"


def _across(summary: Summary, found: dict[str, Any]) -> Iterator[Fact]:
    if (reception := found.get("reception")) and reception["delay_s"] is not None:
        rate, delay = formatting.number(reception["rate"], 1), formatting.delay(reception["delay_s"])
        yield "Reception", f"{reception['missing']} missing, and at the end {rate} a second with a delay of {delay}"
    if not summary.info.reference:
        return
    yield "Against", f"{summary.info.reference}: {_describe_flags(summary.angle_qualities)}"
    for column in (each for each in summary.columns if Inputs.REFERENCE in each.quantity.needs):
        mean, low, high = (formatting.value_of(column, found[column.field][key]) for key in ("mean", "min", "max"))
        is_known = found[column.field]["mean"] is not None
        yield (
            column.label.removeprefix("Voltage ").capitalize(),
            f"{mean} on average, from {low} to {high}" if is_known else "no valid value",
        )


def _faults(summary: Summary) -> Iterator[Fact]:
    accounts = summary.faults.accounts()
    for account in accounts[:_FAULTS_SHOWN]:
        (label, text), *rest = fault_wording.facts(account, formatting.Units.of(summary.info).current)
        yield label, text
        yield from (("", f"{label:<10} {text}") for label, text in rest)
    if len(accounts) > _FAULTS_SHOWN:
        yield "", f"and {len(accounts) - _FAULTS_SHOWN} more, which are among the events"


def _events(summary: Summary) -> Iterator[Fact]:
    events, units = summary.events, formatting.Units.of(summary.info)
    yield "Events", str(summary.event_count or "none")
    yield from (("", formatting.describe_event(event, units)) for event in events[:_EVENTS_SHOWN])
    if summary.event_count > _EVENTS_SHOWN:
        more = f"{summary.event_count - _EVENTS_SHOWN} more ({formatting.count_kinds(events[_EVENTS_SHOWN:])})"
        yield "", f"and {more}, which --events FILE.csv lists"
    yield from (("Hint", fault_wording.describe_hint(hint)) for hint in summary.faults.hints[:_FAULTS_SHOWN])


def _why_none(summary: Summary) -> str:
    counts = {name: count for name, count in count_flags(summary.qualities).items() if name != "short record"}
    if not counts:
        return "the run was too short"
    if len(counts) > 1:
        counts.pop("gap", None)
    commonest = max(counts, key=lambda name: counts[name])
    if commonest == "disturbed" and (count := summary.qualities[DISTURBED]) and summary.disturbed_hz > 0:
        return f"the reports are flagged disturbed, and their mean is {summary.disturbed_hz / count:.2f} Hz"
    if commonest == "no signal":
        return f"no {summary.info.leading_role.value} is present"
    return f"the reports are flagged {commonest}"


def _describe_flags(qualities: collections.Counter[int]) -> str:
    return f"{qualities[0]} good" + "".join(f", {count} {name}" for name, count in count_flags(qualities).items())
