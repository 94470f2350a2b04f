"""A calibration in words and tables, and as JSON."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration import html_page as html
from calibration.bench.solution import COVERAGE, LIMITS, Calibration, State
from calibration.verdicts import RULE, Verdict

_UNITS = ("%", "°", "ppm")
_MOST_DRIFT_ROWS = 10


def with_uncertainty(value: float, uncertainty: float | None, unit: str) -> str:
    """To the second digit of the uncertainty."""
    if not uncertainty:
        return f"{value:z.6g} {unit}".rstrip()
    decimals = min(max(1 - math.floor(math.log10(uncertainty)), 0), 9)
    return f"{value:z.{decimals}f} ± {uncertainty:.{decimals}f} {unit}".rstrip()


def error_rows(calibration: Calibration) -> list[list[str]]:
    channels, unit = calibration.profile.inputs, calibration.info.unit
    linearity = calibration.linearity_percent
    rows = [
        ["", *(channel.name for channel in channels)],
        [
            "Gain",
            *(with_uncertainty(c.gain, c.gain_uncertainty, "" if unit == "V" else f"{unit}/V") for c in channels),
        ],
        ["Offset", *(with_uncertainty(c.offset, c.offset_uncertainty, unit) for c in channels)],
        [
            "Skew",
            "reference",
            *(with_uncertainty(c.skew_us, c.skew_uncertainty_us, "µs") for c in channels[1:]),
        ],
        ["Noise", *(f"{noise:.2g} {unit} RMS" for noise in calibration.amplitude_sweep[0].noise)],
        ["SINAD", *(f"{value:.1f} dB" for value in calibration.sinad_db)],
        ["Effective bits", *(f"{value:.1f}" for value in calibration.effective_bits)],
    ]
    return rows if linearity is None else [*rows, ["Non-linearity", *(f"{value:.2g} %" for value in linearity)]]


def clock_line(calibration: Calibration) -> str:
    profile = calibration.profile
    if profile.clock_uncertainty_ppm is None:
        return "Sample clock error: not measured"
    return f"Sample clock error: {with_uncertainty(profile.clock_error_ppm, profile.clock_uncertainty_ppm, 'ppm')}"


def check_rows(calibration: Calibration) -> list[list[str]]:
    """The worst channel at each point."""

    def cells(state: State, at: int) -> list[str]:
        found = []
        for errors, bounds, unit in zip(state.errors[at].parts, state.uncertainties[at].parts, _UNITS, strict=True):
            worst = int(np.argmax(np.abs(errors) + bounds))
            is_known = np.isfinite(errors[worst])
            found.append(with_uncertainty(errors[worst], bounds[worst], unit) if is_known else "not measured")
        return [*found, state.verdicts[at].upper()]

    rows, found, left = [["Verification", "", "Gain", "Phase", "Frequency", ""]], calibration.found, calibration.left
    for at, point in enumerate(calibration.checks):
        rows.append([f"{point.true.rms:.4g} V, {point.true.frequency:.6g} Hz", "as found", *cells(found, at)])
        rows += [["", "as left", *cells(left, at)]] * (not calibration.is_verification)
    limits = zip(np.concatenate(calibration.limits.parts), _UNITS, strict=True)
    return [*rows, ["Limit", "", *("none" if np.isnan(it) else f"±{it:g} {unit}" for it, unit in limits), ""]]


def budget_rows(calibration: Calibration) -> list[list[str]]:
    """What each uncertainty of the profile is made of."""
    budget, profile, channels = calibration.budget, calibration.profile, calibration.profile.inputs
    gains = np.array([each.gain for each in channels])
    of_gains = [100 * (each.gain_uncertainty or 0) / each.gain for each in channels]
    kinds: list[tuple[str, str, ArrayLike, ArrayLike]] = [
        ("Gain (%)", "Voltage reference", 100 * budget.gain, of_gains),
        (f"Offset ({calibration.info.unit})", "Generator's offset", gains * budget.offset_v,
         [c.offset_uncertainty or 0 for c in channels]),
    ]  # fmt: skip
    if len(channels) > 1:
        kinds += [
            (
                "Skew (µs)",
                "Outputs' alignment",
                1e6 * budget.skew_s[1:],
                [c.skew_uncertainty_us or 0 for c in channels[1:]],
            )
        ]
    if profile.clock_uncertainty_ppm is not None:
        kinds += [("Clock (ppm)", "Frequency reference", [budget.clock_ppm or 0], [profile.clock_uncertainty_ppm])]
    rows = [["Quantity", "Source", "Type", "Standard", "Expanded"]]
    for quantity, source, of_reference, whole in kinds:
        stated, total = (float(np.asarray(each)[np.argmax(whole)]) for each in (of_reference, whole))
        parts = [
            (source, "B", stated),
            ("Noise and scatter", "A", math.sqrt(max(total**2 - stated**2, 0))),
            ("Combined", "", total),
        ]
        rows += [
            [quantity * (not at), name, kind, f"{size / COVERAGE:.2g}", f"{size:.2g}"]
            for at, (name, kind, size) in enumerate(parts)
        ]
    return rows


def drift_rows(calibration: Calibration) -> list[list[str]]:
    """Each earlier result against this one, for the input that has moved the most. Empty without any."""
    profile = calibration.profile
    now, rows = {each.name: each for each in profile.inputs}, []
    for earlier in reversed(profile.earlier or ()):
        if not (pairs := [(now[each.name], each) for each in earlier.input if each.name in now]):
            continue
        new, old = max(pairs, key=lambda pair: abs(pair[0].gain / pair[1].gain - 1))
        bound = 100 * math.hypot(new.gain_uncertainty or 0, old.gain_uncertainty or 0) / old.gain
        skew = max((each.skew_us - before.skew_us for each, before in pairs), key=abs)
        has_clocks = earlier.clock_error_ppm is not None and profile.clock_uncertainty_ppm is not None
        rows.append([
            f"{earlier.date:%Y-%m-%d}" if earlier.date else "undated",
            f"{with_uncertainty(100 * (new.gain / old.gain - 1), bound, '%')} on {new.name}", f"{skew:+z.2f} µs",
            f"{profile.clock_error_ppm - (earlier.clock_error_ppm or 0):+z.2f} ppm" if has_clocks else "not measured",
        ])  # fmt: skip
    return [["Drift since", "Gain", "Skew", "Clock"], *rows[:_MOST_DRIFT_ROWS]] if rows else []


def describe_found(calibration: Calibration) -> str:
    profile = calibration.in_use
    if profile is None:
        return "without a profile"
    return "through the profile in use" + (f", of {profile.date:%Y-%m-%d}" if profile.date else "")


def describe_fit(calibration: Calibration) -> str:
    limits = f"{LIMITS.gain:g} %, {LIMITS.phase:g}° and {LIMITS.frequency:g} ppm"
    return f"The fit {'agrees' if calibration.passed else 'does not agree'} with its own reference within {limits}."


def explain(calibration: Calibration) -> str:
    """Why a verdict is neither a pass nor a failure."""
    return {
        Verdict.INDETERMINATE: "The uncertainty is too large to tell. That needs a better reference, or wider limits.",
        Verdict.INCOMPLETE: "Not all was measured. Turn off laboratory.judges_clock to leave the clock out.",
    }.get(calibration.verdict, "")


def as_json(calibration: Calibration) -> dict[str, Any]:
    def listed(values: ArrayLike) -> list[float | None]:
        return [float(each) if math.isfinite(each) else None for each in np.atleast_1d(values)]

    def of(state: State) -> dict[str, Any]:
        gain, phase, clock = ([*map(listed, state.worst(part))] for part in range(3))
        return {
            "verdict": state.verdict.value, "gain_error_percent": gain[0], "gain_uncertainty_percent": gain[1],
            "phase_error": phase[0], "phase_uncertainty": phase[1], "frequency_error_ppm": clock[0][0],
            "frequency_uncertainty_ppm": None if clock[0][0] is None else clock[1][0],
        }  # fmt: skip

    limits = zip(("gain_percent", "phase", "frequency_ppm"), calibration.limits.parts, strict=True)
    return {
        "verdict": calibration.verdict.value,
        "fit_agrees": calibration.passed,
        "channels": [each.name for each in calibration.profile.inputs],
        "as_found": of(calibration.found),
        "as_left": of(calibration.left),
        "limits": {key: listed(limit)[0] for key, limit in limits},
        "decision_rule": RULE,
        "measured": calibration.profile.model_dump(mode="json", exclude_none=True),
        "notes": calibration.notes,
    }


def _identity(calibration: Calibration) -> str:
    profile = calibration.profile
    date = f"{profile.date:%Y-%m-%d %H:%M} UTC"
    return f"{profile.device} at {profile.sample_rate:.8g} S/s, against {profile.reference}, on {date}"


def as_text(calibration: Calibration) -> str:
    verdicts = [
        *[describe_fit(calibration)] * (not calibration.is_verification),
        f"As found, {describe_found(calibration)}: {calibration.found.verdict.upper()}",
        *filter(None, [explain(calibration)]),
        f"{'Verification' if calibration.is_verification else 'Calibration'}: {calibration.verdict.upper()}",
    ]
    return "\n\n".join([
        _identity(calibration),
        f"{html.text_table(error_rows(calibration))}\n{clock_line(calibration)}",
        *map(html.text_table, filter(None, [check_rows(calibration), drift_rows(calibration)])),
        "\n".join(calibration.notes),
        "\n".join(verdicts),
    ])  # fmt: skip
