"""Further estimators on the same samples, with their errors where the truth is known."""

from collections.abc import Callable, Sequence

import numpy as np

from calibration.conformance.metrics import phasor
from drivers.device import DeviceInfo, Floats
from drivers.simulated.player import Player
from drivers.simulated.scenario_signal import ScenarioSignal
from estimators import EstimatorError, registry
from estimators.own.supervision import Supervisor
from estimators.reports import Reports
from estimators.stream import Stream
from pmu_app.measurement.update import Update
from pmu_app.results.trend_store import TrendStore

TRUTH = "truth"
_COLUMNS = ("frequency", "va_rms", "frequency_error", "tve")
_SPAN_S = 3600.0


class Comparison:
    """An output. `wanted` may be set from any thread. Flagged reports are kept: settling is of interest here."""

    def __init__(self, info: DeviceInfo, player: Player | None, warn: Callable[[str], None]) -> None:
        self._warn, self._failed = warn, set[str]()
        self._stores: dict[str, TrendStore] = {}
        self.wanted: Sequence[str] = ()
        self._info, self._player = info, player
        self._signal = player.signal if player and isinstance(player.signal, ScenarioSignal) else None
        self._streams: dict[str, tuple[object, Stream]] = {}
        self._next_index = -1

    @property
    def has_truth(self) -> bool:
        return self._signal is not None

    def series(self, name: str) -> TrendStore:
        """The trends of the estimator with this name, or of `TRUTH`."""
        return self._stores.get(name) or self._stores.setdefault(name, TrendStore(_COLUMNS, _SPAN_S))

    def handle(self, update: Update) -> None:
        wanted = [name for name in self.wanted if self._info.voltages and name not in self._failed]
        if update.first_index != self._next_index:
            self._streams.clear()
        self._next_index = update.end_index
        for name in set(self._streams) - set(wanted):
            del self._streams[name]
        for place, name in enumerate(wanted):
            reports = self._stream(name, update).process(update.volts)
            if not len(reports) or name in self._failed:
                continue
            frequency, instantaneous = self._truth(reports["time"])
            turned = phasor(reports, "va") * np.exp(2j * np.pi * update.nominal.frequency * reports["time"])
            with np.errstate(divide="ignore", invalid="ignore"):
                tve = np.where(instantaneous != 0, 100 * np.abs(turned / instantaneous - 1), np.nan)
            self._add(
                name,
                reports,
                [reports["frequency"], reports["va_rms"], 1e3 * (reports["frequency"] - frequency), tve],
            )
            if place == 0 and self.has_truth:
                self._add(TRUTH, reports, [frequency, np.abs(instantaneous), tve * np.nan, tve * np.nan])

    def close(self) -> None:
        pass

    def _stream(self, name: str, update: Update) -> Stream:
        info, settings = self._info, update.settings
        tuning = settings.tuning if name == settings.estimator else {}
        made_for = (update.nominal.frequency, settings.report_rate, tuning)
        if name not in self._streams or self._streams[name][0] != made_for:
            stream = registry.start(
                name, registry.find(name), self._supervisor(name), info.sample_rate, update.nominal.frequency,
                len(info.voltages), settings.report_rate, 0,
                tuning | {"skew_s": [channel.skew_s for channel in info.voltages], "first_index": update.first_index},
            )  # fmt: skip
            self._streams[name] = (made_for, stream)
        return self._streams[name][1]

    def _supervisor(self, name: str) -> Supervisor:
        def fail(error: EstimatorError) -> None:
            self._failed.add(name)
            self._warn(f"{error} It is no longer compared.")

        return Supervisor(self._warn, fail, lambda: self._player.speed if self._player else 1.0)

    def _truth(self, times: Floats) -> tuple[Floats, np.ndarray]:
        """The frequency, and phase A's RMS phasor with the angle that the wave has at each time."""
        if not self._signal or not self._player or self._signal.columns[0] >= self._signal.waveform.phase_count:
            return times * np.nan, times * complex(np.nan, np.nan)
        waveform = self._signal.waveform
        places = self._player.place_in_signal(times * self._info.sample_rate)
        true_times = waveform.true_times(places / waveform.scenario.sample_rate)
        truth = waveform.truth(true_times)
        carrier = np.exp(2j * np.pi * waveform.scenario.nominal_frequency * true_times)
        return truth.frequency, truth.phasors[:, self._signal.columns[0]] * carrier * self._info.voltages[0].gain

    def _add(self, name: str, reports: Reports, columns: list[Floats]) -> None:
        store = self.series(name)
        is_new = reports["time"] > store.newest_s
        # While an estimator was switched off, its line must not be drawn through.
        if reports["time"][0] > store.newest_s + 1.5 and store.newest_s > 0:
            store.add(np.full((1, len(_COLUMNS)), np.nan), np.array([store.newest_s + 1e-6]))
        store.add(np.column_stack(columns)[is_new], reports["time"][is_new])
