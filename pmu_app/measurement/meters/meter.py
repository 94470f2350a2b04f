"""What a meter is given, and how the meters that are needed are run."""

import importlib
import threading
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from estimators.kernel import Records
from estimators.reports import CLIPPED, Reports
from pmu_app.measurement.meters.half_cycle_rms import RmsSeries
from pmu_app.measurement.meters.windows import WindowGrid, Windows, window_cycles
from pmu_app.quantities.catalogue import columns_of
from pmu_app.quantities.rows import Flags, Rows, is_clipped
from pmu_app.settings.model import SupplySettings

LONGEST_DELAY_CYCLES = 12
"""A row must come within this many cycles of the report that has its time."""


class Measured(NamedTuple):
    """One block of samples, with all that the measurement has found in it before the meters run."""

    first_index: int
    volts: Floats
    amps: Floats
    """Both are (n, phases), corrected, and NaN where samples were lost."""
    nominal_frequency: float
    reports: Reports
    instants: Records
    """The estimator's drafts, of which there is one about each cycle at any report rate."""
    rms: RmsSeries
    """The one-cycle RMS of the voltages, or of the currents if there are no voltages."""
    cycles: Records
    reported_to_s: float
    """All reports before this time have been made. It is infinite at the end of the run."""
    marks: Flags = np.empty(0, np.int64)
    """Of each row of `rms`: those of `HalfCycleRms`, and `IN_EVENT`."""
    nominal_voltage: float | None = None
    supply: SupplySettings = SupplySettings()
    frequency_scales: Callable[[Floats], Floats] = np.ones_like
    """The clock's factor on frequencies at each index. It is NaN where the sample rate is known to be wrong."""
    windows: Windows | None = None
    """The basic windows that this block completes, if any meter needs them."""

    @property
    def window_cycles(self) -> int:
        return window_cycles(self.nominal_frequency)


class Meter:
    """Turns blocks into rows, which must not depend on where the blocks were split."""

    needs_windows = False

    def __init__(self, info: DeviceInfo, name: str) -> None:
        self.info = info
        self.columns = [column for column in columns_of(info) if column.quantity.meter == name]
        self.start()

    def start(self) -> None:
        """Sets up what the meter remembers between blocks."""

    def measure(self, block: Measured) -> Iterator[Rows]:
        """Yields the rows that this block completes, with a value for each of `columns`."""
        raise NotImplementedError

    def cycle_rms(self, block: Measured, role: Role) -> Rows:
        """The block's one-cycle RMS of the voltages or the currents."""
        if role is Role.VOLTAGE:
            return Rows.unflagged(*block.rms)
        currents = slice(len(self.info.voltages), len(self.info.measured))
        return Rows.unflagged(block.cycles["end"], block.cycles["rms"][:, currents])

    def report_flags(self, block: Measured, role: Role) -> Rows:
        """The flags that the block's reports have for the voltages or the currents, as rows without values."""
        times, flags = block.reports["time"], block.reports["quality" if role is Role.VOLTAGE else "current_quality"]
        return Rows(times, times[:, None][:, :0], flags & ~CLIPPED | CLIPPED * is_clipped(flags))


class Meters:
    def __init__(self, info: DeviceInfo, clock_ns: Callable[[float], int]) -> None:
        """`clock_ns` gives the time of an index, by whose ticks the basic windows start anew."""
        self._info, self._running, self._clock_ns = info, dict[str, Meter](), clock_ns
        self._grid: WindowGrid | None = None
        self._wanted, self._lock = dict[str, Collection[str]](), threading.Lock()

    def run_only(self, names: Collection[str], wanted_by: str = "outputs") -> None:
        """From the next block on, beside those that others want. A meter that runs already keeps its memory."""
        with self._lock:
            self._wanted[wanted_by] = names
            needed = sorted({name for each in self._wanted.values() for name in each})
            self._running = {name: self._running.get(name) or self._create(name) for name in needed}

    def runs(self, name: str) -> bool:
        return name in self._running

    def with_windows(self, block: Measured) -> Measured:
        """Call it once for each block of samples, before `measure`."""
        if not any(meter.needs_windows for meter in self._running.values()):
            self._grid = None
            return block
        if self._grid is None or self._grid.nominal != block.nominal_frequency:
            self._grid = WindowGrid(self._info.sample_rate, block.nominal_frequency, block.first_index, self._clock_ns)
        # They came in 32 bits, in which the spectra take half the time.
        samples = np.empty((len(self._info.measured), len(block.volts)), np.float32)
        with np.errstate(over="ignore"):
            samples[: block.volts.shape[1]], samples[block.volts.shape[1] :] = block.volts.T, block.amps.T
        return block._replace(windows=self._grid.take(samples, block.instants, block.reported_to_s))

    def measure(self, block: Measured) -> list[tuple[str, Rows]]:
        """Each meter's name, with rows of its own."""
        found = ((name, rows) for name, meter in self._running.items() for rows in meter.measure(block))
        return [(name, rows) for name, rows in found if len(rows.times)]

    def _create(self, name: str) -> Meter:
        file, kind = name.split(".")
        meter: Meter = getattr(importlib.import_module(f"{__package__}.{file}"), kind)(self._info, name)
        return meter
