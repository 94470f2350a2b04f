"""A conformance run as a table, and as a page with plots."""

import math

from calibration import html_page as html
from calibration.conformance.results import Conformance


def _rows(result: Conformance, performance_class: str | None = None) -> list[list[str]]:
    rows = [["Class", "Test", "Quantity", "Worst", "Limit", "Of limit", "Result"]]
    for check in result.checks:
        if performance_class in (None, check.performance_class):
            is_finite = math.isfinite(check.worst)
            rows.append([
                check.performance_class, check.test, check.quantity,
                f"{check.worst:.3g} {check.unit}" if is_finite else "no value", f"{check.limit:.3g} {check.unit}",
                f"{check.share_of_limit:.2f}" if is_finite else "", html.verdict_word(check.passed),
            ])  # fmt: skip
    return rows


def as_text(result: Conformance) -> str:
    verdicts = [f"Class {name}: {html.verdict_word(passed)}" for name, passed in result.verdicts().items()]
    not_run = [f"Not run: {text}" for text in result.not_run]
    return "\n".join(
        [result.describe_setup(), "", html.text_table(_rows(result)), "", *not_run, result.scope, *verdicts]
    )


def as_html(result: Conformance) -> str:
    parts = [html.paragraph(result.describe_setup()), html.paragraph(result.scope)]
    parts += [html.paragraph(f"Not run: {text}") for text in result.not_run]
    for name, passed in result.verdicts().items():
        parts += [html.verdict(f"Class {name}", passed), html.table(_rows(result, name))]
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
