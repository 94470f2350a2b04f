"""Runs all tests of power quality."""

import dataclasses
from collections.abc import Callable
from typing import Any

from calibration.conformance.plan import Setup
from calibration.conformance.power_quality.class_a import ClassATests
from calibration.conformance.power_quality.flicker import FlickerTests
from calibration.conformance.power_quality.flicker_tables import SYSTEMS
from calibration.conformance.power_quality.instrument import Instrument
from calibration.conformance.results import Check, Conformance

SAMPLES_A_CYCLE = 128
_SCOPE = (
    "This tests the methods on computed signals. The class of an instrument depends on its hardware too. The test "
    "points and limits come from other projects and from memory, and were not checked against the standards' texts."
)


@dataclasses.dataclass(frozen=True)
class PowerQualityConformance(Conformance):
    title: str = "Conformance to IEC 61000-4-15 and IEC 62586-2"
    rates: tuple[tuple[int, float], ...] = ()
    """Each nominal frequency, with its sample rate."""

    def describe_setup(self) -> str:
        return "The class A methods at " + ", and ".join(
            f"{hertz} Hz and {rate:.10g} S/s" for hertz, rate in self.rates
        )

    def as_json(self) -> dict[str, Any]:
        whole = super().as_json()
        kept = {key: whole[key] for key in ("passed", "classes", "checks", "not_run", "scope")}
        return {"systems": [{"nominal_frequency": hertz, "sample_rate": rate} for hertz, rate in self.rates]} | kept


def run_power_quality(
    instrument: Instrument, only_hertz: float | None, rate: float | None, progress: Callable[[str, int, int], None]
) -> PowerQualityConformance:
    rates = {hertz: rate or SAMPLES_A_CYCLE * hertz for hertz in (50, 60) if only_hertz in (None, hertz)}
    groups: list[FlickerTests | ClassATests] = [
        *(FlickerTests(instrument, at, rates[hertz]) for at, (_, hertz) in enumerate(SYSTEMS) if hertz in rates),
        *(ClassATests(instrument, *each) for each in rates.items()),
    ]
    checks: list[Check] = []
    for number, group in enumerate(groups):
        progress(group.name, number, len(groups))
        checks += group.run()
    setup = Setup(min(rates), rates[min(rates)], min(rates))
    return PowerQualityConformance("pm-class", setup, tuple(checks), (), _SCOPE, rates=tuple(rates.items()))
