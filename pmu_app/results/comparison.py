"""Further estimators and tunings on the same samples, and their errors."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from calibration.conformance.metrics import phasor
from drivers.device import DeviceInfo, Floats
from drivers.simulated.player import Player
from drivers.simulated.scenario_signal import ScenarioSignal
from estimators import EstimatorError, registry
from estimators.own.supervision import Supervisor
from estimators.reports import Reports
from estimators.stream import Stream
from pmu_app.engine.output import Output
from pmu_app.engine.warm_up import Preparation
from pmu_app.measurement.update import Update
from pmu_app.results.changes import describe_estimator
from pmu_app.results.trend_store import TrendStore
from pmu_app.results.trends import FLAGGED

TRUTH = "truth"
ERRORS = ("fe", "rfe", "tve")
"""Their sizes in mHz, Hz/s and %. TVE is that of phase A."""
_MEASURED = ("frequency", "va_rms", "rocof", "real", "imaginary")
_COLUMNS = tuple(name + kind for kind in ("", FLAGGED) for name in (*_MEASURED, *ERRORS))
_SPAN_S = 3600.0


class Contender(NamedTuple):
    name: str
    tuning: dict[str, Any]

    @property
    def label(self) -> str:
        return describe_estimator(self.name, self.tuning)


class Score(NamedTuple):
    """Of the good reports in a stretch. The pairs are the RMS and the worst of `ERRORS`."""

    flagged_percent: float
    errors: list[tuple[float, float]]


class Comparison(Output):
    """An output. `wanted` may be set from any thread. An estimator joins once it is compiled, and holds no other up."""

    def __init__(self, info: DeviceInfo, player: Player | None, say: Callable[[str, bool], None]) -> None:
        self._say, self._failed = say, set[str]()
        self._stores: dict[str, TrendStore] = {}
        self.wanted: Sequence[Contender] = ()
        self._info, self._player = info, player
        self._signal = player.signal if player and isinstance(player.signal, ScenarioSignal) else None
        self._streams: dict[str, tuple[object, Stream]] = {}
        self._preparations: dict[str, Preparation] = {}
        self._next_index = -1

    @property
    def has_truth(self) -> bool:
        return bool(self._signal and self._signal.columns[0] < self._signal.waveform.phase_count)

    def series(self, label: str) -> TrendStore:
        """The trends of the contender with this label, or of `TRUTH`."""
        return self._stores.get(label) or self._stores.setdefault(label, TrendStore(_COLUMNS, _SPAN_S))

    def state(self, contender: Contender) -> str:
        """Why it gives nothing, if it does not."""
        preparation = self._preparations.get(contender.name)
        return (
            "failed"
            if contender.label in self._failed
            else "compiling…" * bool(preparation and not preparation.is_done)
        )

    def score(self, label: str, start: float, end: float, against: str) -> Score:
        """Without a truth, the errors are the differences from the good reports of the contender `against`."""
        times, values = self.series(label).whole(start, end)
        good = np.hsplit(values, 2)[0]
        is_good = np.isfinite(good[:, 0])
        errors = good[:, len(_MEASURED) :]
        if not self.has_truth:
            others, theirs = self.series(against).whole(start, end)
            _, own_rows, their_rows = np.intersect1d(times.round(6), others.round(6), return_indices=True)
            own, other = good[own_rows], theirs[their_rows]
            errors = np.column_stack(
                _errors(*((each[:, 0], each[:, 2], each[:, 3] + 1j * each[:, 4]) for each in (own, other)))
            )
        known = [column[np.isfinite(column)] for column in errors.T]
        pairs = [
            (math.sqrt(np.mean(each**2)), float(each.max())) if len(each) else (math.nan, math.nan) for each in known
        ]
        return Score(100 * float(np.mean(~is_good)) if len(times) else math.nan, pairs)

    def handle(self, update: Update) -> None:
        wanted = {each.label: each for each in self.wanted if self._info.voltages and self._is_ready(each)}
        if update.first_index != self._next_index:
            self._streams.clear()
        self._next_index = update.end_index
        for label in self._streams.keys() - wanted.keys():
            del self._streams[label]
        for place, (label, contender) in enumerate(wanted.items()):
            try:
                reports = self._stream(contender, update).process(update.volts)
            except EstimatorError as error:
                self._fail(label, error)
                continue
            if not len(reports) or label in self._failed:
                continue
            turned = phasor(reports, "va") * np.exp(2j * np.pi * update.nominal.frequency * reports["time"])
            found, true = (reports["frequency"], reports["rocof"], turned), self._truth(reports["time"])
            self._add(label, reports, found, _errors(found, true), reports["quality"] != 0)
            if place == 0 and self.has_truth:
                self._add(TRUTH, reports, true, [true[0] * np.nan] * 3, np.zeros(len(reports), bool))

    def _is_ready(self, contender: Contender) -> bool:
        if contender.name not in self._preparations:
            self._preparations[contender.name] = Preparation(contender.name, False, lambda text: self._say(text, False))
        return not self.state(contender)

    def _stream(self, contender: Contender, update: Update) -> Stream:
        (name, tuning), label, info = contender, contender.label, self._info
        made_for = (update.nominal.frequency, update.settings.report_rate)
        if label not in self._streams or self._streams[label][0] != made_for:
            supervisor = Supervisor(
                lambda text: self._say(text, True),
                lambda error: self._fail(label, error),
                lambda: self._player.speed if self._player else 1.0,
            )
            keywords = {"skew_s": [channel.skew_s for channel in info.voltages], "first_index": update.first_index}
            keywords["min_rms"] = update.settings.alarms.interruption_pu * (update.nominal.voltage or 0.0)
            stream = registry.start(
                name, registry.find(name), supervisor, info.sample_rate, update.nominal.frequency, len(info.voltages),
                update.settings.report_rate, 0, tuning | keywords,
            )  # fmt: skip
            self._streams[label] = (made_for, stream)
        return self._streams[label][1]

    def _fail(self, label: str, error: EstimatorError) -> None:
        self._failed.add(label)
        self._say(f"{label} is no longer compared. {error}", True)

    def _truth(self, times: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """The frequency, ROCOF, and phase A's RMS phasor with the angle that the wave has at each time."""
        if not (self._signal and self._player and self.has_truth):
            return times * np.nan, times * np.nan, times * complex(np.nan, np.nan)
        waveform = self._signal.waveform
        places = self._player.place_in_signal(times * self._info.sample_rate)
        true_times = waveform.true_times(places / waveform.scenario.sample_rate)
        truth = waveform.truth(true_times)
        carrier = np.exp(2j * np.pi * waveform.scenario.nominal_frequency * true_times)
        return (
            truth.frequency,
            truth.rocof,
            truth.phasors[:, self._signal.columns[0]] * carrier * self._info.voltages[0].gain,
        )

    def _add(self, label: str, reports: Reports, found: tuple[Any, ...], errors: list[Floats], is_flagged: Any) -> None:
        store, (frequency, rocof, turned) = self.series(label), found
        values = np.column_stack([frequency, np.abs(turned), rocof, turned.real, turned.imag, *errors])
        values = np.hstack([np.where(is_flagged[:, None] == apart, values, np.nan) for apart in (False, True)])
        is_new = reports["time"] > store.newest_s
        # While an estimator was switched off, its line must not be drawn through.
        if reports["time"][0] > store.newest_s + 1.5 and store.newest_s > 0:
            store.add(np.full((1, len(_COLUMNS)), np.nan), np.array([store.newest_s + 1e-6]))
        store.add(values[is_new], reports["time"][is_new])


def _errors(found: tuple[Any, ...], true: tuple[Any, ...]) -> list[Floats]:
    """Each of the two has the frequency, ROCOF and the phasor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        tve = np.where(true[2] != 0, 100 * np.abs(found[2] / true[2] - 1), np.nan)
    return [1e3 * np.abs(found[0] - true[0]), np.abs(found[1] - true[1]), tve]
