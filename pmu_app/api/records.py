"""`read` and `scenario`, and the records that they give."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calibration.conformance import metrics
from calibration.conformance.metrics import Errors
from drivers.device import Floats, Role
from drivers.errors import InputError
from drivers.simulated import scenario as scenarios
from drivers.simulated.waveform import Truth, Waveform
from drivers.stored_files import validate
from estimators.registry import DEFAULT_METHOD
from estimators.reports import Reports
from pmu_app.api import plots
from pmu_app.api.keywords import PathLike, plain, positive, settings_of
from pmu_app.api.notices import warn
from pmu_app.api.tables import timed_frame
from pmu_app.engine.sources import InMemory, stored_source
from pmu_app.measurement.alarms.events import as_datetime
from pmu_app.quantities.inputs import phase_numbers
from pmu_app.results import formatting

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

ENDLESS_S = 10.0
"""The length of a scenario that has no end of its own."""
_MOST_DRAWN = 20_000


class Samples(NamedTuple):
    """A stretch of a record. The arrays have a row for each sample, and the currents are None without any."""

    times: Floats
    voltages: Floats
    currents: Floats | None


class Input(NamedTuple):
    """What a job needs to open a source again."""

    source: str | InMemory
    keywords: dict[str, Any]
    duration_s: float | None = None


class Record:
    """Stored samples, with scale and calibration applied. They are loaded only when an array is asked for."""

    def __init__(self, given: Input) -> None:
        self._given = given
        # Reading needs no estimator, so one that a recording names is no concern here.
        with settings_of(given.source, {"estimator": DEFAULT_METHOD} | given.keywords) as settings:
            self._stored = stored = stored_source(given.source, settings, given.duration_s, ENDLESS_S)
        self._info = info = stored.source.open()
        stored.source.device.close()
        skipped_ns = round(info.first_index / info.sample_rate * 1e9)
        stated = (info.sample_rate, info.start_utc_ns and info.start_utc_ns + skipped_ns)
        rate, start_ns = stored.measured_timing() or stated
        self._start_ns = stated[1] if settings.start_time else start_ns
        self.name: str = info.name
        self.sample_rate: float = rate
        self.channels: list[str] = [channel.name for channel in info.voltages]
        """The names of the voltages."""
        self.current_channels: list[str] = [channel.name for channel in info.currents]
        self.unit: str | None = info.unit if info.voltages else None
        """Of the voltages. It is "V" unless the file has no volts, as a sound file or one in per unit."""
        self.current_unit: str | None = info.currents[0].unit if info.currents else None
        self.nominal_frequency: float | None = (
            stored.source.settings.nominal_frequency
            or info.nominal_frequency
            or getattr(stored.signal, "system_frequency", None)
        )
        """It is None if it is not stated, and the wave is at no power system's frequency."""
        self.duration: float = len(self) / info.sample_rate
        self.notes: list[str] = list(info.notes)
        self.warnings: list[str] = list(info.warnings)

    def __len__(self) -> int:
        return (self._info.sample_count or 0) - self._info.first_index

    def __repr__(self) -> str:
        dated = f", from {formatting.utc(self._start_ns)}" if self._start_ns else ""
        warned = f", with {len(self.warnings)} warning(s)" * bool(self.warnings)
        return (
            f"<{type(self).__name__} {self.name}: {formatting.describe_channels(self._info)}; "
            f"{self.duration:.6g} s at {self.sample_rate:.7g} S/s{dated}{warned}>"
        )

    @property
    def start_utc(self) -> datetime | None:
        """The date of the first sample, if the source has one."""
        return as_datetime(self._start_ns)

    @property
    def times(self) -> Floats:
        """Seconds, on the axis of the reports and the events."""
        return (self._info.first_index + np.arange(len(self))) / self._info.sample_rate

    @property
    def voltages(self) -> Floats:
        """(n, phases), with NaN for lost samples. It cannot be changed in place: copy it first."""
        return np.empty((len(self), 0)) if self._arrays[0] is None else self._arrays[0]

    @property
    def currents(self) -> Floats | None:
        """The same for the currents, if it has any."""
        return self._arrays[1]

    def slice(self, start: float | datetime | None = None, end: float | datetime | None = None) -> "Record":
        """The samples from `start` up to `end`, which are seconds or dates.

        It keeps their times and dates, and its analysis has the whole record's nominal values and clock.
        """
        given, info = self._given, self._info
        first_s, last_s = info.first_index / info.sample_rate, (info.sample_count or 0) / info.sample_rate
        start = first_s if start is None else max(self._seconds(start), first_s)
        end = last_s if end is None else min(self._seconds(end), last_s)
        part = Record(Input(InMemory.of_excerpt(given.source, start, end), given.keywords))
        # A recording's clock may have measured these.
        skipped_ns = round((part._info.first_index - info.first_index) / self.sample_rate * 1e9)
        part.sample_rate, part._start_ns = self.sample_rate, self._start_ns and self._start_ns + skipped_ns
        part.nominal_frequency = self.nominal_frequency
        return part

    def blocks(self) -> Iterator[Samples]:
        """The samples in pieces, so that a long record need not fit into memory."""
        info = self._info
        with contextlib.closing(self._stored.signal.blocks(info.first_index)) as blocks:
            for first_index, raw, warning, *_ in blocks:
                if warning and warning not in self.warnings:
                    self.warnings.append(warning)
                    warn(warning)
                volts, amps = info.values(raw, Role.VOLTAGE), info.values(raw, Role.CURRENT) if info.currents else None
                yield Samples((first_index + np.arange(len(raw))) / info.sample_rate, volts, amps)

    def to_pandas(self) -> "pandas.DataFrame":
        """A column for each voltage and current."""
        names = self.channels + self.current_channels
        names = [name if names.count(name) == 1 else f"{name} {at}" for at, name in enumerate(names, 1)]
        columns = [column for values in self._arrays if values is not None for column in values.T]
        elapsed_ns = np.rint(np.arange(len(self)) / self.sample_rate * 1e9).astype(np.int64)
        utc_ns = None if self._start_ns is None else self._start_ns + elapsed_ns
        return timed_frame(dict(zip(names, columns, strict=True)), self.times, utc_ns)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The waveforms. A long record is drawn by its extremes, and is not loaded whole."""
        plots.check_picture(path)
        info, step = self._info, math.ceil(2 * len(self) / _MOST_DRAWN)
        table = np.concatenate([_thinned(each, step) for each in self.blocks()])
        curves = [
            plots.Curve(channel.name, phase, values)
            for channel, phase, values in zip(info.measured, phase_numbers(info), table.T[1:], strict=True)
        ]
        lanes = [
            plots.Lane("Voltage", [self.unit or ""], curves[: len(info.voltages)]),
            plots.Lane("Current", [self.current_unit or ""], curves[len(info.voltages) :]),
        ]
        title = plots.dated(self.name, self._start_ns, info.first_index / info.sample_rate)
        return plots.plot_lanes(path, title, table[:, 0], [lane for lane in lanes if lane.curves])

    def _seconds(self, time: float | datetime) -> float:
        if not isinstance(time, datetime):
            if isinstance(time, bool) or not isinstance(time, Real) or not time >= 0:
                raise InputError(f"A slice takes seconds from 0, a datetime or None, and not {time!r}.")
            return float(time)
        if self.start_utc is None:
            raise InputError(f"{self.name} has no date. Slice it by seconds.")
        elapsed = time.replace(tzinfo=time.tzinfo or UTC) - self.start_utc
        return (self._info.first_index + elapsed.total_seconds() * self.sample_rate) / self._info.sample_rate

    @functools.cached_property
    def _arrays(self) -> list[Floats | None]:
        info, at = self._info, 0
        arrays = [np.full((len(self), len(each)), np.nan) if each else None for each in (info.voltages, info.currents)]
        for times, *parts in self.blocks():
            at = round(times[0] * info.sample_rate) - info.first_index if len(times) else at
            for whole, part in zip(arrays, parts, strict=True):
                if whole is not None:
                    whole[at : at + len(times)] = part
        for whole in arrays:
            if whole is not None:
                # An analysis reads the source again, and would not see the change.
                whole.flags.writeable = False
        return arrays


class Scenario(Record):
    """A computed record, whose exact truth is known."""

    def __init__(self, name: str, model: scenarios.Scenario) -> None:
        super().__init__(Input(InMemory.of_scenario(name, model), {}))
        self.points: dict[str, Scenario] = {point: Scenario(name, own) for point, own in model.points().items()}
        """Each measuring point by its name, if it has several. Its own samples and truth are then the first one's."""
        self._model = next(iter(model.points().values()), model)
        self._waveform = Waveform(self._model)

    def truth(self, times: ArrayLike) -> Truth:
        """`frequency`, `rocof`, and the complex RMS synchrophasors `phasors` and `currents`, at times of reports."""
        waveform = self._waveform
        truth = waveform.truth(waveform.true_times(np.atleast_1d(np.asarray(times, np.float64))))
        # A synchrophasor's angle counts from the whole second.
        fraction = 0.0 if self._model.pps else (self._start_ns or 0) % 10**9 / 1e9
        turn = np.exp(-2j * np.pi * self._model.nominal_frequency * fraction)
        currents = None if truth.currents is None else truth.currents * turn
        return truth._replace(phasors=truth.phasors * turn, currents=currents)

    def errors(self, reports: Reports | Any) -> Errors:
        """`tve` in %, `fe` in Hz and `rfe` in Hz/s for each report, as sizes. They are NaN where it has no number.

        It takes reports, or a result that has them.
        """
        reports = getattr(reports, "reports", reports)
        found = metrics.errors(reports, self.truth(reports["time"]), each_phase=False)
        return Errors(*(np.where(np.isfinite(error), error, np.nan) for error in found))


def read(source: Any, *, duration: float | None = None, **settings: Any) -> Record:
    """Opens anything that `analyze` takes. Keywords are settings, such as `channels` and `scale`.

    `duration` is that of a scenario, in seconds.
    """
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if text.lower().startswith("sim:") and text[4:] and not settings:
        return scenario(text, **{"duration": duration} if duration else {})
    record = Record(input_of(source, settings, duration))
    for warning in record.warnings:
        warn(warning)
    return record


def scenario(base: PathLike | None = None, **keys: Any) -> Scenario:
    """A signal with exact truth: a built-in scenario or a file of one, or else a plain 230 V at 50 Hz.

    Keywords are the keys of a scenario's file, and replace those of `base`.
    """
    name = os.fspath(base).removeprefix("sim:") if base else "scenario"
    model, keys = scenarios.load_scenario(name) if base else scenarios.Scenario(), plain(keys)
    if base and keys.get("nominal_frequency"):
        validate(scenarios.Scenario, {"nominal_frequency": keys["nominal_frequency"]}, "Keywords")
        model = model.adapted(nominal_frequency=keys["nominal_frequency"])
    # One table is taken for a list of one.
    lists = {
        key: [each]
        for key, each in keys.items()
        if isinstance(each, Mapping) and getattr(scenarios.Scenario(), key, None) == ()
    }
    return Scenario(name, validate(scenarios.Scenario, model.model_dump(exclude_unset=True) | keys | lists, "Keywords"))


def input_of(source: Any, keywords: Mapping[str, Any], duration: float | None = None) -> Input:
    """From any of the things that `analyze` and `monitor` take. Their `currents` may be samples, or else names."""
    keywords, duration = dict(keywords), positive("duration", duration)
    are_names = _are_names(keywords.get("currents"))
    if not isinstance(source, str | os.PathLike | Record):
        return Input(InMemory.of_arrays(source, None if are_names else keywords.pop("currents")), keywords)
    if not are_names:
        raise InputError("Samples of currents go with samples of voltages. For a file, currents takes channel names.")
    if isinstance(source, Scenario) and keywords.get("start_time") not in (None, "now"):
        redated = Record(Input(source._given.source, {"start_time": keywords["start_time"]}))
        if ((redated._start_ns or 0) - (source._start_ns or 0)) % 10**9:
            raise InputError("That start_time would turn the angles away from the truth. Give scenario a start_utc.")
    if isinstance(source, Record):
        own = source._given
        return Input(own.source, own.keywords | keywords, duration or own.duration_s)
    return Input(os.fspath(source), keywords, duration)


def further_inputs(together: Sequence[Any], keywords: Mapping[str, Any]) -> list[Input]:
    """They have the keywords of the first source too, but for its samples of currents."""
    if not isinstance(together, list | tuple) or not all(isinstance(it, str | os.PathLike | Record) for it in together):
        raise InputError("together takes a list of paths, names of sources, or records. pmu.read makes a record.")
    common = {key: value for key, value in keywords.items() if key != "currents" or _are_names(value)}
    return [input_of(each, common) for each in together]


def _are_names(currents: Any) -> bool:
    if isinstance(currents, list | tuple):
        return len(currents) <= 3 and all(isinstance(each, str | int) for each in currents)
    return currents is None or isinstance(currents, str | int)


def model_of(given: Scenario) -> scenarios.Scenario:
    return given._model


def _thinned(samples: Samples, step: int) -> Floats:
    """Times and values as one table, with the lowest and the highest of each `step` rows."""
    table = np.column_stack([each for each in samples if each is not None])
    if step <= 2 or not len(table):
        return table
    firsts = np.arange(0, len(table), step)
    return np.stack([each.reduceat(table, firsts) for each in (np.fmin, np.fmax)], axis=1).reshape(-1, table.shape[1])
