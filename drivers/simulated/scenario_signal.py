"""A scenario as a signal that can be played."""

import dataclasses
import math
from collections.abc import Generator
from datetime import UTC

from drivers.captures.interpret.named import choose_inputs, with_own_currents
from drivers.choice import Wanted, is_none
from drivers.device import Block, Channel, DeviceInfo, Origin
from drivers.simulated.scenario import Scenario
from drivers.simulated.waveform import Waveform

_BLOCK = 8192
_ITS_OWN = Wanted()


class ScenarioSignal:
    def __init__(self, scenario: Scenario, name: str, wanted: Wanted = _ITS_OWN) -> None:
        self.waveform = waveform = Waveform(scenario)
        start_ns = None
        if scenario.start_utc:
            start = scenario.start_utc.replace(tzinfo=scenario.start_utc.tzinfo or UTC)
            start_ns = round(start.timestamp() * 1e6) * 1000
        voltages = ["Va", "Vb", "Vc"][: waveform.phase_count]
        currents = ["Ia", "Ib", "Ic"][: waveform.phase_count] if scenario.load else []
        inputs = [Channel(name, rails=waveform.rails) for name in voltages]
        inputs += [Channel("PPS")] * bool(scenario.pps) + [Channel(name, "A") for name in currents]
        names = [channel.name for channel in inputs]
        wanted = wanted._replace(voltages=wanted.voltages or [name for name in voltages if name != wanted.pps])
        chosen = choose_inputs(
            names, with_own_currents(wanted, names, len(voltages), dict(zip(currents, "ABC", strict=False)))
        )
        self.columns = [each.column for each in chosen]
        self.info = DeviceInfo(
            name=name,
            sample_rate=scenario.sample_rate,
            channels=tuple(
                dataclasses.replace(inputs[column], role=role, phase=phase) for column, role, phase in chosen
            ),
            start_utc_ns=start_ns,
            sample_count=round(scenario.duration * scenario.sample_rate) if scenario.duration else None,
            nominal_frequency=scenario.nominal_frequency,
            nominal_voltage=None if is_none(wanted.voltages) else scenario.nominal_voltage,
            origin=Origin(time_error_s=0.0 if start_ns and not (scenario.clock or scenario.pps) else math.inf),
        )

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        end = math.inf if self.info.sample_count is None else self.info.sample_count
        while first_index < end:
            count = int(min(_BLOCK, end - first_index))
            yield Block(first_index, self.waveform.samples(first_index, count)[:, self.columns])
            first_index += count
