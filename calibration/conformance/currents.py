"""Lets the tests judge an estimator's currents."""

from estimators.kernel import Floats
from estimators.reports import CURRENT_SEQUENCES, CURRENTS, PHASES, SEQUENCES, Reports
from estimators.stream import Stream


class OfCurrents:
    """Each signal goes to the voltages, which give the frequency, and to the currents, whose phasors are judged."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def process(self, block: Floats) -> Reports:
        reports = self._stream.process(block, block)
        for voltage, current in zip(PHASES + SEQUENCES, CURRENTS + CURRENT_SEQUENCES, strict=True):
            for part in ("rms", "angle"):
                reports[f"{voltage}_{part}"] = reports[f"{current}_{part}"]
        reports["quality"] |= reports["current_quality"]
        reports["tve_bound"] = reports["current_tve_bound"]
        return reports
