"""Another PMU's frames against a reference for the same signal: the errors over time, and what they come from."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from calibration import html_page as html
from calibration.conformance.metrics import QUANTITIES
from calibration.devices.frames import Frames, in_common, ratios
from drivers.errors import InputError
from estimators.kernel import Complexes, Floats

_MOST_POINTS = 600


class Comparison(NamedTuple):
    reference: str
    device: str
    times: Floats
    ratios: Complexes
    """(n, phasors): the device's over the reference's."""
    frequency_errors: Floats
    rocof_errors: Floats
    hertz: Floats
    delays: Floats
    missing: int
    unjudged: int
    """Frames for which the reference has no good value."""
    has_angle: bool
    notes: list[str]
    phasors: list[str]
    """The name of each column of `ratios`."""

    @property
    def errors(self) -> Floats:
        """(3, n): TVE, FE and RFE. The first is NaN without an angle."""
        tve = 100 * np.fmax.reduce(np.abs(self.ratios - 1), axis=1) * (1 if self.has_angle else math.nan)
        return np.array([tve, np.abs(self.frequency_errors), np.abs(self.rocof_errors)])

    @property
    def angles(self) -> Floats:
        """In radians, around their mean, which may lie near half a turn."""
        angles = np.where((self.ratios != 0) & self.has_angle, np.angle(self.ratios), np.nan)
        centre = np.angle(np.exp(1j * angles[np.isfinite(angles)]).sum())
        return np.asarray((angles - centre + np.pi) % (2 * np.pi) - np.pi + centre)

    def as_json(self) -> dict[str, Any]:
        gain, angle, late = (
            _of(np.mean, each) for each in (np.abs(self.ratios), self.angles, self.angles.T / self.hertz)
        )
        rest = self.ratios * cmath.rect(1 / gain, -angle) if gain and angle is not None else np.empty(0)
        tve, fe, rfe = (_of(np.max, each) for each in self.errors)
        return {
            "reference": self.reference,
            "device": self.device,
            "reports": len(self.times),
            "missing": self.missing,
            "tve_max": tve,
            "fe_max": fe,
            "rfe_max": rfe,
            "magnitude_error_percent": None if gain is None else 100 * (gain - 1),
            "angle_error": angle and math.degrees(angle),
            "time_error_us": late and 1e6 * late / (2 * math.pi),
            "tve_max_remaining": _of(np.max, 100 * np.abs(rest - 1)),
            "frequency_error": _of(np.mean, self.frequency_errors),
            "latency_mean": _of(np.mean, self.delays),
            "latency_max": _of(np.max, self.delays),
            "unjudged": self.unjudged,
            "notes": self.notes,
            "magnitude_error_max": _of(np.max, 100 * np.abs(np.abs(self.ratios) - 1)),
            "phasors": [
                {"name": name, "magnitude_error_percent": _of(np.mean, 100 * (np.abs(ratio) - 1)),
                 "angle_error": _of(np.mean, np.degrees(angles))}
                for name, ratio, angles in zip(self.phasors, self.ratios.T, self.angles.T, strict=True)
            ],
        }  # fmt: skip

    def facts(self) -> list[tuple[str, str]]:
        found = self.as_json()

        def said(key: str, form: str, factor: float = 1.0, otherwise: str = "not known") -> str:
            return otherwise if found[key] is None else form.format(factor * found[key])

        reports = f"{found['reports']} compared, {self.missing} missing or invalid"
        angle = said("angle_error", "{:+z.4f}° in the mean") + said(
            "time_error_us", ", as from a time error of {:+z.2f} µs", 1, ""
        )
        rest = said("tve_max_remaining", ", and {:.3g} % without the two mean errors", 1, "")
        mean = said("frequency_error", ", {:+z.3g} mHz in the mean", 1e3, "")
        largest = said("magnitude_error_max", ", {:.3g} % at the most", 1, "")
        each = [
            ("Phasor " + it["name"], ", ".join(form.format(value) for form, value in (
                ("{:+z.4f} %", it["magnitude_error_percent"]), ("{:+z.4f}°", it["angle_error"])) if value is not None))
            for it in found["phasors"]
        ]  # fmt: skip
        return [
            ("Reference", self.reference),
            ("Device", self.device),
            ("Reports", reports + f", {self.unjudged} without a good reference" * bool(self.unjudged)),
            ("Magnitude", said("magnitude_error_percent", "{:+z.4f} % in the mean") + largest),
            ("Angle", angle),
            *each,
            ("TVE", said("tve_max", "{:.3g} % at the most") + rest),
            ("FE", said("fe_max", "{:.3g} mHz at the most", 1e3) + mean),
            ("RFE", said("rfe_max", "{:.3g} Hz/s at the most")),
            ("Latency", said("latency_max", "{:.1f} ms at the most", 1e3, "not known from a file")
             + said("latency_mean", ", {:.1f} ms in the mean, by this computer's clock", 1e3, "")),
        ]  # fmt: skip

    def as_text(self) -> str:
        return "\n".join([*(f"{label:<10} {text}" for label, text in self.facts()), *self.notes])

    def as_html(self) -> str:
        curves = [
            *((f"{name} ({unit})", each) for (name, unit), each in zip(QUANTITIES, self.errors, strict=True)),
            ("Magnitude error (%)", 100 * (np.abs(self.ratios) - 1)),
            ("Angle error (°)", np.degrees(self.angles)),
            ("Latency (ms)", 1e3 * self.delays),
        ]
        plots = [html.plot(title, ("Time (s)", title), self._lines(each)) for title, each in curves]
        return html.page(
            "Comparison of a PMU with a reference", [html.facts(self.facts()), *map(html.paragraph, self.notes), *plots]
        )

    def _lines(self, values: Floats) -> list[tuple[str, list[tuple[float, float]]]]:
        """One line, or one for each phasor."""
        names = self.phasors if values.ndim > 1 else [""]
        return [(name, self._thinned(each)) for name, each in zip(names, np.atleast_2d(values.T), strict=True)]

    def _thinned(self, values: Floats) -> list[tuple[float, float]]:
        """The largest value of each stretch."""
        parts = np.array_split(np.arange(len(values)), min(len(values), _MOST_POINTS))
        kept = [part[np.nan_to_num(np.abs(values[part])).argmax()] for part in parts]
        return list(zip((self.times[kept] - self.times[0]).tolist(), values[kept].tolist(), strict=True))


def _of(statistic: Any, values: np.ndarray) -> float | None:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if len(known) else None


def at_times(reference: Frames, rate: float, times: Floats) -> Frames:
    """Between two neighbouring frames, magnitudes and angles run straight. Elsewhere all is NaN."""
    known = reference.times
    after = np.minimum(known.searchsorted(times - 1e-6), len(known) - 1)
    before = np.where(np.abs(known[after] - times) < 1e-6, after, np.maximum(after - 1, 0))
    span = known[after] - known[before]
    is_inside = (span < 1.5 / rate) & (times > known[before] - 1e-6) & (times < known[after] + 1e-6)
    share = np.where(is_inside, (times - known[before]) / np.where(span > 0, span, np.inf), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        phasors = reference.phasors[before] * np.exp(
            share[:, None] * np.log(reference.phasors[after] / reference.phasors[before])
        )
    frequency, rocof, delay = (each[before] + share * (each[after] - each[before]) for each in reference[2:])
    return Frames(times, phasors, frequency, rocof, delay)


def compare(
    names: tuple[str, str], true: Frames, device: Frames, are_lines: tuple[bool, bool], missing: int, has_angle: bool,
    notes: list[str],
) -> Comparison:  # fmt: skip
    """`true` has a row for each of the device's frames. If only one has line voltages, the other's are worked out."""
    if any(are_lines):
        true, device = (
            each if is_so else each.as_lines() for each, is_so in zip((true, device), are_lines, strict=True)
        )
        if not all(np.isfinite(each.phasors).any() for each in (true, device)):
            raise InputError(f"{names[are_lines.index(True)]} has line voltages, so the other needs all its phases.")
    is_judged = np.asarray(np.isfinite(true.phasors).any(axis=1))
    if not is_judged.any():
        raise InputError(f"{names[0]} has no good value at the time of any frame of {names[1]}.")
    true, judged = true.where(is_judged), device.where(is_judged)
    found = ratios(judged.phasors, true.phasors)
    if not found.shape[1]:
        raise InputError(
            f"{names[0]} and {names[1]} have no phasor in common. Choose with --channels or --device-channels."
        )
    # The positive sequence is made of the phases, and would count them twice.
    labels = np.array(["AB", "BC", "CA", "V1"] if any(are_lines) else ["A", "B", "C", "V1"])
    found, phasors = found[:, :3], labels[in_common(judged.phasors, true.phasors)][:3].tolist()
    if others := [each for each in labels[np.isfinite(device.phasors).any(axis=0)][:3] if each not in phasors]:
        notes = [*notes, f"The reference has no voltage for {' and '.join(others)}, so that is not compared."]
    if dead := int((found == 0).any(axis=1).sum()):
        notes = [*notes, f"{dead} frames have a magnitude of zero, where the reference has a voltage."]
    if blank := int(np.isnan([judged.frequency, *np.abs(found).T]).any(axis=0).sum()):
        notes = [*notes, f"{blank} frames lack their frequency or a phasor, and the figures leave that out."]
    if not dead and abs(np.nanmedian(np.abs(found)) - 1) > 0.2:
        notes = [*notes, "The magnitudes differ as by a transformer's ratio. --scale or --device-scale takes that out."]
    return Comparison(
        *names, judged.times, found, judged.frequency - true.frequency, judged.rocof - true.rocof, true.frequency,
        device.delay[is_judged], missing, int((~is_judged).sum()), has_angle, notes, phasors,
    )  # fmt: skip
