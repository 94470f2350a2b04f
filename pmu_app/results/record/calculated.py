"""A channel that is a sum of others, such as Ia + Ib + Ic or Va - 0.5 Vb. Its text is parsed, and never run."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError, first_few
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.samples import Analog

RESIDUAL = "Ia + Ib + Ic"
LONGEST_TEXT = 200
_START = re.compile(r"\s*([-+−]?)\s*")
_FACTOR = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*[*·×]?\s*")
_CHUNK = 1 << 16


class Term(NamedTuple):
    factor: float
    analog: Analog


def has_residual(shown: DisplayedRecord) -> bool:
    return len(shown.analysis.info.currents) == 3 and bool(shown.measured) and not shown.analysis.obstacle


def parse_sum(text: str, shown: DisplayedRecord) -> list[Term]:
    """A term is a channel on show, by its label or its name in the file, perhaps after a factor."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"A sum may have up to {LONGEST_TEXT} characters.")
    analogs, terms, rest = [*shown.measured, *shown.of_the_file], list[Term](), text.strip()
    names = {each.channel.name.casefold(): each for each in analogs if each.channel.name}
    names |= {each.label.casefold(): each for each in analogs}
    while rest or not terms:
        start = _START.match(rest)
        assert start
        factor, rest = -1.0 if start[1] in ("-", "−") else 1.0, rest[start.end() :].casefold()
        if not _name_at(rest, names) and (number := _FACTOR.match(rest)):
            factor, rest = factor * float(number[1]), rest[number.end() :]
        if not (name := _name_at(rest, names)) or (terms and not start[1]):
            known = first_few([each.label for each in analogs], 12)
            raise InputError(
                f"{text!r} is no sum of channels. Write one such as Va - Vb or 0.5 Ia + Ib, from: {known}."
            )
        terms.append(Term(factor, names[name]))
        rest = rest[len(name) :].strip()
    if len(units := sorted({term.analog.channel.unit for term in terms})) > 1:
        raise InputError(f"{text!r} adds channels of different units: {' and '.join(map(repr, units))}.")
    return terms


def _name_at(text: str, names: Iterable[str]) -> str:
    """The longest, since a name may itself hold a sign or a number."""
    whole = (name for name in names if text.startswith(name) and text[len(name) :].lstrip()[:1] in ("", *"+-−"))
    return max(whole, key=len, default="")


def calculate(text: str, shown: DisplayedRecord, advance: Callable[[int], None] = lambda index: None) -> Analog:
    """It is in the terms of its first channel: on that side of its transformer, and at its instants."""
    terms, info = parse_sum(text, shown), shown.analysis.info
    first, label = terms[0].analog, "Residual" if text == RESIDUAL else text.strip()
    ratio, series = shown.transformer_of(first.channel), DiskSeries([label], info.sample_rate, info.first_index)
    end = info.first_index + len(first.series)
    for index in range(info.first_index, end, _CHUNK):
        total = np.zeros(count := min(_CHUNK, end - index))
        for factor, (_, channel, source, column) in terms:
            values = source.samples(index - 1, count + 2)[:, column]
            late = (channel.skew_s - first.channel.skew_s) * info.sample_rate
            values = values[1:-1] - late * np.nan_to_num(values[2:] - values[:-2]) / 2 if late else values[1:-1]
            total += factor * shown.transformer_of(channel).to_primary / ratio.to_primary * values
        series.add(total[:, None])
        advance(index + count)
    channel = dataclasses.replace(first.channel, name=label, rails=(-math.inf, math.inf), transformer=ratio)
    return Analog(label, channel, series, 0)
