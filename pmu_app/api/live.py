"""`monitor`, and the run and the updates that it gives."""

import contextlib
import json
import math
import threading
import weakref
from collections.abc import Iterator, Sequence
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
from pmu_app.api.records import Input, further_inputs, input_of
from pmu_app.api.tables import Events, interval_named
from pmu_app.engine.mailbox import Delivery, Mailbox
from pmu_app.engine.points import Pace, make_points
from pmu_app.jobs.run import Owner, Request, Run
from pmu_app.jobs.run_group import RunGroup, check_angles, patiently
from pmu_app.results.gathered import Gathered
from pmu_app.results.summary import json_of_points
from pmu_app.results.summary_text import text_of_points

# Short waits, because on Windows Ctrl-C does not end a long one.
_WAIT_S = 0.1


class Update(Measured):
    """All that has come of one point since its last update. An event is in one when it begins, and when it ends."""

    def __init__(self, info: DeviceInfo, gathered: Gathered, delivery: Delivery, point: str = "") -> None:
        super().__init__(info, gathered, point)
        self._updates = delivery.updates
        self.estimator: str = delivery.updates[-1].settings.estimator * info.has_samples
        """That of the last report. It changes if `pm-class` takes over from a user's estimator."""
        self.lost_reports: int = delivery.lost_reports
        """How many came before these and were dropped, because the loop was too slow."""
        self.lost_seconds: float = delivery.lost_samples / info.sample_rate

    @property
    def has_intervals(self) -> bool:
        """Any interval of power quality has ended with it."""
        return bool(self._intervals)

    @property
    def times(self) -> Floats:
        """Of the new samples, on the axis of the reports."""
        self._check_samples()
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
        of = f" of {self.point}" * bool(self.point)
        return f"<Update{of}: {len(times)} report(s){span}{lost}, {len(self.events)} event(s)>"

    def _check_samples(self) -> None:
        if not self._info.has_samples:
            raise InputError(f"{self._info.name} gives phasors, and no samples. They are in the reports.")

    def _samples(self, role: Role) -> Floats:
        self._check_samples()
        return self._info.values(np.concatenate([each.raw for each in self._updates]), role)


class Monitor:
    """A live run. It begins with the `with` block, the loop or `start`. Leaving a block or loop releases the device."""

    def __init__(self, given: Sequence[Input], request: Request, pace: Pace, buffer_s: float) -> None:
        self._request, self._buffer_s, self._stack = request, buffer_s, contextlib.ExitStack()
        # The clean-up must not hold this object, so that a run which is dropped or forgotten ends too.
        self._release = weakref.finalize(self, self._stack.close)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        try:
            first, *others = (each.source for each in given)
            own = {id(it.source): self._stack.enter_context(settings_of(it.source, it.keywords)) for it in given}
            settings = own[id(first)]
            self._sources = patiently(
                lambda: make_points(first, settings, pace, lambda each: own.get(id(each), settings), others),
                settings,
                Owner(self._say),
            )
            check_angles(request.angles, len(self._sources))
            for source in self._sources:
                source.check()
        except BaseException:
            self._release()
            raise
        self._group: RunGroup | None = None
        self._changed, self._mailboxes = threading.Condition(), list[Mailbox]()
        self._announced: set[tuple[str, int]] = set()
        self._is_in_block = self._has_raised = False

    def __enter__(self) -> Self:
        self._start()
        self._is_in_block = True
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._is_in_block = False
        self._release() if error else self.close()

    def __iter__(self) -> Iterator[Update]:
        group, mailboxes = self._start(), self._mailboxes
        try:
            while not all(each.is_finished for each in mailboxes) and self._release.alive:
                with self._changed:
                    self._changed.wait_for(lambda: any(each.is_ready for each in mailboxes), _WAIT_S)
                self._tell(group)
                for run, mailbox in zip(group.runs, mailboxes, strict=True):
                    if self._release.alive and (delivery := mailbox.fetch()):
                        update = self._update(run, delivery)
                        if len(update.reports) or update.events or len(update.angles) or update.has_intervals:
                            yield update
            self.close()
        finally:
            if not self._is_in_block:
                self._release()

    def __repr__(self) -> str:
        if self._group and not self._release.alive:
            return text_of_points([run.summary for run in self._group.runs])
        state = "running" if self._group else "not started" if self._release.alive else "closed"
        return f"<Monitor {self._sources[0].text}: {state}>"

    def start(self) -> Self:
        """Begins without a `with` block. The run then goes on until `close`, its duration, or the end of a loop."""
        self._start()
        return self

    def close(self) -> None:
        """Stops the run, and closes the device and all outputs. Raises DeviceError if the run had failed."""
        self._release()
        if group := self._group:
            self._tell(group)
            if group.failure and not self._has_raised:
                self._has_raised = True
                raise DeviceError(group.failure)

    @property
    def points(self) -> list[str]:
        """The names of the measuring points, if there are several. `channels` and `events` are the first one's."""
        return [source.name for source in self._sources if source.name]

    @property
    def sample_rate(self) -> float:
        return self._started().first.info.sample_rate

    @property
    def channels(self) -> list[str]:
        """The names of the voltages."""
        return [channel.name for channel in self._started().first.info.voltages]

    @property
    def port(self) -> int | None:
        """On which the C37.118 stream is served."""
        server = self._started().server
        return server.port if server else None

    @property
    def recording(self) -> Path | None:
        """The folder that is recorded to. It is a numbered one if the one that was asked for was not empty."""
        return self._started().recording

    @property
    def problems(self) -> list[str]:
        """What has failed while the run went on, such as an output or a user's estimator. The command exits with 1."""
        return list(self._started().problems)

    @property
    def summary(self) -> dict[str, Any]:
        """That of `analyze`, for the whole run. It is there once the run has ended."""
        found: dict[str, Any] = json.loads(json.dumps(json_of_points([run.summary for run in self._ended().runs])))
        return found

    @property
    def events(self) -> Events:
        """Each event of the whole run, once. They are there once the run has ended."""
        run = self._ended().first
        is_dated = run.pipeline.measurement.clock.start_utc_ns is not None
        return Events(run.summary.events, run.info, is_dated)

    def _start(self) -> RunGroup:
        if not self._release.alive:
            raise InputError("This run has ended. Call monitor again for another.")
        if self._group is None:
            try:
                group = RunGroup(self._sources, self._request, owner=Owner(self._say))
                self._stack.callback(group.stop)
                for run in group.runs:
                    mailbox = Mailbox(self._buffer_s * run.info.sample_rate, not run.info.paced, self._changed)
                    self._mailboxes.append(mailbox)
                    self._stack.callback(mailbox.abandon)
                    run.pipeline.attach("Python loop", mailbox, is_urgent=True)
                group.start()
                self._group = group
                self._tell(group)
            except BaseException:
                self._release()
                raise
        return self._group

    def _started(self) -> RunGroup:
        if self._group is None:
            raise InputError("The run has not begun. Ask inside the with block, or after start().")
        return self._group

    def _ended(self) -> RunGroup:
        if self._release.alive:
            raise InputError("The run has not ended. Ask after the with block.")
        return self._started()

    def _update(self, run: Run, delivery: Delivery) -> Update:
        gathered = Gathered()
        for update in delivery.updates:
            gathered.keep(update)
        events = {(run.source.name, each.number): each for each in delivery.events}
        gathered.note([each for key, each in events.items() if each.end is not None or key not in self._announced])
        self._announced |= events.keys()
        self._announced -= {key for key, each in events.items() if each.end is not None}
        found = Update(run.info, gathered, delivery, run.source.name)
        if delivery.lost_samples:
            self._say(
                f"The loop is too slow, and has lost {found.lost_reports} report(s) of {found.lost_seconds:.2f} s. "
                "Events are kept, and so is all that is recorded. Do less in the loop, or give a longer buffer.",
                True,
            )
        return found

    def _tell(self, group: RunGroup) -> None:
        for message in group.take_messages():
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
    together: Sequence[Any] = (),
    angles: PathLike | None = None,
    intervals: PathLike | None = None,
    interval: str = "10min",
    **settings: Any,
) -> Monitor:
    """Measures hardware live, or plays anything that `analyze` takes, as `pmu monitor --headless` does.

    Loop over the run for its updates. Up to `buffer` seconds of signal wait for a slow loop. The other keywords are
    the command's options, and the keys of the settings file. `together` has further sources, as in `analyze`.
    """
    keywords = settings | {"estimator": estimator} if estimator else settings
    keywords = {"power_quality": True} | keywords if intervals else keywords
    given = input_of(source, keywords, duration)
    request = Request(
        given.duration_s or positive("duration", duration), as_path(reports), as_path(events), as_path(event_captures),
        as_path(record), None if serve is None else str(serve), angles=as_path(angles),
        intervals=as_path(intervals), interval=interval_named(interval),
    )  # fmt: skip
    pace = math.inf if speed == "max" or speed == math.inf else positive("speed", speed)
    inputs = [given, *further_inputs(together, keywords)]
    return Monitor(inputs, request, Pace(pace or 1.0, bool(loop)), positive("buffer", buffer) or math.inf)
