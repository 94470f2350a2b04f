"""A recorded waveform of any format, as voltages and currents on a uniform sample grid."""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from drivers.captures.files import Part
from drivers.captures.formats import open_record
from drivers.captures.interpret.preview import preview
from drivers.captures.interpret.regrid import Grid
from drivers.captures.interpret.roles import Interpretation
from drivers.captures.record import NotMeasurable, Record
from drivers.choice import Wanted
from drivers.device import (
    MOST_STATUS_CHANNELS,
    SYSTEM_FREQUENCIES,
    Block,
    Channel,
    DeviceInfo,
    Input,
    Role,
    system_frequency,
)
from drivers.errors import InputError

LONGEST_GAPS_S = 3600.0
HIGHEST_RATE = 1e7
_LEAST_SAMPLES_PER_CYCLE = 3.9
_SHORTEST_CYCLES = 1.5
# A grid keeps closer than this to its nominal frequency. A machine that runs freely seldom does.
_PLAINLY_A_SYSTEM = 0.025
# In amperes. A relay's input has a range of a hundred times its rating, and still measures a light load.
_HIGHEST_CURRENT_FLOOR = 0.002
_CHANGES = "It changes in the record."


class Capture:
    def __init__(
        self,
        path: Path | Record,
        channels: Sequence[str] = (),
        sample_rate: float | None = None,
        nominal_frequency: float | None = None,
        pps: str | None = None,
        currents: Sequence[str] = (),
        has_current_scale: bool = False,
        is_only_shown: bool = False,
    ) -> None:
        """With `is_only_shown`, it opens even if no phasor can be estimated from it."""
        self._is_only_shown = is_only_shown
        self.record = record = path if isinstance(path, Record) else open_record(path, sample_rate)
        path = Path(record.path.name) if isinstance(path, Record) else path
        expected = nominal_frequency or record.nominal_frequency
        self._fastest = max((piece.rate for piece in record.time_axis.timeline), default=0.0)
        # Until the wave has been seen, a slow or a short record may be of a railway or of an aircraft.
        is_slow = self._fastest < _LEAST_SAMPLES_PER_CYCLE * (expected or 50)
        slowest_wave = SYSTEM_FREQUENCIES[0] if is_slow else expected or 50
        self._least_rate = min(_LEAST_SAMPLES_PER_CYCLE * slowest_wave, self._fastest) * (not is_only_shown)
        self._check_rate(nominal_frequency or SYSTEM_FREQUENCIES[0])
        self._grid = grid = self._make_grid()
        self._check_length(nominal_frequency or SYSTEM_FREQUENCIES[-1])
        try:
            found = self._interpret(Wanted(channels, currents, pps), has_current_scale)
        except InputError as error:
            self._check_rate(expected or 50)
            self._check_length(expected or 60)
            raise type(error)(f"{record.path}: {error}") from None
        self.system_frequency = system_frequency(found.frequency or math.inf, 0.1)
        self.voltage_sets = [found.columns, *found.other_voltages]
        self.current_sets = [tuple(found.currents.members), *found.currents.others]
        """Columns from 0. The first set is the one that is measured, and may be empty."""
        notes, warnings = [*record.notes, *found.notes], [*record.warnings, *found.warnings]
        nominal, why_nominal = record.nominal_frequency, "The file states it."
        system = system_frequency(found.frequency or math.inf, _PLAINLY_A_SYSTEM)
        is_news = system and (
            abs(system / nominal - 1) > 0.1 if nominal else system not in (50, 60) or not found.columns
        )
        if is_news and not nominal_frequency:
            why_nominal = (
                f"The wave is at {found.frequency:.3g} Hz"
                + f", though the file says {nominal or 0:g} Hz" * bool(nominal)
                + "."
            )
            (warnings if nominal else notes).append(f"{why_nominal} The nominal frequency is taken as {system:g} Hz.")
            nominal = system
        self._check_rate(nominal_frequency or nominal or 50)
        self._check_length(nominal_frequency or nominal or 60)
        self._tell_of_timing(notes, warnings)

        channels_found, floors = [], dict[Role, float]()
        for (at, role, phase), unit, factor in zip(found.roles, found.units, found.factors, strict=True):
            column = record.columns[at]
            channel = Channel(column.name, unit, column.skew_s, column.rails, role=role, phase=phase)
            channels_found.append(dataclasses.replace(channel, circuit=column.circuit, transformer=column.transformer))
            floors.setdefault(role, column.noise_floor * abs(float(factor)))
        _tell_of_transformers(channels_found, notes)
        statuses = self._statuses(notes)
        channels_found += [Channel(name, "", role=Role.STATUS) for name in statuses.values()]
        self._columns, self._first_status = (*(each.column for each in found.roles), *statuses), len(found.roles)
        self._to_units = np.append(found.factors, np.ones(len(statuses)))
        if record.start_utc_ns is not None and not record.origin.has_time_zone:
            notes.append("The record gives no time zone. Its times are taken as UTC.")
        self.info = DeviceInfo(
            name=f"{path.parent.name}/{path.name}" if isinstance(record.path, Part) else path.name,
            sample_rate=grid.rate,
            channels=tuple(channels_found),
            line_to_line=found.chosen.is_line,
            paced=False,
            start_utc_ns=record.start_utc_ns,
            sample_count=grid.sample_count,
            nominal_frequency=nominal,
            nominal_voltage=found.usual_level,
            is_nominal_voltage_judged=found.usual_level is not None,
            noise_floor=min(0.25, floors.get(Role.VOLTAGE, 0.0)),
            current_floor=min(_HIGHEST_CURRENT_FLOOR, floors.get(Role.CURRENT, 0.0)),
            notes=tuple(notes),
            warnings=tuple(warnings),
            origin=record.origin,
            inputs=(*found.inputs, *(Input(None, name, "status", "", "", _CHANGES) for name in statuses.values())),
            why_timing=record.time_axis.why,
            why_nominal_frequency=why_nominal,
            may_alias=not record.is_filtered,
        )

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        with contextlib.closing(self.record.rows(self._columns)) as rows:
            for block in self._grid.blocks(rows, len(self._columns)):
                if block.end_index > first_index:
                    skipped = max(0, first_index - block.first_index)
                    values = block.samples[skipped:].astype(float)
                    with np.errstate(over="ignore"):
                        # NumPy is slow to spread a short row over a long table.
                        for column in np.flatnonzero(self._to_units != 1):
                            values[:, column] *= self._to_units[column]
                    # Interpolation leaves a contact between open and closed.
                    values[:, self._first_status :] = np.rint(np.clip(values[:, self._first_status :], 0, 1))
                    yield Block(block.first_index + skipped, values)

    def at_rate(self, sample_rate: float) -> "Capture":
        """Interpolated to a nearby or higher rate."""
        other = copy.copy(self)
        other._grid = Grid(self.record.time_axis, self._least_rate, sample_rate)
        other.info = dataclasses.replace(self.info, sample_rate=sample_rate, sample_count=other._grid.sample_count)
        return other

    def unused_channels(self) -> dict[int, Channel]:
        """By their columns. Their values keep the file's units."""
        record, units = self.record, {each.number: each.unit for each in self.info.inputs}
        channels = {
            at: Channel(column.name, units.get(at + 1) or column.unit, column.skew_s, transformer=column.transformer)
            for at, column in enumerate(record.columns)
        } | {at: Channel(name, "", role=Role.STATUS) for at, name in record.status_names().items()}
        return {at: channel for at, channel in channels.items() if at not in self._columns}

    def of_column(self, column: int) -> "Capture":
        """One of the unused channels alone."""
        other, channel = copy.copy(self), self.unused_channels()[column]
        other._columns, other._to_units = (column,), np.ones(1)
        other._first_status = int(channel.role is not Role.STATUS)
        other.info = dataclasses.replace(self.info, channels=(channel,))
        return other

    def _interpret(self, wanted: Wanted, has_current_scale: bool) -> Interpretation:
        head = preview(self.record, self._grid)
        try:
            return Interpretation(self.record, *head, wanted, has_current_scale)
        except NotMeasurable:
            if not self._is_only_shown:
                raise
        # They share one axis, so they must share their unit.
        columns = self.record.columns
        alike = [str(at) for at, column in enumerate(columns, 1) if column.unit == columns[0].unit]
        found = Interpretation(self.record, *head, Wanted(alike[:3], ["none"], None), has_current_scale)
        found.warnings.clear()
        return found

    def _statuses(self, notes: list[str]) -> dict[int, str]:
        changing = list(self.record.changing_statuses().items())
        if len(changing) > MOST_STATUS_CHANNELS:
            notes.append(f"{len(changing)} status channels change. The first {MOST_STATUS_CHANNELS} are kept.")
        return dict(changing[:MOST_STATUS_CHANNELS])

    def _tell_of_timing(self, notes: list[str], warnings: list[str]) -> None:
        grid, given, axis = self._grid, self.record.given_rate, self.record.time_axis
        if given and given != grid.rate:
            said = warnings if abs(given / grid.rate - 1) > 1e-3 else notes
            said.append(f"The file's own rate of {grid.rate:.7g} S/s is used, not the {given:.7g} given.")
        if grid.slow_pieces:
            warnings.append(f"{grid.slow_pieces} slow segment(s) hold magnitudes, not waveforms, and are left out.")
        if grid.gap_s > 0:
            warnings.append(f"The record has gaps of {grid.gap_s:.4g} s in all.")
        if grid.is_interpolated:
            notes.append(f"{axis.why} The samples are interpolated to {grid.rate:.7g} S/s.")
        if axis.doubt:
            warnings.append(axis.doubt)

    def _check_rate(self, frequency: float) -> None:
        record, fastest = self.record, self._fastest
        if (
            record.time_axis.row_count > 1
            and fastest < _LEAST_SAMPLES_PER_CYCLE * frequency
            and not self._is_only_shown
        ):
            raise NotMeasurable(
                f"{record.path} has {fastest:.4g} values a second, so these values are not a waveform, which needs "
                "4 or more a cycle. They may be RMS results. Export the instantaneous samples."
            )

    def _check_length(self, frequency: float) -> None:
        least = 2 if self._is_only_shown else max(4, int(_SHORTEST_CYCLES * self._grid.rate / frequency))
        if self._grid.sample_count < least:
            raise self._too_short()

    def _too_short(self) -> InputError:
        record, rows = self.record, self.record.time_axis.row_count
        declared = f" of {record.declared_rows}" if (record.declared_rows or 0) > rows else ""
        return NotMeasurable(
            f"{record.path} holds {rows}{declared} samples, too few to estimate from: it takes one and a half "
            f"cycles. {'It is cut off: copy it again' if declared else 'Capture a longer time'}."
        )

    def _make_grid(self) -> Grid:
        record, rows = self.record, self.record.time_axis.row_count
        if rows <= 1:
            raise self._too_short()
        grid = Grid(record.time_axis, self._least_rate)
        if grid.rate > HIGHEST_RATE and not self._is_only_shown:
            raise NotMeasurable(
                f"{record.path} has {grid.rate:.4g} S/s, and the limit is {HIGHEST_RATE:g}. Export fewer."
            )
        if grid.gap_s > LONGEST_GAPS_S or grid.sample_count > 2e8 + 100 * rows:
            raise InputError(
                f"{record.path} has gaps of {grid.gap_s:.4g} s in all, and the limit is {LONGEST_GAPS_S:g} s or "
                "200 million samples. Check its timestamps, or split the file at the gaps."
            )
        return grid


def _tell_of_transformers(channels: Sequence[Channel], notes: list[str]) -> None:
    voltage, current = (
        next((channel.transformer for channel in channels if channel.role is role), None)
        for role in (Role.VOLTAGE, Role.CURRENT)
    )
    if voltage and voltage.to_primary != 1:
        notes.append(f"The values are secondary volts. --scale {voltage.to_primary:.6g} gives primary volts.")
    if current and current.to_primary != 1:
        notes.append(
            f"The currents are secondary amperes. --current-scale {current.to_primary:.6g} gives primary amperes."
        )
