"""A record that is open in the viewer. Its analysis, added channels and other estimators are made in the background."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

from drivers.captures.capture import Capture
from drivers.captures.record import NotMeasurable
from drivers.device import Channel
from drivers.errors import InputError
from drivers.simulated.scenario import load_scenario
from pmu_app.engine.full_speed import Cancelled, analyse
from pmu_app.engine.lead_in import Findings
from pmu_app.engine.source import Source
from pmu_app.engine.sources import StoredSource, full_settings, source_to_show, stored_source
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.jobs.background import Job
from pmu_app.jobs.remote_end import open_remote_end, read_remote_end
from pmu_app.results.record.analysis import Analysis, estimated_columns
from pmu_app.results.record.calculated import calculate
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.record.displayed import DisplayedRecord
from pmu_app.results.record.samples import Analog, Samples
from pmu_app.results.summary import Summary
from pmu_app.results.trends import Trends
from pmu_app.settings.model import Settings, check_estimator

MOST_OVERLAYS, MOST_ADDED = 4, 40
SET_KEYS = ("channels", "currents")
OF_THE_CHANNELS = (*SET_KEYS, "scale", "current_scale", "nominal_voltage", "calibration")
"""These settings are right only together."""
Columns = tuple[int, ...]
# For a scenario that never ends, and does not repeat.
_SCENARIO_S = 10.0


class _Task:
    def __init__(
        self,
        words: str,
        work: Callable[["_Task"], None],
        undo: Callable[[], object],
        show: Callable[[], object] = lambda: None,
    ) -> None:
        """`undo` or `show` follows the work, in the window's thread, so that no drawing meets half of a change."""
        self.words, self.undo, self.show, self.share, self.notice = words, undo, show, 0.0, ""
        self._cancel = threading.Event()
        self.job = Job(lambda: self._run(work))

    def advance(self, index: int, stored: StoredSource) -> None:
        if self._cancel.is_set():
            raise Cancelled
        info = stored.signal.info
        self.share, self.notice = (index - info.first_index) / max((info.sample_count or 0) - info.first_index, 1), ""

    def cancel(self) -> None:
        """It does not wait, because a large file may still be opening."""
        self._cancel.set()

    def _run(self, work: Callable[["_Task"], None]) -> None:
        with announcing_compilation(lambda text: setattr(self, "notice", text)):
            work(self)


class OpenRecord:
    """All but the tasks' work is done in the thread that calls `poll`."""

    def __init__(self, text: str, given: Settings) -> None:
        self.text = text
        self.shown: DisplayedRecord | None = None
        self.stored: StoredSource | None = None
        self.wanted_channels: list[int] = []
        self.wanted_overlays: list[str] = []
        self.wanted_sums: list[str] = []
        self.sets: dict[str, dict[Columns, tuple[str, ...]]] = {key: {} for key in SET_KEYS}
        """For each of the two settings, the sets of the file, and the value that chooses each."""
        self.errors: list[Exception] = []
        """For the caller to take."""
        self._given = self._working = given
        self._opened: dict[_Task, tuple[StoredSource, Analysis]] = {}
        self._task: _Task | None = None
        self._analyse()

    @property
    def settings(self) -> Settings:
        with contextlib.suppress(InputError):
            return full_settings(self.text, self._given)
        return self._given

    @property
    def is_complete(self) -> bool:
        return bool(self.shown and self.shown.analysis.is_complete)

    @property
    def activity(self) -> tuple[str, float] | None:
        """What is being done, and how far it has come."""
        return (self._task.notice or self._task.words, self._task.share) if self._task else None

    @property
    def capture(self) -> Capture | None:
        return self.stored.signal if self.stored and isinstance(self.stored.signal, Capture) else None

    @property
    def unused_channels(self) -> dict[int, Channel]:
        return self.capture.unused_channels() if self.capture else {}

    def change_settings(self, values: dict[str, Any]) -> None:
        """If the record does not open with them, the last that worked stay."""
        if values or not self.shown:
            given = self._given.merged(
                {"estimator": self.settings.estimator} | values if "tuning" in values else values
            )
            check_estimator(full_settings(self.text, given))
            self._given = given
            self._analyse()

    def choose_set(self, key: str, place: int) -> list[str]:
        """What was set for the old channels does not go over to the new. Returns the keys that were so undone."""
        names = ["current_scale"] * (key == "currents" or not self._given.currents)
        names += ["scale", "nominal_voltage"] * (key == "channels") + ["calibration"]
        plain = Settings()
        undone = {name: getattr(plain, name) for name in names if getattr(self._given, name) != getattr(plain, name)}
        self.change_settings(undone | {key: list(list(self.sets[key].values())[place])})
        return list(undone)

    def for_replay(self) -> tuple[Source, Findings]:
        """At real time, on the side that is shown, with what is known of its events."""
        if not self.stored or not self.shown:
            raise InputError("No record is open.")
        source, analysis = self.stored.source.replayed_from(), self.shown.analysis
        if source.player:
            source.player.speed = 1.0
        known_to_s = analysis.summary.listed_to_s if self.is_complete else 0.0
        if (factors := self.shown.factors) == (1, 1):
            return source, Findings(analysis.events, analysis.latest.steady if analysis.latest else None, known_to_s)
        values: dict[str, Any] = {"nominal_voltage": self.shown.nominal_voltage}
        sets = (analysis.info.voltages, analysis.info.currents)
        for name, factor, channels in zip(("scale", "current_scale"), factors, sets, strict=True):
            values |= {name: [factor * each for each in getattr(source.settings, name) or (1,)]} if channels else {}
        source.change_settings(values)
        return source, Findings(self.shown.events, None, known_to_s)

    def poll(self) -> None:
        if task := self._task:
            is_done = task.job.is_done
            if opened := self._opened.pop(task, None):
                self._take(*opened)
            if not is_done:
                return
            self._task = None
            if task.job.error:
                self.errors.append(task.job.error)
                task.undo()
            else:
                task.show()
        self._opened.clear()
        if self.shown and self.stored and self.is_complete:
            self._task = self._next_extra(self.shown, self.stored)

    def close(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    def _analyse(self) -> None:
        given = self._given

        def work(task: _Task) -> None:
            try:
                stored, obstacle = stored_source(self.text, given, default_duration_s=scenario_length(self.text)), ""
            except NotMeasurable as error:
                stored, obstacle = source_to_show(self.text, given), str(error)
            info = stored.source.corrected(stored.signal.info)
            summary, remote = Summary(info), open_remote_end(stored.source.settings, stored.source.files)
            analysis = Analysis(info, stored.source.settings, summary, obstacle)

            task.words = "Reading"
            with contextlib.closing(stored.signal.blocks(info.first_index)) as blocks:
                for number, block in enumerate(blocks):
                    analysis.add_samples(block.first_index, block.samples)
                    task.advance(block.end_index, stored)
                    if not number:
                        self._opened[task] = stored, analysis
            task.words, task.share = "Analysing", 0.0
            if remote:
                summary.faults.remote = read_remote_end(
                    remote, analysis.messages.append, lambda: task.advance(0, stored)
                )
            if not obstacle:
                analyse(stored, lambda _: [summary, analysis], lambda update, _: task.advance(update.end_index, stored))
            analysis.is_complete = True

        def undo() -> None:
            self._given = self._working if self.shown else self._given

        self.close()
        self._task = _Task("Opening", work, undo)

    def _take(self, stored: StoredSource, analysis: Analysis) -> None:
        old, self.stored, self._working = self.shown, stored, self._given
        self.shown = DisplayedRecord(analysis)
        if old:
            self.shown.reference = old.reference
            self.shown.side = old.side if old.side in self.shown.sides else self.shown.side
        if capture := self.capture:
            for key, found in zip(SET_KEYS, (capture.voltage_sets, capture.current_sets), strict=True):
                # The product's own choice of voltages may know more than their numbers say.
                known = self.sets[key]
                if found[0] and key == "channels":
                    known.setdefault(found[0], self._given.channels)
                for columns in filter(None, found):
                    known.setdefault(columns, tuple(str(at + 1) for at in columns))

    def _next_extra(self, shown: DisplayedRecord, stored: StoredSource) -> _Task | None:
        if shown.added.keys() - self.wanted_channels or shown.overlays.keys() - self.wanted_overlays:
            shown.added = {at: each for at, each in shown.added.items() if at in self.wanted_channels}
            shown.overlays = {name: each for name, each in shown.overlays.items() if name in self.wanted_overlays}
        if shown.calculated.keys() - self.wanted_sums:
            shown.calculated = {text: each for text, each in shown.calculated.items() if text in self.wanted_sums}
        for column in self.wanted_channels:
            if column not in shown.added and self.capture and column in self.unused_channels:
                return self._add_channel(shown, stored, self.capture.of_column(column), column)
        for text in self.wanted_sums:
            if text not in shown.calculated:
                return self._add_sum(shown, stored, text)
        for name in self.wanted_overlays:
            if not shown.analysis.obstacle and name not in shown.overlays and name != shown.analysis.settings.estimator:
                return self._add_overlay(shown, stored, name)
        return None

    def _add_channel(self, shown: DisplayedRecord, stored: StoredSource, capture: Capture, column: int) -> _Task:
        samples = Samples(capture.info)

        def work(task: _Task) -> None:
            with contextlib.closing(capture.blocks()) as blocks:
                for block in blocks:
                    samples.add(block.first_index, block.samples)
                    task.advance(block.end_index, stored)

        def undo() -> None:
            self.wanted_channels = [each for each in self.wanted_channels if each != column]

        return _Task(
            f"Reading {capture.info.channels[0].name}", work, undo, lambda: shown.added.update({column: samples})
        )

    def _add_sum(self, shown: DisplayedRecord, stored: StoredSource, text: str) -> _Task:
        made: dict[str, Analog] = {}

        def work(task: _Task) -> None:
            made[text] = calculate(text, shown, lambda index: task.advance(index, stored))

        def undo() -> None:
            self.wanted_sums = [each for each in self.wanted_sums if each != text]

        return _Task(f"Calculating {text}", work, undo, lambda: shown.calculated.update(made))

    def _add_overlay(self, shown: DisplayedRecord, stored: StoredSource, name: str) -> _Task:
        source, info = stored.source.replayed_from(), shown.analysis.info
        estimates = Trends(info, estimated_columns(info), DiskSeries)
        source.change_settings({"estimator": name})

        def work(task: _Task) -> None:
            other = StoredSource(source, stored.signal)
            analyse(other, lambda _: [estimates], lambda update, _: task.advance(update.end_index, stored))

        def undo() -> None:
            self.wanted_overlays = [each for each in self.wanted_overlays if each != name]

        return _Task(f"Running {name}", work, undo, lambda: shown.overlays.update({name: estimates}))


def scenario_length(text: str, if_endless_s: float = _SCENARIO_S) -> float:
    kind, _, name = text.partition(":")
    return (load_scenario(name).repeat_every if kind.lower() == "sim" and name else None) or if_endless_s
