"""A run of the rough signals as a table, and as a page."""

import math

from calibration import html_page as html
from calibration.conformance.results import SCOPE
from calibration.conformance.rough import (
    LEAST_GOOD_PERCENT,
    MOST_MISLEADING_PERCENT,
    WRONG_FE_HZ,
    WRONG_TVE_PERCENT,
    RoughCheck,
    RoughConformance,
)
from calibration.conformance.rough_signals import BOARD_BITS, BOARD_RATES, KINDS

_TITLE = "Rough grids"
_BOARDS = f"On boards of {BOARD_BITS} bits and {BOARD_RATES[0]:g} to {BOARD_RATES[1]:g} S/s, with one phase or three"
_MILD = " and ".join(kind.name.lower() for kind in KINDS if kind.is_mild)
_LEGEND = (
    f"Misleading: marked good, yet off by over {WRONG_TVE_PERCENT:g} % TVE or {1e3 * WRONG_FE_HZ:g} mHz. "
    f"Up to {MOST_MISLEADING_PERCENT:g} % of the reports may be.",
    f"Good: for {_MILD}, at least {LEAST_GOOD_PERCENT:g} % must be. "
    "FLAGGED: a signal had no good report after its first second.",
    "FE and TVE: the worst among the good reports. Held: the reports whose error is within its bound.",
    "Width: the median bound over the 95th percentile of the error.",
)


def _rows(checks: tuple[RoughCheck, ...]) -> list[list[str]]:
    def cell(value: float, decimals: int, unit: str = "") -> str:
        return f"{value:.{decimals}f} {unit}".rstrip() if math.isfinite(value) else "none"

    rows = [["Signal", "Misleading", "Good", "FE", "TVE", "Held", "Width", "Result"]]
    for check in checks:
        misleading, good, fe, tve, held, width = check.figures
        result = "FLAGGED" if check.passed and not good else html.verdict_word(check.passed)
        rows.append([
            check.signal, cell(misleading, 1, "%"), cell(good, 0, "%"), cell(1e3 * fe, 1, "mHz"), cell(tve, 2, "%"),
            cell(held, 0, "%"), cell(width, 1), result,
        ])  # fmt: skip
    return rows


def _describe(result: RoughConformance) -> str:
    return f"{result.estimator} at {result.setup.describe()}: the worst of {len(result.seeds)} signals of each kind"


def as_text(result: RoughConformance) -> str:
    verdict = f"{_TITLE}: {html.verdict_word(result.passed)}"
    given, boards = (html.text_table(_rows(checks)) for checks in (result.checks, result.board_checks))
    return "\n".join([_describe(result), "", given, "", _BOARDS, "", boards, "", *_LEGEND, SCOPE, verdict])


def as_html(result: RoughConformance) -> str:
    parts = [html.paragraph(_describe(result)), html.verdict(_TITLE, result.passed), html.table(_rows(result.checks))]
    parts += [html.paragraph(_BOARDS), html.table(_rows(result.board_checks))]
    return html.page(_TITLE, [*parts, *map(html.paragraph, (*_LEGEND, SCOPE))])
