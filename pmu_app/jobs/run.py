"""One monitoring run: a pipeline with the outputs that the user asked for. The terminal and the window share it."""

import dataclasses
import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from drivers.device import DeviceInfo
from drivers.errors import DeviceError, InputError
from drivers.plain_text import plain_text
from pmu_app.engine.lead_in import LeadIn
from pmu_app.engine.output import Output
from pmu_app.engine.pipeline import Pipeline
from pmu_app.engine.source import Source
from pmu_app.engine.warm_up import warm_up
from pmu_app.jobs.standing_outputs import StandingOutputs
from pmu_app.measurement.measurement import Measurement
from pmu_app.outputs.c37118.server import Server
from pmu_app.outputs.disk.budget import Budget
from pmu_app.outputs.disk.outage import Outage, Postponed
from pmu_app.outputs.disk.storage import Storage
from pmu_app.outputs.logs.event_log import EventLog
from pmu_app.outputs.logs.interval_log import IntervalLog
from pmu_app.outputs.logs.log_file import check_earlier_log, check_log
from pmu_app.outputs.logs.report_log import ReportLog
from pmu_app.outputs.paths import check_distinct
from pmu_app.outputs.recording.event_captures import EventCaptureWriter
from pmu_app.outputs.recording.recorder import Recorder
from pmu_app.quantities.class_a import Interval
from pmu_app.results.summary import Summary
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import file_name, is_hardware, path_for, recording_folder

_LOOK_AGAIN_S = 1.0


@dataclass(frozen=True)
class Request:
    duration_s: float | None = None
    reports: Path | None = None
    events: Path | None = None
    event_captures: Path | None = None
    record: Path | None = None
    serve: str | None = None
    allows_udp: bool = True
    """If not, even a set-up that names a receiver sends nothing."""
    is_preview: bool = False
    """It keeps no history, tells no server, and waits for no device."""
    resumes: bool = False
    """An earlier run has had these outputs, so a recording's new folder is no surprise."""
    angles: Path | None = None
    intervals: Path | None = None
    interval: Interval = "10min"

    @property
    def logs(self) -> list[Path | None]:
        """Those that each point has for itself."""
        return [self.reports, self.events, self.intervals]

    def for_point(self, name: str) -> "Request":
        """The logs of one of several points, without the outputs that they share."""
        logs = path_for(name, self.reports), path_for(name, self.events)
        captures = self.event_captures and self.event_captures / file_name(name)
        return Request(
            self.duration_s, *logs, captures, allows_udp=False, is_preview=self.is_preview, resumes=self.resumes,
            intervals=path_for(name, self.intervals), interval=self.interval,
        )  # fmt: skip

    def streams(self, settings: Settings) -> bool:
        return bool(self.serve or (self.allows_udp and settings.stream.udp))

    def open_logs(self, measurement: Measurement, storage: Storage, attach: Callable[[str, Output], object]) -> None:
        if self.event_captures and not measurement.info.has_samples:
            measurement.warn_once("A source of phasors has no waveforms, so its events get no captures.")
        elif self.event_captures:
            attach("event capture", EventCaptureWriter(self.event_captures, measurement, storage))
        if self.reports:
            attach("report log", ReportLog(self.reports, storage, line_to_line=measurement.info.line_to_line))
        if self.events:
            attach("event log", EventLog(self.events, measurement.info, storage))
        if self.intervals and measurement.info.has_power_quality:
            attach("interval log", IntervalLog(self.intervals, measurement.info, self.interval, storage))
        elif self.intervals:
            measurement.warn_once(f"{self.intervals} is not written, because power quality is not measured.")


@dataclass(frozen=True)
class Owner:
    """The terminal or the window that starts a run."""

    say: Callable[[str, bool], None] = lambda text, is_warning: None
    cancel: threading.Event = field(default_factory=threading.Event)
    """Ends the wait for a device."""
    histories: Path | None = None
    """Where hardware gets a history that was not asked for."""


def _surveys_unasked(source: Source, request: Request, owner: Owner) -> bool:
    """Hardware that keeps a history measures power quality, unless the settings say otherwise."""
    settings = source.settings
    keeps_history = settings.history.folder or (owner.histories and settings.history.for_hardware)
    has_voltages = [each.lower() for each in settings.channels] != ["none"]
    is_open = "power_quality" not in settings.model_fields_set and not request.is_preview
    return bool(is_hardware(source.text) and keeps_history and has_voltages and is_open)


class Run:
    def __init__(
        self,
        source: Source,
        request: Request,
        lead_in: LeadIn | None = None,
        owner: Owner | None = None,
        budget: Budget | None = None,
    ) -> None:
        """Opens the device and the outputs. Attach any further ones, then start the pipeline.

        Several points share one `budget`.
        """
        self.source, self.request, owner = source, request, owner or Owner()
        self.recorder: Recorder | None = None
        self._recording: Postponed | None = None
        self.server: Server | None = None
        is_patient = source.settings.service.wait_for_device
        for log in check_distinct(request.logs, source.files):
            check_earlier_log(log) if is_patient else check_log(log)
        if _surveys_unasked(source, request, owner):
            source.change_settings({"power_quality": True})
        if source.has_samples:
            warm_up(source.settings, source.may_have_currents)
        self.pipeline = pipeline = Pipeline(source, request.duration_s, lead_in)
        self.info = self._open_device(owner)
        folder, settings = recording_folder(source.text), source.settings
        self.title = (
            f"{plain_text(folder.resolve().name)}, a recording of {self.info.name}" if folder else self.info.name
        )
        self.summary = Summary(self.info, source.name)
        self.storage = Storage(
            pipeline, budget or Budget(settings.recording.max_megabytes, pipeline), settings.logs, is_patient
        )
        self.standing = StandingOutputs(pipeline, self.storage, owner.histories)
        try:
            pipeline.attach("summary", self.summary)
            if not request.is_preview:
                self.standing.follow(settings)
            if request.streams(settings):
                self.start_serving(request.serve)
            if request.record:
                self.start_recording(request.record)
            request.open_logs(pipeline.measurement, self.storage, functools.partial(pipeline.attach, is_stored=True))
        except BaseException:
            pipeline.stop()
            raise

    def outputs_in_words(self, with_stream: bool = True) -> list[str]:
        """What the user would lose if this run ended now."""
        request = self.request
        words = [f"the recording to {self.recorder.folder.name}"] if self.recorder else []
        words += ["the recording, which waits for its disk"] if self._recording and not self._recording.output else []
        words += [f"the C37.118 stream ({self.server.client_count} client(s))"] if self.server and with_stream else []
        words += [f"the log {path.name}" for path in request.logs if path]
        words += [f"the captures in {request.event_captures.name}"] if request.event_captures else []
        return words + self.standing.in_words()

    def start_recording(self, folder: Path) -> None:
        settings = self.pipeline.settings
        self.storage.budget.limit_to(settings.recording.max_megabytes)
        storage = dataclasses.replace(self.storage, logs=settings.logs)

        def open_recorder() -> Recorder:
            self.recorder = recorder = Recorder(folder, self.source, self.pipeline.measurement, storage)
            if recorder.folder != folder and not self.request.resumes:
                self.pipeline.say(f"{folder} is not empty. Recording to {recorder.folder} instead.", True)
            self.pipeline.say(f"Recording to {recorder.folder}.")
            return recorder

        outage = Outage("recording", self.pipeline)
        recording = Postponed(outage, open_recorder)
        outage.start(recording.open, storage.is_patient)
        self._recording = recording
        self.pipeline.attach("recording", recording, is_stored=True)

    def stop_recording(self) -> None:
        if self._recording:
            self.pipeline.detach(self._recording)
        self.recorder = self._recording = None

    def start_serving(self, address: str | None) -> None:
        self.pipeline.measurement.clock.date_by_host()
        self.server = Server(address, self.pipeline.measurement, self.pipeline.say)
        self.pipeline.attach("C37.118 server", self.server, is_urgent=True)

    def adopt(self, server: Server) -> None:
        self.pipeline.measurement.clock.date_by_host()
        self.server = server
        server.follow(self.pipeline.measurement, self.pipeline.say)
        self.pipeline.attach("C37.118 server", server, is_urgent=True)

    def stop_serving(self) -> None:
        if self.server:
            self.pipeline.detach(self.server)
            self.server = None

    def _open_device(self, owner: Owner) -> DeviceInfo:
        source, said = self.source, set[str]()
        waits = source.settings.service.wait_for_device and is_hardware(source.text) and not self.request.is_preview
        while True:
            source.raw_info = None
            try:
                return self.pipeline.open()
            except (InputError, DeviceError) as error:
                # Once the device has answered, the fault lies in the settings.
                if not waits or source.raw_info:
                    raise
                if str(error) not in said:
                    said.add(str(error))
                    owner.say(f"Waiting for {source.text}. {error}", True)
                if owner.cancel.wait(_LOOK_AGAIN_S):
                    raise
