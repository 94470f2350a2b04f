"""A conformance run as a table, and as a page with plots."""

import math

from calibration import html_page as html
from calibration.conformance.results import Conformance
from calibration.verdicts import RULE


def rows_of(result: Conformance, performance_class: str | None = None) -> list[list[str]]:
    is_measured = any(check.uncertainty is not None for check in result.checks)
    rows = [
        ["Class", "Test", "Quantity", "Worst", "Limit", "Of limit", "Result", *["Uncertainty", "Ratio"] * is_measured]
    ]
    for check in result.checks:
        if performance_class in (None, check.performance_class):
            is_finite, bound = math.isfinite(check.worst), check.uncertainty
            measured = [f"{bound:.2g} {check.unit}" if check.ratio else "", _ratio(check.ratio)]
            rows.append([
                check.performance_class, check.test, check.quantity,
                f"{check.worst:.3g} {check.unit}" if is_finite else "no value", f"{check.limit:.3g} {check.unit}",
                f"{check.share_of_limit:.2f}" if is_finite and check.limit else "", check.verdict.upper(),
                *measured * is_measured,
            ])  # fmt: skip
    return rows


def _ratio(ratio: float | None) -> str:
    return "" if ratio is None else "over 1000" if ratio > 1000 else f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"


def remarks(result: Conformance) -> list[str]:
    is_measured = any(check.uncertainty is not None for check in result.checks)
    rule = f"{RULE} The ratio is that of the limit to the uncertainty."
    return [*(f"Not run: {text}" for text in result.not_run), result.scope, *[rule] * is_measured]


def as_text(result: Conformance) -> str:
    verdicts = [f"Class {name}: {verdict.upper()}" for name, verdict in result.class_verdicts().items()]
    return "\n".join([result.describe_setup(), "", html.text_table(rows_of(result)), "", *remarks(result), *verdicts])


def as_html(result: Conformance) -> str:
    parts = [*map(html.paragraph, [result.describe_setup(), *remarks(result)])]
    for name, verdict in result.class_verdicts().items():
        parts += [html.verdict(f"Class {name}", verdict.upper()), html.table(rows_of(result, name))]
    parts += [html.heading("Error against limit"), html.paragraph("The dashed line is the limit.")]
    parts += [
        html.plot(
            f"{check.performance_class}: {check.test}, {check.quantity}",
            check.curve_axes,
            [("", check.curve)],
            [check.curve_limit],
        )
        for check in result.checks
        if check.curve_limit is not None
    ]
    return html.page(result.title, parts)
