"""One observation of a PQDIF file, and the waveforms in it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.captures.pqdif import tags
from drivers.captures.pqdif.physical import TIMESTAMP, Collection, Damaged
from drivers.captures.record import Column
from drivers.device import Floats, Transformer


class Waveform(NamedTuple):
    column: Column
    seconds: Floats
    """From the observation's start."""
    values: Floats


class Observation:
    def __init__(
        self, body: Collection, source: Collection, definitions: list[Collection], settings: Collection | None
    ) -> None:
        """`source` and `settings` are the records in force, and `definitions` the source's channels."""
        self.body, self.source, self.settings = body, source, settings
        self._channels = body.collections(tags.CHANNEL_INSTANCES)
        self._indices = [int(channel.number(tags.DEFINITION_INDEX, -1)) for channel in self._channels]
        if not all(0 <= index < len(definitions) for index in self._indices):
            raise Damaged("a channel has no definition")
        self._definitions = [definitions[index] for index in self._indices]
        self._waveforms = [
            at for at, each in enumerate(self._definitions) if each.identifier(tags.QUANTITY_TYPE) == tags.WAVEFORM
        ]

    @property
    def waveform_count(self) -> int:
        return len(self._waveforms)

    @property
    def nominal_frequency(self) -> float | None:
        hertz = self.settings.number(tags.NOMINAL_FREQUENCY, 0) if self.settings else 0
        return hertz if 10 <= hertz <= 1000 else None

    def waveforms(self) -> Iterator[Waveform]:
        for at in self._waveforms:
            series = self._definitions[at].collections(tags.SERIES_DEFINITIONS)
            kinds = [each.identifier(tags.VALUE_TYPE) for each in series]
            place = next((place for place, kind in enumerate(kinds) if kind in tags.VALUE_TYPES), None)
            if tags.TIME not in kinds or place is None:
                raise Damaged("a waveform lacks its times or its values")
            values, clock = self._series(at, place, None), kinds.index(tags.TIME)
            seconds = self._series(at, clock, len(values))
            if (unit := series[clock].number(tags.UNITS, tags.SECONDS)) == tags.CYCLES:
                if not self.nominal_frequency:
                    raise Damaged("its times are in cycles of a frequency that it does not state")
                seconds = seconds / self.nominal_frequency
            elif unit > tags.CYCLES:
                raise Damaged("its times are in no unit of time")
            count, transformer = min(len(values), len(seconds)), self._transformer(at)
            ratio = transformer.primary / transformer.secondary if self._is_set(tags.USE_TRANSDUCER) else 1.0
            yield Waveform(self._column(at, series[place], transformer), seconds[:count], values[:count] * ratio)

    @property
    def asks_for_calibration(self) -> bool:
        return self._is_set(tags.USE_CALIBRATION)

    def _is_set(self, tag: bytes) -> bool:
        return bool(self.settings and self.settings.number(tag, 0))

    def _transformer(self, at: int) -> Transformer:
        for each in self.settings.collections(tags.CHANNEL_SETTINGS) if self.settings else ():
            sides = each.number(tags.SYSTEM_SIDE, 1), each.number(tags.MONITOR_SIDE, 1)
            if each.number(tags.DEFINITION_INDEX, -1) == self._indices[at] and all(0 < side < 1e9 for side in sides):
                return Transformer(*sides)
        return Transformer()

    def _column(self, at: int, series: Collection, transformer: Transformer) -> Column:
        """The label comes from the file's codes, because names are free text, and often the same for V and I."""
        definition = self._definitions[at]
        symbol = tags.MEASURED_SYMBOLS.get(int(definition.number(tags.QUANTITY_MEASURED, 0)), "")
        phase, group = tags.PHASES.get(int(definition.number(tags.PHASE, 0)), ""), definition.text(tags.GROUP_NAME)
        unit = tags.UNIT_SYMBOLS.get(int(series.number(tags.UNITS, 0)), "")
        label = f"{symbol}{phase.lower()} {group}".strip() if symbol and phase else ""
        name = definition.text(tags.CHANNEL_NAME) or label or f"channel {at + 1}"
        return Column(name, unit, phase, group, transformer=transformer, label=label)

    def _series(self, channel: int, place: int, most: int | None) -> Floats:
        """`most` limits a series that is given by its increments, which the values themselves may not be."""
        instance = self._instance(channel, place)
        method = self._method(channel, place)
        holder, shared = instance, (instance.number(tags.SHARED_CHANNEL, -1), instance.number(tags.SHARED_SERIES, -1))
        if instance.values(tags.VALUES) is None and min(shared) >= 0:
            holder, method = self._instance(*map(int, shared)), self._method(*map(int, shared))
        if (stored := holder.values(tags.VALUES)) is None:
            raise Damaged("a series has no values")
        if stored.dtype == TIMESTAMP:
            start_ns = self.body.time_ns(tags.TIME_START)
            first_ns = holder.time_ns(tags.VALUES)
            since = (stored["day"].astype(float) - stored["day"][:1]) * 86_400 + stored["second"] - stored["second"][:1]
            return since + ((first_ns - start_ns) / 1e9 if first_ns and start_ns else 0.0)
        if stored.dtype.kind not in "iuf":
            raise Damaged("a series holds no numbers")
        scale, offset = (
            instance.number(tag, holder.number(tag, usual)) for tag, usual in ((tags.SCALE, 1), (tags.OFFSET, 0))
        )
        with np.errstate(all="ignore"):
            values = (
                _from_increments(stored.astype(float), most or 0) if method & tags.INCREMENT else stored.astype(float)
            )
            # Where there are increments, the offset is their starting point.
            return values * (scale if method & tags.SCALED else 1) + offset * bool(
                method & (tags.SCALED | tags.INCREMENT)
            )

    def _instance(self, channel: int, place: int) -> Collection:
        if channel >= len(self._channels) or place >= len(
            series := self._channels[channel].collections(tags.SERIES_INSTANCES)
        ):
            raise Damaged("a series is missing")
        return series[place]

    def _method(self, channel: int, place: int) -> int:
        series = self._definitions[channel].collections(tags.SERIES_DEFINITIONS)
        return int(series[place].number(tags.STORAGE_METHOD, 0)) if place < len(series) else 0


def _from_increments(stored: Floats, most: int) -> Floats:
    """They are the number of rates, and then for each a count of points and their step."""
    if not len(stored) or not np.isfinite(stored).all() or not 0 <= 2 * stored[0] < len(stored):
        raise Damaged("the steps of a series make no sense")
    parts, start = [np.empty(0)], 0.0
    for count, step in stored[1 : 1 + 2 * int(stored[0])].reshape(-1, 2).tolist():
        parts.append(start + step * np.arange(min(max(count, 0), most)))
        start, most = start + step * count, most - len(parts[-1])
    return np.concatenate(parts)
