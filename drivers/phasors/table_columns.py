"""Tells from a table's header which columns are a PMU's frequency, and which pairs are its phasors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from drivers.captures.units import parse_unit
from drivers.phasors.choice import Phasor

_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")
_WORD = r"(?<![a-z])(?:{})(?![a-z])"
_NO_VALUE = re.compile(_WORD.format("bound|tone|oscillation|nominal|error|dev|deviation|ref|true|noise"), re.I)
_DEVIATION = re.compile(r"[ _]?" + _WORD.format("dev|deviation"), re.I)
_ROCOF = re.compile(_WORD.format(r"rocof|df[ _/]?dt|dfreq|df|hz/s"), re.I)
_FREQUENCY = re.compile(_WORD.format(r"freq|frequency|frequenz|frecuencia|fq|hz") + r"|(?<![a-z])f$", re.I)
_STATUS = re.compile(_WORD.format("stat|status|sf"), re.I)
# The last of each is for names such as VM and VA, or VPHM and VPHA.
_MAGNITUDE = re.compile(
    r"magnitude|mag(?![a-z])|" + _WORD.format("rms|amplitude|modulus|m") + r"|(?:(?<=[vi])|(?<=[vi]ph))m(?![a-z])", re.I
)
_ANGLE = re.compile(
    r"angle|ang(?![a-z])|" + _WORD.format("phase|phi|theta|a") + r"|(?:(?<=[vi])|(?<=[vi]ph))a(?![a-z])", re.I
)
_JSIS_TYPE = re.compile(r"([VI])([PABC]?)([MA])")
_OPENPDC = re.compile(r"(.*)-P([MA])(\d+)")
_CURRENT = re.compile(_WORD.format(r"i(?:[abcprstl]n?|pos|neg|zero)?(?:[a-z0-9]{0,3}pm)?|iph|curr") + "|current", re.I)


class Pair(NamedTuple):
    phasor: Phasor
    magnitude: int
    angle: int
    factor: float
    """From the magnitude's unit to volts or amperes."""
    angle_unit: str


@dataclass
class PmuColumns:
    station: str
    frequency: int
    rocof: int | None = None
    status: int | None = None
    pairs: list[Pair] = field(default_factory=list)


def joined_header(rows: Sequence[list[str]]) -> list[str] | None:
    """The JSIS format has a row each for names, types and units. This joins them, if that is what they are."""
    if len(rows) < 3 or len({len(row) for row in rows[:3]}) > 1 or "F" not in rows[1]:
        return None
    header, stems = [], dict[str, str]()
    for name, kind, unit in zip(*rows[:3], strict=True):
        if match := _JSIS_TYPE.fullmatch(kind):
            phasor = match[1] + match[2].replace("P", "1")
            # An angle follows its magnitude, and may have a name of its own.
            stem = stems[phasor] = stems.get(phasor, name) if match[3] == "A" else name
            header.append(f"{stem}:{phasor}:{'Magnitude' if match[3] == 'M' else 'Angle'} ({unit})")
        else:
            header.append({"F": f"{name}:Frequency", "R": f"{name}:ROCOF", "T": f"Time ({unit})"}.get(kind, kind))
    return header if stems else None


def has_only_deviation(header: list[str]) -> bool:
    """It would be a table of phasors, but for a frequency that is given as its distance from nominal."""
    return bool(find_pmus([_DEVIATION.sub("", name) for name in header]))


def find_pmus(header: list[str]) -> list[PmuColumns]:
    """Empty unless there is a frequency and a phasor. Each other column goes with the frequency most like it."""
    names, units = [_UNIT.sub("", name) for name in header], [(_UNIT.findall(name) or [""])[0] for name in header]
    usable = [at for at, name in enumerate(names) if not _NO_VALUE.search(name)]
    rocofs = [at for at in usable if _ROCOF.search(header[at])]
    pmus = [
        PmuColumns(_without(_FREQUENCY, names[at]), at)
        for at in usable
        if at not in rocofs and _FREQUENCY.search(names[at])
    ]

    def nearest(at: int) -> PmuColumns:
        return max(pmus, key=lambda pmu: _likeness(pmu.station, names[at]))

    if not pmus:
        return []
    for at in reversed(usable):
        if at in rocofs:
            nearest(at).rocof = at
        elif _STATUS.search(names[at]):
            nearest(at).status = at
    angles = {key: at for at in reversed(usable) for key in _keys(_ANGLE, names[at], "A")}
    for at in usable:
        if (angle := next((angles[key] for key in _keys(_MAGNITUDE, names[at], "M") if key in angles), at)) != at:
            pmu, unit = nearest(at), parse_unit(units[at])
            name = _without(_MAGNITUDE, names[at].removeprefix(pmu.station)) or names[at]
            is_current = unit.symbol == "A" if unit and unit.symbol in "VA" else bool(_CURRENT.search(name))
            phasor = Phasor(name, is_current, unit="pu" * (units[at].lower().replace(".", "") == "pu"))
            pmu.pairs.append(Pair(phasor, at, angle, unit.factor if unit else 1.0, units[angle].lower()))
    return [pmu for pmu in pmus if pmu.pairs]


def _keys(role: re.Pattern[str], name: str, letter: str) -> list[str]:
    """What may be left of a name without its word for that role, which a magnitude and its angle then share."""
    if match := _OPENPDC.match(name):
        return [f"{match[1]} {match[3]}"] * (match[2] == letter)
    rests = (name[: match.start()] + name[match.end() :] for match in role.finditer(name))
    return [re.sub(r"[\W_]+", "", rest).casefold() for rest in rests][::-1]


def _without(role: re.Pattern[str], name: str) -> str:
    matches = list(role.finditer(name))
    return (name[: matches[-1].start()] + name[matches[-1].end() :] if matches else name).strip(" :_-./")


def _likeness(station: str, name: str) -> tuple[int, int]:
    own, other = (set(re.findall(r"[^\W\d_]+|\d+", each.casefold())) for each in (station, name))
    return len(own) * name.startswith(station) * (own <= other), len(own & other) - len(own - other)
