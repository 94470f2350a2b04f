"""`monitor`, and the run and the updates that it gives."""

import contextlib
import json
import math
import weakref
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np

from drivers.device import DeviceInfo, Floats, Role
from drivers.errors import DeviceError, InputError
from estimators.own.declared import Own
from pmu_app.api.analysis import Measured
from pmu_app.api.keywords import PathLike, as_path, positive, settings_of
from pmu_app.api.notices import warn
from pmu_app.api.records import Input, input_of
from pmu_app.api.tables import Events
from pmu_app.engine.mailbox import Delivery, Mailbox
from pmu_app.engine.sources import make_source
from pmu_app.jobs.run import Owner, Request, Run
from pmu_app.results import formatting
from pmu_app.results.gathered import Gathered
from pmu_app.results.summary_text import summary_text

# Short waits, because on Windows Ctrl-C does not end a long one.
_WAIT_S = 0.1


class Update(Measured):
    """All that has come since the last update. An event is in one when it begins, and in one when it has ended."""

    def __init__(self, info: DeviceInfo, gathered: Gathered, delivery: Delivery) -> None:
        super().__init__(info, gathered)
        self._updates = delivery.updates
        self.estimator: str = delivery.updates[-1].settings.estimator
        """That of the last report. It changes if `pm-class` takes over from a user's estimator."""
        self.lost_reports: int = delivery.lost_reports
        """How many came before these and were dropped, because the loop was too slow."""
        self.lost_seconds: float = delivery.lost_samples / info.sample_rate

    @property
    def times(self) -> Floats:
        """Of the new samples, on the axis of the reports."""
        indices = [np.arange(each.first_index, each.end_index) for each in self._updates]
        return np.concatenate(indices) / self._info.sample_rate

    @property
    def voltages(self) -> Floats:
        """The new samples, as (n, phases)."""
        return self._samples(Role.VOLTAGE)

    @property
    def currents(self) -> Floats | None:
        return self._samples(Role.CURRENT) if self._info.currents else None

    def __repr__(self) -> str:
        times, lost = self.reports["time"], f", after {self.lost_reports} lost" * bool(self.lost_reports)
        span = f" from {times[0]:.3f} to {times[-1]:.3f} s" if len(times) else ""
        return f"<Update: {len(times)} report(s){span}{lost}, {len(self.events)} event(s)>"

    def _samples(self, role: Role) -> Floats:
        return self._info.values(np.concatenate([each.raw for each in self._updates]), role)


class Monitor:
    """A live run. It begins with the `with` block, the loop or `start`. Leaving a block or loop releases the device."""

    def __init__(self, given: Input, request: Request, speed: float, loop: bool, buffer_s: float) -> None:
        self._request, self._buffer_s, self._stack = request, buffer_s, contextlib.ExitStack()
        # The clean-up must not hold this object, so that a run which is dropped or forgotten ends too.
        self._release = weakref.finalize(self, self._stack.close)
        settings = self._stack.enter_context(settings_of(given.source, given.keywords))
        try:
            self._source = make_source(given.source, settings, speed, loop)
            self._source.check()
        except BaseException:
            self._release()
            raise
        self._run: Run | None = None
        self._announced: set[int] = set()
        self._is_in_block = self._has_raised = False
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        self._start()
        self._is_in_block = True
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._is_in_block = False
        self._release() if error else self.close()

    def __iter__(self) -> Iterator[Update]:
        run = self._start()
        try:
            while not self._mailbox.is_finished and self._release.alive:
                delivery = self._mailbox.fetch(_WAIT_S)
                self._tell(run)
                if delivery and (len((update := self._update(run, delivery)).reports) or update.events):
                    yield update
            self.close()
        finally:
            if not self._is_in_block:
                self._release()

    def __repr__(self) -> str:
        if self._run and not self._release.alive:
            return summary_text(self._run.summary)
        state = "running" if self._run else "not started" if self._release.alive else "closed"
        return f"<Monitor {self._source.text}: {state}>"

    def start(self) -> Self:
        """Begins without a `with` block. The run then goes on until `close`, its duration, or the end of a loop."""
        self._start()
        return self

    def close(self) -> None:
        """Stops the run, and closes the device and all outputs. Raises DeviceError if the run had failed."""
        self._release()
        if run := self._run:
            self._tell(run)
            if run.pipeline.failure and not self._has_raised:
                self._has_raised = True
                raise DeviceError(run.pipeline.failure)

    @property
    def sample_rate(self) -> float:
        return self._started().info.sample_rate

    @property
    def channels(self) -> list[str]:
        """The names of the voltages."""
        return [channel.name for channel in self._started().info.voltages]

    @property
    def port(self) -> int | None:
        """On which the C37.118 stream is served."""
        server = self._started().server
        return server.port if server else None

    @property
    def recording(self) -> Path | None:
        """The folder that is recorded to. It is a numbered one if the one that was asked for was not empty."""
        recorder = self._started().recorder
        return recorder.folder if recorder else None

    @property
    def problems(self) -> list[str]:
        """What has failed while the run went on, such as an output or a user's estimator. The command exits with 1."""
        return list(self._started().pipeline.output_problems)

    @property
    def summary(self) -> dict[str, Any]:
        """That of `analyze`, for the whole run. It is there once the run has ended."""
        found: dict[str, Any] = json.loads(json.dumps(self._ended().summary.as_json()))
        return found

    @property
    def events(self) -> Events:
        """Each event of the whole run, once. They are there once the run has ended."""
        run = self._ended()
        is_dated = run.pipeline.measurement.clock.start_utc_ns is not None
        return Events(run.summary.events, formatting.Units.of(run.info), bool(run.info.currents), is_dated)

    def _start(self) -> Run:
        if not self._release.alive:
            raise InputError("This run has ended. Call monitor again for another.")
        if self._run is None:
            try:
                run = Run(self._source, self._request, owner=Owner(self._say))
                self._stack.callback(run.pipeline.stop)
                self._mailbox = Mailbox(self._buffer_s * run.info.sample_rate, waits=not run.info.paced)
                self._stack.callback(self._mailbox.abandon)
                run.pipeline.attach("Python loop", self._mailbox, is_urgent=True)
                run.pipeline.start()
                self._run = run
                self._tell(run)
            except BaseException:
                self._release()
                raise
        return self._run

    def _started(self) -> Run:
        if self._run is None:
            raise InputError("The run has not begun. Ask inside the with block, or after start().")
        return self._run

    def _ended(self) -> Run:
        if self._release.alive:
            raise InputError("The run has not ended. Ask after the with block.")
        return self._started()

    def _update(self, run: Run, delivery: Delivery) -> Update:
        gathered = Gathered()
        for update in delivery.updates:
            gathered.keep(update)
        gathered.note([each for each in delivery.events if each.end is not None or each.number not in self._announced])
        self._announced |= {each.number for each in delivery.events}
        self._announced -= {each.number for each in delivery.events if each.end is not None}
        found = Update(run.info, gathered, delivery)
        if delivery.lost_samples:
            self._say(
                f"The loop is too slow, and has lost {found.lost_reports} report(s) of {found.lost_seconds:.2f} s. "
                "Events are kept, and so is all that is recorded. Do less in the loop, or give a longer buffer.",
                True,
            )
        return found

    def _tell(self, run: Run) -> None:
        for message in run.pipeline.take_messages():
            self._say(*message)

    def _say(self, text: str, is_warning: bool) -> None:
        kept = self.warnings if is_warning else self.notes
        kept += [text] * (len(kept) < 1000)
        if is_warning:
            warn(text)


def monitor(
    source: Any = "sim:demo",
    *,
    estimator: str | Own | None = None,
    duration: float | None = None,
    speed: float | Literal["max"] = 1.0,
    loop: bool = False,
    record: PathLike | None = None,
    serve: int | str | None = None,
    reports: PathLike | None = None,
    events: PathLike | None = None,
    event_captures: PathLike | None = None,
    buffer: float = 30.0,
    **settings: Any,
) -> Monitor:
    """Measures hardware live, or plays anything that `analyze` takes, as `pmu monitor --headless` does.

    Loop over the run for its updates. Up to `buffer` seconds of signal wait for a slow loop. The other keywords are
    the command's options, and the keys of the settings file.
    """
    given = input_of(source, settings | {"estimator": estimator} if estimator else settings, duration)
    request = Request(
        given.duration_s or positive("duration", duration), as_path(reports), as_path(events), as_path(event_captures),
        as_path(record), None if serve is None else str(serve),
    )  # fmt: skip
    pace = math.inf if speed == "max" or speed == math.inf else positive("speed", speed)
    return Monitor(given, request, pace or 1.0, bool(loop), positive("buffer", buffer) or math.inf)
