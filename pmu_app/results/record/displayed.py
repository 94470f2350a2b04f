"""A record with the user's choices of what to show, and on which side of the transformers."""

import dataclasses
from dataclasses import dataclass, field

from drivers.device import Channel, Transformer
from pmu_app.measurement.alarms.events import UNITS, Event
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.quantity import Column
from pmu_app.results.record.analysis import Analysis
from pmu_app.results.record.samples import Analog, Samples
from pmu_app.results.statuses import Status
from pmu_app.results.trends import Trends

PRIMARY, SECONDARY, AS_STORED = "Primary", "Secondary", "As stored"


@dataclass
class DisplayedRecord:
    analysis: Analysis
    side: str = AS_STORED
    reference: str = ""
    """The label of the channel that angles are against. Without one, the first."""
    added: dict[int, Samples] = field(default_factory=dict)
    """By their numbers in the file."""
    overlays: dict[str, Trends] = field(default_factory=dict)
    calculated: dict[str, Analog] = field(default_factory=dict)
    """By the texts of their sums."""

    @property
    def extras(self) -> tuple[int | str, ...]:
        """What has been added to it. A drawing of it is stale when this changes."""
        return *self.added, *self.overlays, *self.calculated

    @property
    def measured(self) -> list[Analog]:
        info = self.analysis.info
        return self.analysis.samples.analogs[: len(info.measured) * info.has_samples]

    @property
    def others(self) -> list[Analog]:
        return [*self.calculated.values(), *self.of_the_file]

    @property
    def of_the_file(self) -> list[Analog]:
        """Those on show that are not measured."""
        added = [analog for samples in self.added.values() for analog in samples.analogs]
        return self.analysis.samples.analogs[len(self.analysis.info.measured) :] + added

    @property
    def statuses(self) -> list[Status]:
        """Those that were asked for, and then the rest in the order in which they first change."""
        added = [status for samples in self.added.values() for status in samples.statuses]
        return added + sorted(self.analysis.samples.statuses, key=lambda status: status.first_change_s)

    @property
    def sides(self) -> list[str]:
        """The first is how the values are stored. It is alone if the file states no ratio."""
        stated = [each.transformer for each in self.analysis.info.measured]
        stored = {each.values_are_secondary for each in stated if each.primary != each.secondary}
        if len(stored) == 1:
            return [SECONDARY, PRIMARY] if stored.pop() else [PRIMARY, SECONDARY]
        return [AS_STORED, *[PRIMARY, SECONDARY] * bool(stored)]

    def transformer_of(self, channel: Channel) -> Transformer:
        """The phases of a set all take that of the first."""
        info = self.analysis.info
        return next((each[0] for each in (info.voltages, info.currents) if channel in each), channel).transformer

    def factor(self, channel: Channel) -> float:
        """From the stored values to the shown ones."""
        ratio = self.transformer_of(channel)
        if self.side == AS_STORED or (self.side == SECONDARY) == ratio.values_are_secondary:
            return 1.0
        return ratio.primary / ratio.secondary if self.side == PRIMARY else ratio.secondary / ratio.primary

    @property
    def factors(self) -> tuple[float, float]:
        """For the voltages and for the currents."""
        info = self.analysis.info
        return self.factor(info.measured[0]), self.factor(info.measured[-1])

    def factor_of(self, column: Column) -> float:
        """From a quantity's stored values to the shown ones."""
        volts, amps = self.factors
        return {"V": volts, "A": amps, "W": volts * amps, "var": volts * amps, "VA": volts * amps}.get(
            column.quantity.unit, 1.0
        )

    @property
    def nominal_voltage(self) -> float | None:
        voltage = self.analysis.nominal.voltage
        return voltage and voltage * self.factors[0]

    @property
    def events(self) -> list[Event]:
        volts, amps = self.factors
        if volts == amps == 1:
            return self.analysis.events

        def scaled(event: Event) -> Event:
            names = dict.fromkeys(("current_before", "current_rms", "current_peak"), amps)
            names |= {"extreme": volts} if UNITS.get(event.kind) == "V" else {}
            if column := next((each for each in columns_of(self.analysis.info) if each.key == event.limited), None):
                names["extreme"] = self.factor_of(column)
            values = {name: getattr(event, name) and getattr(event, name) * factor for name, factor in names.items()}
            return dataclasses.replace(event, **values)

        return [scaled(event) for event in self.analysis.events]

    def describe_side(self) -> str:
        if len(self.sides) == 1:
            return "As stored. The record states no transformer ratio."
        info = self.analysis.info
        ratios = [
            f"{name} {ratio.primary:.6g} : {ratio.secondary:.6g}"
            if ratio.primary != ratio.secondary
            else f"none for the {name}, which are not converted"
            for name, each in (("voltages", info.voltages), ("currents", info.currents))
            for ratio in (channel.transformer for channel in each[:1])
        ]
        return f"{self.sides[0] if self.side == AS_STORED else self.side}. Ratios: {', '.join(ratios)}."
