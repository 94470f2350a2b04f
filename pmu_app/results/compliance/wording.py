"""A verdict in words and tables, as the terminal and the page share them."""

import math

from calibration.html_page import text_table
from pmu_app.results import formatting
from pmu_app.results.compliance.findings import Compliance, Finding, Judged

SCOPE = (
    "The values follow the class A methods of IEC 61000-4-30. The class of the instrument as a whole depends on its "
    "hardware and its clock, and nothing here certifies it."
)
METHOD = (
    "Each clause shows its worst phase in its worst week or day. Intervals with a sag, a swell or an interruption are "
    "flagged and left out, but a sag or a swell of over a minute counts in the clauses on the voltage's level."
)
_INTERVALS = {"3s": "3 s", "10s": "10 s", "10min": "10 min", "2h": "2 h"}


def value_text(finding: Finding, value: float, judged: Judged) -> str:
    if finding.clause.quantity == "rms":
        return formatting.amount(value, finding.unit, judged.high)
    return formatting.number(value, 3 if finding.unit == "Hz" else 2, finding.unit)


def limit_text(finding: Finding, judged: Judged) -> str:
    unit, factor = formatting.prefixed(finding.unit, judged.high)
    low = "" if judged.low is None else f"{judged.low * factor:.5g} to "
    return f"{low}{judged.high * factor:.5g} {unit}".rstrip()


def clause_table(compliance: Compliance) -> list[list[str]]:
    """With a header."""
    rows = [["Clause", "Asked of", "Limit", "Value", "At", "Within", "Verdict"]]
    for finding in compliance.findings:
        clause, worst = finding.clause, finding.worst
        length = f"{24 * clause.days:.3g} h" if clause.days < 1 else f"{clause.days:g} days"
        period = "a week" if clause.days == 7 else "a day" if clause.days == 1 else f"in {length}"
        place = ", ".join(filter(None, (worst.phase, f"order {worst.order}" * bool(worst.order))))
        within = f"{math.floor(100 * worst.within_percent + 1e-6) / 100:.2f} %" if worst.within_percent >= 0 else ""
        rows.append([
            finding.title, f"{clause.percent:g} % of {_INTERVALS[clause.interval]} values {period}",
            limit_text(finding, worst), value_text(finding, worst.value, worst), place * (worst.value >= 0), within,
            worst.verdict.upper(),
        ])  # fmt: skip
    return rows


def remarks(compliance: Compliance) -> list[str]:
    """What the table cannot say: which orders fail, what is beyond a limit so far, and why there is no verdict."""
    found, reasons = list[str](), dict[str, list[str]]()
    for finding in compliance.findings:
        worst = finding.worst
        orders = [str(each.order) for each in finding.by_order() if each.is_over]
        which = f", in order{'s' * (len(orders) > 1)} {', '.join(orders)}" * bool(orders)
        if worst.verdict == "fail":
            times = " to ".join(formatting.utc_to_the_second(each)[:16] for each in (worst.start_s, worst.end_s))
            found.append(f"{finding.title}: failed{which}" + f", at worst from {times} UTC" * compliance.is_dated + ".")
        elif worst.verdict == "incomplete":
            reasons.setdefault(worst.reason, []).append(finding.title)
            found += [f"{finding.title}: beyond the limit so far{which}."] * worst.is_over
    found += [f"Incomplete, because {reason}: {'; '.join(titles)}." for reason, titles in reasons.items()]
    return found + [f"{title}: not assessed, because {reason}." for title, reason in compliance.not_assessed.items()]


def headline(compliance: Compliance) -> str:
    in_part = ", in the clauses that are assessed" * (compliance.verdict == "pass" and bool(compliance.not_assessed))
    return f"{compliance.standard.title}: {compliance.verdict.upper()}{in_part}"


def describe_events(compliance: Compliance) -> str:
    whole = "The events are those of the time that was measured."
    return (
        whole if compliance.events.are_all else "Some events of this period are no longer known, and are not counted."
    )


def compliance_text(compliance: Compliance) -> str:
    events = compliance.events
    tables = [events.dips(), events.swells(), events.others()] * compliance.standard.has_event_tables
    return "\n\n".join([
        text_table(clause_table(compliance)), *map(text_table, tables),
        "\n".join([*[describe_events(compliance)] * bool(tables), *compliance.notes, SCOPE]),
        "\n".join([*remarks(compliance), headline(compliance)]),
    ])  # fmt: skip
