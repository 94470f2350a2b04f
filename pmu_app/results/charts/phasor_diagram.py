"""The phasor diagram. The outer circle is the nominal voltage. Currents have open heads, and a scale of their own."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmu_app.quantities.inputs import phase_numbers
from pmu_app.results.charts.canvas import LINE_HEIGHT, Box, Canvas, Stroke, elided
from pmu_app.results.charts.palette import Palette
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.instant import Instant

# The largest current reaches this share of the ring.
_CURRENT_REACH = 0.7
RING = np.exp(2j * np.pi * np.linspace(0, 1, 73))


class Arrow(NamedTuple):
    name: str
    colour: str
    phasor: complex
    is_flagged: bool


class Diagram(NamedTuple):
    title: str
    voltages: Sequence[Arrow]
    currents: Sequence[Arrow]
    nominal_voltage: float | None
    largest_current: float = 0.0
    """Of all the diagrams that share a scale."""
    has_key: bool = False
    """The names stand in a list, because arrows may lie close together."""


def diagrams_of(
    shown: DisplayedRecord, palette: Palette, titles: Sequence[str], instants: Sequence[Instant]
) -> list[Diagram]:
    """With one scale for the currents, so that a fault's stand out against the load's."""
    info, diagrams = shown.analysis.info, []
    colours, count = [*map(palette.curve, phase_numbers(info))], len(info.voltages)
    for title, instant in zip(titles, instants, strict=True):
        phasors = [each.phasor for each in instant.voltages + instant.currents]
        arrows = [
            Arrow(each.label, colour, each.value, bool(each.flag)) if each.has_angle else None
            for each, colour in zip(phasors, colours, strict=True)
        ]
        voltages, currents = (list(filter(None, part)) for part in (arrows[:count], arrows[count:]))
        diagrams.append(Diagram(title, voltages, currents, shown.nominal_voltage))
    largest = max((abs(arrow.phasor) for each in diagrams for arrow in each.currents), default=0.0)
    return [each._replace(largest_current=largest) for each in diagrams]


def draw_diagram(canvas: Canvas, area: Box, palette: Palette, diagram: Diagram) -> None:
    title, voltages, currents, nominal, strongest, has_key = diagram
    canvas.box(area, palette.plot)
    name, _, flag = title.partition(", ")
    canvas.text(area.left + 6, area.top + 11, name, palette.dim)
    canvas.text(area.left + 6, area.bottom - 10, flag, palette.flagged)
    if nominal:
        canvas.text(area.right - 6, area.bottom - 24, "circle at", palette.dim, "right")
        canvas.text(area.right - 6, area.bottom - 10, "nominal", palette.dim, "right")
    largest = max((abs(arrow.phasor) for arrow in voltages), default=0.0)
    nominal = nominal or largest or 1.0
    outer = min(area.width, area.height) / 2 - 26
    radius = outer * min(1.0, 1.05 * nominal / (largest or nominal))
    centre = complex(area.left + area.width / 2, area.top + area.height / 2 + 2)

    def line(points: Sequence[complex] | np.ndarray, colour: str, stroke: Stroke = "solid", opacity: float = 1) -> None:
        places = centre + np.conj(points)
        canvas.line(places.real, places.imag, colour, stroke, opacity)

    def write(text: str, place: complex, colour: str) -> None:
        canvas.text(centre.real + place.real, centre.imag - place.imag, text, colour, "centre")

    tips = [arrow.phasor / nominal * radius for arrow in voltages]
    strongest = max(strongest, *(abs(arrow.phasor) for arrow in currents), 1e-300)
    tips += [arrow.phasor / strongest * radius * (_CURRENT_REACH if voltages else 1) for arrow in currents]
    for degrees in (0, 90, 180, -90):
        direction = cmath.rect(1, math.radians(degrees))
        line([0j, radius * direction], palette.dim, opacity=0.4)
        if all(abs(cmath.phase(tip / direction)) > 0.5 for tip in tips[: len(voltages) or None] if tip):
            write(f"{degrees}°", direction * (outer + 11 + 3 * (degrees == 180)), palette.dim)
    for share in (0.5, 1.0):
        line(radius * share * RING, palette.dim, opacity=0.4)
    for place, (arrow, tip) in enumerate(zip([*voltages, *currents], tips, strict=True)):
        direction, is_beside = tip / abs(tip) if tip else 1, place >= len(voltages) > 0
        line([0j, tip], arrow.colour, "dotted" if arrow.is_flagged else "solid" if is_beside else "thick")
        if abs(tip) > 10:
            head = np.array([tip - direction * back for back in (0, 8 + 3j, 8 - 3j, 0)])
            places = centre + head.conj()
            canvas.polygon(places.real, places.imag, palette.plot if is_beside else arrow.colour)
            line(head, arrow.colour)
        beside = direction * (max(abs(tip), 18) + 4 - 11j)
        if not has_key:
            write(arrow.name, beside if is_beside else direction * (outer + 14), arrow.colour)
    for line_number, arrow in enumerate([each for each in voltages if each.name and has_key], 1):
        name = elided(canvas, arrow.name, max(area.width / 2 - radius - 10, 50), True)
        canvas.text(area.left + 6, area.top + 11 + LINE_HEIGHT * line_number, name, arrow.colour, is_bold=True)
