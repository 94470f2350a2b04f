"""What names, units and phase fields say of the columns. None of it is yet checked against the samples."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.captures.record import Column
from drivers.captures.units import Measurand, Unit, current_rating, parse_unit, unit_in_name

VOLTAGE, CURRENT, OTHER = Measurand.VOLTAGE, Measurand.CURRENT, Measurand.OTHER
_WORDS = {
    VOLTAGE: r"volt|spann[ui]|spänn|spenn|spænd|tensi[oó]|tens[aã]o|napi[eę]|nap[eě]t|jänn|gerilim|feszül|tegangan"
    r"|напр[яу]|напр\b|τάση|[电電][压壓圧]|전압",
    CURRENT: r"curr|(?<![a-z])(amp(s?(?![a-z])|[eè]r)|ct(?![a-z])|clamp|shunt)|str[oöø]m|stroom|courant|corr[ie]e?nt"
    r"|intensi[td]|pr[aą]d|proud|virta|ak[ıi]m|áram|(?<![а-я])(ток|струм)|ρεύμα|[电電]流|전류|^c:\w",
}
# In "High voltage current", the voltage names a place.
_VOLTAGE_CLASS = re.compile(r"(high|medium|low)[ _-]?voltage")
_OTHER_WORDS = re.compile(r"flux|torque|speed|theta|(?<![a-z])(power|temp\w*|pps|trig|trigger|pll|saw\w*)(?![a-z])")
_DERIVED = re.compile(
    r"rms|(?<![a-z])(mag|magnitude|ang|angle|freq|frequency|thd|avg|[uv]?dc)(?![a-z])|幅值|有效值|频率"
)
_NEUTRAL = re.compile(
    r"(?<![a-z])(3?[uv]l?[_ ]?[n0oex]|[uv][_ ]?n[_ -]?(g|p?e)|neutr\w*|residual|sync?)(?![a-z0-9])|零序"
)
_SET_POINT = re.compile(r"ref(erence)?(?![a-z])|set[ _-]?point|(?<![a-z])(cmd|command|soll|star|sp)(?![a-z])|\*")
_GENERIC = re.compile(
    r"(.*/)?(c|ch|chan|chn|channel|kanal|canal|ai|ain|in|input|trace|column|untitled)?[ _]?(\d*|[a-h])"
    r"([ _]volt(age|s)?)?|(.*/)?voltage(_\d+)?"
)
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SYMBOL = re.compile(r"([uvi])((?:l|ph?|ac)?[abcrstuvwy]{0,3}[ngexyzl]?)|(e)([abc]|abc)")
_PHASE_SYMBOL = re.compile(r"(?<![A-Za-z(])([UV](ab|bc|ca|AB|BC|CA)|[UVI]([abc]n?|[ABC]N?|[lL][123]))(?![A-Za-z0-9])")
_ORDINARY_WORDS = re.compile(
    r"val(ue|or)e?s?|var\w*|vec\w*|via|view|unit\w*|un(tit|nam)\w*|up\w*|use\w*|util\w*|in|inp\w*|ind\w*|ins\w*|inv\w*"
    r"|inc\w*|int\w*|item|ieee|iec|ied|ii+|ideal"
)
_LONE_LETTER = r"(?<![A-Za-zÀ-я])(?<![ABC][-,])[UVWABCuvw](?![A-Za-zÀ-я])(?![-,][ABC])"
_COLOURS = {"red": "R", "yellow": "Y", "blue": "B"}
_LOOKALIKES = str.maketrans("АВСавс", "ABCabc")


@dataclass(frozen=True)
class Clues:
    text: str
    """The name in lower case, without its unit."""
    unit: Unit | None
    named_as: Measurand | None
    is_name_clear: bool
    """False for a name that only begins with the right letter."""
    is_generic: bool
    """An input's number, such as CH1. Its volts may come from any probe."""
    phase: str
    circuit: str
    unit_doubt: str = ""

    @property
    def quantity(self) -> Measurand | None:
        by_unit = self.unit.quantity if self.unit else None
        if by_unit is VOLTAGE and self.named_as is CURRENT and self.is_name_clear:
            # A current probe gives volts. In "Bus I A", the I is a number.
            is_probe = re.match(rf"i[ _l]?[abcrstuvw123n]?(?![a-z])|.*({_WORDS[CURRENT]})", self.text)
            return CURRENT if is_probe and self.unit and self.unit.factor <= 1 else VOLTAGE
        is_unknown = self.unit and not self.unit.is_known
        return (self.named_as or by_unit) if is_unknown else (by_unit or self.named_as)

    @property
    def factor(self) -> float:
        return self.unit.factor if self.unit else 1.0

    @property
    def is_in_volts(self) -> bool:
        return bool(self.unit and self.unit.quantity is VOLTAGE)

    @property
    def is_derived(self) -> bool:
        return bool(_DERIVED.search(self.text))

    @property
    def is_neutral(self) -> bool:
        return self.phase in ("n", "g", "e") or bool(_NEUTRAL.search(self.text))

    @property
    def is_set_point(self) -> bool:
        return bool(_SET_POINT.search(self.text))

    @property
    def stem(self) -> str:
        return re.sub(r"\d+", "#", self.text)

    def evidence(self) -> str:
        by_unit = self.unit is not None and self.unit.quantity is self.quantity
        by_name = self.named_as is self.quantity and not self.is_generic
        return (
            "Its name and unit say so" if by_unit and by_name else "Its unit says so" if by_unit else "Its name says so"
        )


def read_clues(columns: Sequence[Column], remarks: str = "") -> list[Clues]:
    names = _with_phases_marked([_latin(column.label or column.name)[:160] for column in columns])
    clues = [_read(column, name) for column, name in zip(columns, names, strict=True)]
    stated = {unit for line in remarks.splitlines() if (unit := _unit_in_remark(line))}
    if len(stated) == 1 and not any(clue.unit and clue.unit.quantity in (VOLTAGE, None) for clue in clues):
        (unit,) = stated
        doubt = f"The header mentions {'pu' if unit.symbol == 'pu' else 'kV' if unit.factor > 1 else 'mV'}"
        return [
            dataclasses.replace(
                clue,
                unit=unit._replace(quantity=unit.quantity and clue.named_as),
                unit_doubt=f"{doubt}, which is taken as the voltages' unit.",
            )
            if not clue.unit and clue.named_as in (VOLTAGE, None)
            else clue
            for clue in clues
        ]
    return clues


def names_a_quantity(word: str) -> bool:
    return any(re.search(pattern, word) for pattern in _WORDS.values())


def _unit_in_remark(line: str) -> Unit | None:
    unit = unit_in_name(line[:200])[0]
    is_telling = unit and (unit.symbol == "pu" or (unit.quantity is VOLTAGE and unit.factor != 1))
    # "Scale 500 mV" is a setting, and "Nominal (kV) 132" a level.
    return unit if is_telling and not re.search(r"\d\W*$|\d\W*[kKm]V|/div", line) else None


def _latin(name: str) -> str:
    """A Cyrillic А, В or С that is no part of a Cyrillic word is a phase, unless a comma or bracket makes it a unit."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(
        r"(?<![А-яЁё(\[,])(?<!, )[АВСавс]{1,2}(?![А-яЁё])", lambda match: match[0].translate(_LOOKALIKES), name
    )
    return re.sub(r"(?i)(?<![a-z])(red|yellow|blue)(?![a-z])", lambda match: _COLOURS[match[1].lower()], name)


def _with_phases_marked(names: list[str]) -> list[str]:
    """In "I_V" the V is a phase if there is an I_U or an I_W, and so is the A of "Bus (A)" beside "Bus (B)"."""
    known, marked = set(names), []
    for name in names:
        for match in reversed(list(re.finditer(_LONE_LETTER, name))):
            letters = next(letters for letters in ("UVW", "uvw", "ABC") if match[0] in letters)
            before, after = name[: match.start()], name[match.end() :]
            others = sum(f"{before}{letter}{after}" in known for letter in letters) - 1
            if others == 2 or (others and letters == "ABC"):
                # In lower case and outside brackets, the letter is neither a symbol nor a unit.
                name = f"{before} {'abc'[letters.index(match[0])]} {after}".strip()
                break
        marked.append(name)
    return marked


def _read(column: Column, name: str) -> Clues:
    in_name, rest = unit_in_name(name)
    in_field, text = parse_unit(column.unit), " ".join(rest.casefold().split())
    is_generic = bool(_GENERIC.fullmatch(text.replace("_ ", "_"))) and not re.match(r"\w volt", text)
    named_as, is_clear = _named_quantity(rest)
    # The A of "Voltage A" is a phase.
    if in_name == Unit("A", CURRENT) and named_as is not CURRENT and re.search(r"\bA\W*$|_A$", name):
        is_phase = named_as is VOLTAGE or not name.rstrip().endswith((")", "]"))
        in_name, text = (None, " ".join(name.casefold().split())) if is_phase else (in_name, text)
    doubt = ""
    if (
        in_field
        and in_name
        and in_field.quantity is in_name.quantity is VOLTAGE
        and in_name.factor not in (1, in_field.factor)
    ):
        doubt = f"The name {column.name!r} and the unit {column.unit!r} disagree. The unit is used."
    elif not in_field and (word := current_rating(name)):
        doubt = f'The "{word}" in the names is not taken as their unit. If it is one, give --current-scale.'
    elif column.unit.strip() == "MV":
        doubt = 'The unit "MV" is taken as millivolts. If it means megavolts or medium voltage, give --scale.'
    is_probe = is_generic and bool(re.search(r"[a-z][ _]?\d", text))
    unit = in_name if in_name and not (in_field and in_field.is_known) else in_field
    if is_probe and named_as is VOLTAGE:
        named_as, unit = None, unit or Unit("V", VOLTAGE)
    phase = column.phase.translate(_LOOKALIKES).casefold()
    return Clues(text, unit, named_as, is_clear, is_generic, phase, column.circuit.casefold(), doubt)


def _named_quantity(name: str) -> tuple[Measurand | None, bool]:
    """In a path such as currentSensor.v, the last part that says anything decides."""
    for part in reversed(re.split(r"\.(?=[A-Za-z])", name)):
        folded = part.casefold()
        folded = _VOLTAGE_CLASS.sub("", folded) if re.search(_WORDS[CURRENT], folded) else folded
        words = [quantity for quantity, pattern in _WORDS.items() if re.search(pattern, folded)]
        tokens = [token.casefold() for token in _TOKEN.findall(part)]
        # "Amp Va" and "High voltage Ia": the word may name a place or a device, but such a symbol hardly does.
        if len(words) == 1 and (phase := _PHASE_SYMBOL.search(part)):
            return CURRENT if phase[0][0] in "iI" else VOLTAGE, True
        if len(words) == 1:
            return words[0], True
        symbols = [match for token in tokens if (match := _SYMBOL.fullmatch(token)) and token not in ("in", "via")]
        if symbols:
            # A bare letter may be a Roman numeral.
            is_numeral = len(symbols) > 1 and symbols[0][0] == "i" and re.search(r"\S I ", part)
            best = next((match for match in symbols if len(match[0]) > 1), symbols[bool(is_numeral)])
            return CURRENT if best[1] == "i" else VOLTAGE, True
        if _OTHER_WORDS.search(folded):
            return OTHER, True
        if re.fullmatch(r"I[nN]", part.strip()):
            return CURRENT, True
        for token in tokens:
            if token[0] in "uvi" and len(token) <= 9 and not _ORDINARY_WORDS.fullmatch(token):
                return CURRENT if token[0] == "i" else VOLTAGE, False
    return None, False
