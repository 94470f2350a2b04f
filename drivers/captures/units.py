"""Units, as files spell them: in a field of their own, or somewhere in a channel's name."""

import enum
import re
import unicodedata
from typing import NamedTuple


class Measurand(enum.Enum):
    VOLTAGE = "voltage"
    CURRENT = "current"
    OTHER = "other"


class Unit(NamedTuple):
    symbol: str
    """What the values are in, once they are multiplied by `factor`."""
    quantity: Measurand | None = None
    """None for a unit that any quantity may have, such as per-unit."""
    factor: float = 1.0
    is_known: bool = True


_PREFIXES = {
    "": 1.0, "k": 1e3, "к": 1e3, "kilo": 1e3, "кило": 1e3, "千": 1e3,
    "m": 1e-3, "м": 1e-3, "milli": 1e-3, "mili": 1e-3, "毫": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6,
}  # fmt: skip
_BASES = (
    (r"v|volts?|voltios?|voltage|vac|вольты?|в|b|伏特?", "V", Measurand.VOLTAGE),
    (r"a|amps?|amp[eè]res?|amperios?|aac|ампер|а|安培?", "A", Measurand.CURRENT),
)
_OTHERS = r"[kmg]?(w|va|var|wh|hz|ohms?|nm|j|вт|гц)|deg(rees?)?|°[cf]?|rad(/s)?|rpm|hz/s|wb|bar|ω"
_UNSCALED = ("fs", "counts", "count", "lsb", "%")
_NOT_STATED = ("", "-", "none", "value", "n/a", "sequence", "?")
_QUALIFIER = r"[._]?(pri|prim|primary|sec|secondary|peak|pk|inst|rms)\.?$"
_TIME_UNITS = (
    (r"ms|msec|millis(ec(ond)?s?)?|мс|毫秒", 1e-3),
    (r"[uμ]s|[uμ]sec|micros(ec(ond)?s?)?|мкс|微秒", 1e-6),
    (r"ns|nsec|nanos(ec(ond)?s?)?", 1e-9),
    (r"s|secs?|seg|seconds?|с|秒", 1.0),
)
_WORD = re.compile(r"p\.\s?u\.?|per[ -]unit|о\.\s?е\.?|[千毫][伏安]|[A-Za-zµμè]+|[А-яЁё]+", re.I)
# As in "132 kV bus". A lone digit after a space is more likely a channel's number.
_LEVEL = re.compile(r"(?<![A-Za-z\d])(\d\d+|\d+[.,]\d+|[5-9]|\d(?![ _])|(?<=[(\[])\d)[ _]?$")
# As in "0.1 V", "x1000 V" or "10 mV". "10 kV" is a level.
_MULTIPLE = re.compile(r"(?:[x×*]|(?=0|\d+m))(?P<number>0[.,]0*1|10+)(?P<unit>[a-z]+)")
_GLUED_KILOVOLTS = re.compile(r"(?<=[A-Za-z])kV(?![a-z])")


def parse_unit(text: str) -> Unit | None:
    """None if the text states nothing."""
    folded = re.sub(r"[\s()\[\]{}<>]|^in ", "", unicodedata.normalize("NFKC", text).casefold())
    if folded in _NOT_STATED:
        return None
    if (match := _MULTIPLE.fullmatch(folded)) and (unit := parse_unit(match["unit"])) and unit.symbol in ("V", "A"):
        return unit._replace(factor=unit.factor * float(match["number"].replace(",", ".")))
    folded = re.sub(_QUALIFIER, "", folded) or folded
    if re.fullmatch(r"p\.?u\.?|per-?unit|о\.?е\.?|标幺值?", folded):
        return Unit("pu")
    if folded in _UNSCALED:
        return Unit(text.strip())
    if re.fullmatch(_OTHERS, folded):
        return Unit(text.strip(), Measurand.OTHER)
    for pattern, symbol, quantity in _BASES:
        if match := re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{pattern})", folded):
            return Unit(symbol, quantity, _PREFIXES[match[1]])
    return Unit(text.strip(), Measurand.OTHER, is_known=False)


def unit_in_name(name: str) -> tuple[Unit | None, str]:
    """The unit that a name states, and the name without it and without a rating, such as 132 kV."""
    name = _GLUED_KILOVOLTS.sub(" kV", unicodedata.normalize("NFKC", name))
    found = None
    for match in re.finditer(r"[(\[]([^()\[\]]*\d[^()\[\]]*)[)\]]", name):
        if (unit := parse_unit(match[1])) and unit.is_known:
            found, name = unit, name.replace(match[0], "")
    for match in reversed(list(_WORD.finditer(name))):
        word, before, after = match[0], name[: match.start()], name[match.end() :]
        unit = parse_unit(word)
        is_bracketed = before.rstrip().endswith(("(", "[", "{")) and after.lstrip().startswith((")", "]", "}"))
        if not unit or not unit.is_known or not _may_be_unit(word, unit, before, after, is_bracketed):
            continue
        level = _LEVEL.search(before) if unit.quantity is Measurand.VOLTAGE or unit.factor != 1 else None
        if not level and found:
            continue
        found = found if level else unit
        if re.fullmatch(r"(?i)volts?|amps?", word) and not is_bracketed:
            continue
        before = before[: level.start()] if level else re.sub(r"(?i)(?<![^\W_])(in|en|em)[ _]$", "", before)
        name = f"{before} {after}"
    return found, re.sub(r"[(\[{]\s*[)\]}]", "", name).strip(" _,/")


def current_rating(name: str) -> str:
    """The "kA" or "mA" after a number in a name that states no unit, or else an empty text."""
    found = re.search(r"\d[ _]?([kKm]A)(?![a-z])", name)
    return "" if not found or unit_in_name(name)[0] else found[1]


def _may_be_unit(word: str, unit: Unit, before: str, after: str, is_bracketed: bool) -> bool:
    """Most short spellings are also symbols or phases: V, A, Va, Ua, MV."""
    folded = word.casefold()
    if folded in ("b", "ua", "ub", "uv", "voltage", "vac", "aac", "count", "fs", "bar", "j") or folded == "va":
        return is_bracketed and word in ("uV", "uA", "Vac", "VAC", "FS")
    if is_bracketed:
        return word != "a"
    if len(word) == 1:
        is_last = bool(before.strip()) and not after.strip()
        return is_last and (word in "VA" or (word in "ВА" and before.rstrip().endswith(",")))
    if re.fullmatch(r"m[vab]|kb|k?w|[kmg]?var|ka|volts?|amps?", folded):
        return word in ("mV", "mA", "kA", "KA", "kW", "KW") or (
            folded[0] in "va" and not after.strip() and len(word) > 3
        )
    return len(word) > 1 and not re.fullmatch(r"[uvaвbа](rms|pk|peak|pri|prim|sec|inst|primary|secondary)", folded)


def seconds_per_unit(text: str) -> float | None:
    for pattern, seconds in _TIME_UNITS:
        if re.search(rf"(?<![^\W_])({pattern})(?![^\W_])", text.casefold()):
            return seconds
    return None


def without_stale_unit(name: str) -> str:
    """For a file that is written: its values are no longer in the kV or mV that the name says."""
    unit, rest = unit_in_name(name)
    return " ".join(rest.split()) if unit and unit.factor != 1 and rest else name
