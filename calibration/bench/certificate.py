"""A calibration as a certificate, with the items of ISO/IEC 17025, clause 7.8."""

import hashlib
from collections.abc import Iterator

from calibration import html_page as html
from calibration.bench import report
from calibration.bench.solution import COVERAGE, Calibration
from calibration.laboratory import NOT_STATED
from calibration.verdicts import RULE

_METHOD = (
    "A steady sine is applied to all inputs, and compared with the reference by a least-squares fit (IEEE 1057). "
    "The verdicts are from points that the fit did not use. Phases are against the first input."
)
_SCOPE = (
    "The results hold only for this item, at the time and in the conditions stated. No transformer, divider or probe "
    "was measured. Software confers no accreditation: this is an accredited certificate only if the laboratory that "
    "signs it is accredited for this work. It may be reproduced only in full."
)
_UNCERTAINTY = (
    f"Each uncertainty is expanded to a coverage of about 95 %, with k = {COVERAGE:g}, or Student's factor where the "
    "scatter of a few points governs. The parts are taken as normal and independent. The table has the worst input."
)
# A table's head is repeated on each printed page by every browser, and the margin boxes only by some.
_STYLE = """
@page { size: A4; margin: 16mm;
  @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 9pt sans-serif } }
@media print { body { font-size: 9.5pt; margin: 0; padding: 0; max-width: none } svg { width: 47%; height: auto } }
h2 { break-after: avoid } td table, svg { break-inside: avoid }
.sheet { width: 100%; margin: 0 } .sheet > * > tr > * { border: 0; padding: 0 }
.sheet > thead th { font-weight: normal; text-align: right; color: #555 }
"""


def identifier(calibration: Calibration) -> str:
    """The date, and a digest of the results."""
    digest = hashlib.sha256(repr(report.as_json(calibration)).encode("utf-8", "replace")).hexdigest()
    return f"{calibration.profile.date:%Y%m%d}-{digest[:8].upper()}"


def as_html(calibration: Calibration) -> str:
    number, laboratory, drift = identifier(calibration), calibration.laboratory, report.drift_rows(calibration)
    is_adjusted = calibration.passed and not calibration.is_verification
    parts = [
        html.facts([*_particulars(calibration)]),
        html.verdict("Result", calibration.verdict.upper()),
        html.facts([
            ("As found", f"{calibration.found.verdict.upper()}, {report.describe_found(calibration)}"),
            ("As left", f"{calibration.left.verdict.upper()}, with the new profile" if is_adjusted else "As found"),
            *[("Fit", report.describe_fit(calibration))] * (not calibration.is_verification),
            ("Specification", "The limits in the table below, for each input at each of its points"),
            ("Decision rule", RULE),
        ]),
        html.heading("As found and as left"),
        html.paragraph("Errors are the reading less the reference, for the worst input."),
        html.table(report.check_rows(calibration)),
        html.heading("The inputs' own errors, without a profile"),
        html.table(report.error_rows(calibration)),
        *map(html.paragraph, [report.clock_line(calibration), *calibration.notes]),
        *([html.heading("Drift"), html.table(drift)] if drift else []),
        html.heading("Uncertainty budget"),
        html.paragraph(_UNCERTAINTY),
        html.table(report.budget_rows(calibration)),
        *_plots(calibration),
        html.paragraph(_SCOPE),
        html.facts([("Authorised by", laboratory.authorised_by or NOT_STATED), ("Signature", "_" * 40)]),
        html.paragraph(f"End of certificate {number}."),
    ]  # fmt: skip
    head = f"<thead><tr><th>Certificate {number}</th></tr></thead>"
    sheet = f'<table class="sheet">{head}<tbody><tr><td>{"".join(parts)}</td></tr></tbody></table>'
    return html.page("Calibration certificate", [sheet], _STYLE)


def _particulars(calibration: Calibration) -> Iterator[tuple[str, str]]:
    laboratory, profile = calibration.laboratory, calibration.profile

    def stated(*texts: str | None) -> str:
        return ". ".join(text.rstrip(". ") for text in texts if text) or NOT_STATED

    inputs = ", ".join(each.name for each in profile.inputs)
    yield "Laboratory", stated(laboratory.name, laboratory.address)
    yield "Place of the work", laboratory.place or "The laboratory"
    yield "Customer", stated(laboratory.customer)
    yield "Item", stated(laboratory.item, f"{profile.device}, inputs {inputs}, at {profile.sample_rate:.8g} S/s")
    yield "Condition", stated(laboratory.condition)
    yield "Calibrated and issued", f"{profile.date:%Y-%m-%d %H:%M} UTC"
    yield "Environment", stated(laboratory.conditions)
    yield "Method", _METHOD
    yield "References", stated(laboratory.references, f"Measured against {profile.reference}")
    yield "Traceability", stated(laboratory.traceability)


def _plots(calibration: Calibration) -> Iterator[str]:
    info, limits = calibration.info, calibration.limits
    letters = [*"ABC"[: len(info.voltages)], *(f"I{phase.lower()}" for phase in info.current_phases)]
    states = [
        ("as found", calibration.as_found),
        *[("as left", calibration.as_left)] * (not calibration.is_verification),
    ]
    for title, points, across, part in (
        ("Linearity", calibration.amplitude_sweep, 0, 0),
        ("Response", calibration.frequency_sweep, 1, 0),
        ("Phase against A", calibration.frequency_sweep, 1, 1),
    ):
        axes = ("Input (V RMS)", "Frequency (Hz)")[across], ("Gain error (%)", "Phase error (°)")[part]
        # The limits do not hold at the harmonics.
        drawn = () if across else (-float(limits.gain), float(limits.gain))
        for state, judge in states if len(points) > 1 else ():
            rows = sorted((each.true[across], *(judge(each).phase if part else judge(each).gain)) for each in points)
            curves = [(letter, [(row[0], float(row[at])) for row in rows]) for at, letter in enumerate(letters, 1)]
            yield html.plot(f"{title}, {state}", axes, curves, drawn)
