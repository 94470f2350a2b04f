"""The currents' part of the measurement. It reads the voltages and their events, and changes no alarm."""

import math
from collections.abc import Callable

import numpy as np

from drivers.device import DeviceInfo, Floats
from estimators.kernel import Records
from estimators.reports import GAP, Reports
from pmu_app.measurement.alarms.events import EventBook
from pmu_app.measurement.currents import wiring_hints
from pmu_app.measurement.currents.pairs import pair_up
from pmu_app.measurement.currents.sag_evidence import SagEvidence
from pmu_app.measurement.meters.cycles import NO_CYCLES, CycleMeter, joined
from pmu_app.quantities.inputs import connection_of
from pmu_app.quantities.rows import is_clipped

CLIPPING = "A current is clipping, so its values and the power are too low. Choose a wider range, or another probe."
LOST = "Samples of the currents are missing where the voltages have theirs."
_KEPT_ROWS = 16


class CurrentWatch:
    def __init__(
        self, info: DeviceInfo, book: EventBook, say_once: Callable[[str, bool], None], gives_hints: bool
    ) -> None:
        """`say_once` takes a text, and whether it is a warning. `start` must follow."""
        self._info, self._book, self._say_once = info, book, say_once
        self._gives_hints = gives_hints
        self._connection = connection_of(info)
        self._recent = NO_CYCLES
        self._evidence: SagEvidence | None = None
        self._ended_number = -1
        self._judged_phases = 0 if info.voltages else len(info.currents)
        self._miswired_from = math.inf

    def start(self, nominal_frequency: float, first_index: int) -> None:
        self._period = 1 / nominal_frequency
        self._meter = CycleMeter(self._info, self._connection, nominal_frequency, first_index)

    def watch(self, volts: Floats, amps: Floats, reports: Reports) -> Records:
        """After the voltage alarms have seen the same samples. Returns the new cycles."""
        self._check_flags(reports)
        new = self._meter.process(volts, amps)
        sags = [sag for sag in self._book.recent("sag") if sag.number > self._ended_number]
        if len(new) or sags:
            cycles = joined(self._recent, new)
            if self._judged_phases < len(self._info.currents):
                self._check_wiring(cycles[-len(new) - wiring_hints.STEADY_ROWS + 1 :])
            for sag in sags:
                if self._evidence is None or self._evidence.number != sag.number:
                    self._evidence = SagEvidence(sag, cycles, self._period, self._connection, self._info.current_floor)
                self._book.annotate(sag, **self._evidence.details(sag, cycles, sag.start < self._miswired_from))
                self._ended_number = self._ended_number if sag.end is None else sag.number
            self._recent = cycles[-_KEPT_ROWS:]
        return new

    def _check_flags(self, reports: Reports) -> None:
        flags = reports["current_quality"]
        if self._info.voltages and flags.any():
            if is_clipped(flags).any():
                self._say_once(CLIPPING, True)
            if (flags & ~reports["quality"] & GAP).any():
                self._say_once(LOST, True)

    def _check_wiring(self, cycles: Records) -> None:
        """At the first steady load, and again whenever more phases carry one than before."""
        pairs = pair_up(cycles, self._connection, self._info.current_floor)
        if not pairs.letters or len(cycles) < wiring_hints.STEADY_ROWS:
            return
        loads = wiring_hints.steady_loads(pairs)
        while len(more := np.flatnonzero(loads.sum(axis=1) > self._judged_phases)):
            loaded, row = loads[more[0]], more[0] + wiring_hints.STEADY_ROWS - 1
            self._judged_phases = int(loaded.sum())
            by_phase = {channel.phase: channel.name for channel in self._info.currents}
            names = [by_phase[letter] for letter, is_loaded in zip(pairs.letters, loaded, strict=True) if is_loaded]
            if hint := wiring_hints.find_hint(pairs.volts[row, loaded], pairs.amps[row, loaded], names):
                # A record of a line's sending end is nothing odd. On a bench it is, and can be put right.
                if self._gives_hints:
                    self._say_once(hint.text, hint.is_uneven or self._info.is_hardware)
                if hint.is_uneven:
                    self._miswired_from = min(self._miswired_from, float(cycles["known_at"][row]))
