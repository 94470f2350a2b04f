"""The runs of all measuring points, with the outputs that they share. With one point, it is just that run."""

import contextlib
import functools
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from drivers.c37118.address import Unreachable
from drivers.errors import InputError, first_few
from pmu_app.engine import recording_layout as layout
from pmu_app.engine.lead_in import LeadIn
from pmu_app.engine.source import Source
from pmu_app.jobs.run import Owner, Request, Run
from pmu_app.measurement.across.angles import compare
from pmu_app.measurement.across.track import ReferenceTrack
from pmu_app.measurement.update import Message
from pmu_app.outputs.c37118.server import Server
from pmu_app.outputs.disk.budget import files_in
from pmu_app.outputs.inlets import CommonOutput, Inlet, inlets
from pmu_app.outputs.logs.angle_log import AngleLog
from pmu_app.outputs.logs.log_file import check_earlier_log
from pmu_app.outputs.paths import check_distinct
from pmu_app.outputs.recording import folders
from pmu_app.settings.model import Settings
from pmu_app.settings.source_names import MANIFEST, file_name

_Found = TypeVar("_Found")
_LOOK_AGAIN_S = 1.0


def patiently(make: Callable[[], _Found], settings: Settings, owner: Owner) -> _Found:
    """Another PMU that is not there yet is waited for, if the settings say so."""
    said = ""
    while True:
        try:
            return make()
        except Unreachable as error:
            if not settings.service.wait_for_device:
                raise
            if said != (said := str(error)):
                owner.say(f"Waiting for it. {error}", True)
            if owner.cancel.wait(_LOOK_AGAIN_S):
                raise


def check_angles(path: Path | None, count: int) -> None:
    if path and count == 1:
        raise InputError("--angles needs two measuring points or more. Give another source, or --point for each.")


class RunGroup:
    """A point that fails stops no other."""

    def __init__(
        self, sources: Sequence[Source], request: Request, lead_in: LeadIn | None = None, owner: Owner | None = None
    ) -> None:
        self.request, self.runs = request, list[Run]()
        self.problems: list[str] = []
        """What has failed while the run went on. It grows in `take_messages`."""
        self._server: Server | None = None
        self._inlets: list[Inlet] = []
        self._folder: Path | None = None
        self._messages: list[Message] = []
        self._told = [0] * len(sources)
        self._failed: set[int] = set()
        self._reference: ReferenceTrack | None = None
        check_angles(request.angles, len(sources))
        if len(sources) == 1:
            self.runs.append(Run(sources[0], request, lead_in, owner))
            self.problems = self.first.pipeline.output_problems
            return
        requests = [request.for_point(each.name) for each in sources]
        logs = [request.angles, *(path for each in requests for path in each.logs)]
        for log in check_distinct(logs, [file for each in sources for file in each.files]):
            check_earlier_log(log)
        try:
            for source, own in zip(sources, requests, strict=True):
                self.runs.append(Run(source, own, None, owner, self.runs[0].storage.budget if self.runs else None))
            self._join()
        except BaseException:
            self.stop()
            raise

    @property
    def first(self) -> Run:
        return self.runs[0]

    @property
    def is_several(self) -> bool:
        return self.first.source.point is not None

    @property
    def title(self) -> str:
        names = dict.fromkeys(run.info.name for run in self.runs)
        return f"{len(self.runs)} points of {', '.join(names)}" if self.is_several else self.first.title

    @property
    def server(self) -> Server | None:
        return self._server or self.first.server

    @property
    def recording(self) -> Path | None:
        return self._folder or (self.first.recorder.folder if self.first.recorder else None)

    @property
    def failure(self) -> str | None:
        """Why it has ended, if every point has failed."""
        failures = [run.pipeline.failure for run in self.runs]
        return failures[0] if all(failures) else None

    @property
    def has_problems(self) -> bool:
        return any(run.pipeline.failure or run.pipeline.output_problems for run in self.runs)

    def start(self, is_urgent: bool = True) -> None:
        """Records that overlap begin as far apart as their dates are."""
        dated = [(run, player) for run in self.runs if (player := run.source.player) and run.info.start_utc_ns]
        firsts = [(run.info.start_utc_ns or 0) / 1e9 + run.info.first_index / run.info.sample_rate for run, _ in dated]
        ends = [
            first + (run.info.sample_count or 1e18) / run.info.sample_rate
            for first, (run, _) in zip(firsts, dated, strict=True)
        ]
        for first, (run, player) in zip(firsts, dated, strict=True):
            if min(firsts) < first < min(ends) and run.source.settings.start_time != "now":
                player.start_in((first - min(firsts)) / player.speed)
        for run in self.runs:
            run.pipeline.start(is_urgent)

    def wait(self, seconds: float) -> bool:
        """True once every point has ended."""
        deadline = time.monotonic() + seconds
        return all(run.pipeline.finished.wait(max(deadline - time.monotonic(), 0)) for run in self.runs)

    def ask_to_stop(self) -> None:
        if self._reference:
            self._reference.stop_waiting()
        for run in self.runs:
            run.pipeline.ask_to_stop()

    def stop(self) -> None:
        self.ask_to_stop()
        with contextlib.ExitStack() as stack:
            for run in self.runs:
                stack.callback(run.pipeline.stop)
        if self._folder and [path.name for path in files_in(self._folder)] == [MANIFEST]:
            folders.discard(self._folder, keeps_folder=self._folder == self.request.record)

    def forget_outputs(self) -> None:
        """After the stop, so that nothing shows them as going on."""
        self._server = self._folder = None
        for run in self.runs:
            run.recorder = run.server = None

    def say(self, text: str, is_warning: bool = False) -> None:
        if self.is_several:
            self._messages.append(Message(text, is_warning))
        else:
            self.first.pipeline.say(text, is_warning)

    def take_messages(self) -> list[Message]:
        """Each has the names of the points that have said it, unless all have."""
        if not self.is_several:
            return self.first.pipeline.take_messages()
        said: list[tuple[str, Message]] = []
        for place, run in enumerate(self.runs):
            name, pipeline = run.source.name, run.pipeline
            said += [(name, message) for message in pipeline.take_messages()]
            news = pipeline.output_problems[self._told[place] :]
            self._told[place] += len(news)
            self.problems += [f"{name}: {text}" for text in news]
            if pipeline.failure and place not in self._failed and not self.failure:
                self._failed.add(place)
                self.problems.append(f"{name} has stopped: {pipeline.failure}")
                self.say(f"{self.problems[-1]} The other points go on.", True)
        own = [self._messages.pop(0) for _ in range(len(self._messages))]
        return own + said_once(said, len(self.runs))

    def outputs_in_words(self, with_stream: bool = True) -> list[str]:
        """What the user would lose if it ended now."""
        if not self.is_several:
            return self.first.outputs_in_words(with_stream)
        request, server = self.request, self._server
        words = [f"the recording to {self._folder.name}"] if self._folder else []
        words += [f"the C37.118 stream ({server.client_count} client(s))"] if server and with_stream else []
        words += ["the logs"] * any((*request.logs, request.angles, request.event_captures))
        return words + ["the history or the sending to servers"] * any(run.standing.in_words() for run in self.runs)

    def start_recording(self, wanted: Path) -> None:
        if not self.is_several:
            self.first.start_recording(wanted)
            return
        self._folder = folder = folders.claim_folder(wanted)
        points = [run.source.point for run in self.runs if run.source.point]
        stored = tuple(layout.StoredPoint(name=each.name, clock=each.clock) for each in points)
        layout.PointsManifest(points=stored, reference=max(each.reference for each in points)).save(folder)
        if folder != wanted and not self.request.resumes:
            self.say(f"{wanted} is not empty. Recording to {folder} instead.", True)
        try:
            for run in self.runs:
                run.start_recording(folder / file_name(run.source.name))
        except BaseException:
            self.stop_recording()
            raise
        for earlier in files_in(folder.parent):
            if earlier != folder and re.fullmatch(rf"{re.escape(wanted.name)}(-[0-9]+)?", earlier.name):
                for inner in files_in(earlier):
                    holding = functools.partial(folders.recordings_holding, inner, Path(), lambda: None)
                    self.first.storage.budget.include(inner, holding)

    def stop_recording(self) -> None:
        self._folder = None
        for run in self.runs:
            run.stop_recording()

    def start_serving(self, address: str | None) -> None:
        if not self.is_several:
            self.first.start_serving(address)
            return
        for run in self.runs:
            run.pipeline.measurement.clock.date_by_host()
        self._date_alike()
        first, *others = (run.pipeline.measurement for run in self.runs)
        self._server = Server(address, first, self.say, others)
        self._inlets = self._attach("C37.118 server", self._server, is_urgent=True)

    def stop_serving(self) -> None:
        for run, inlet in zip(self.runs, self._inlets, strict=False):
            run.pipeline.detach(inlet)
        self._server, self._inlets = None, []
        self.first.stop_serving()

    def _join(self) -> None:
        request, points = self.request, [run.source.point for run in self.runs if run.source.point]
        self._date_alike()
        measurements = [run.pipeline.measurement for run in self.runs]
        self._reference = compare(measurements, [each.clock for each in points], has_threads=True)
        if request.streams(self.first.source.settings):
            self.start_serving(request.serve)
        if request.record:
            self.start_recording(request.record)
        if request.angles:
            log = AngleLog(request.angles, self.first.storage, [(each.name, each.reference) for each in points])
            self._attach("angle log", log, is_urgent=False)

    def _attach(self, name: str, output: CommonOutput, is_urgent: bool) -> list[Inlet]:
        found = inlets(output, len(self.runs))
        for run, inlet in zip(self.runs, found, strict=True):
            inlet.close() if run.pipeline.finished.is_set() else run.pipeline.attach(name, inlet, is_urgent)
        return found

    def _date_alike(self) -> None:
        """Where the host's clock has dated points that had no date, they all get the latest."""
        clocks = [run.pipeline.measurement.clock for run in self.runs if run.info.start_utc_ns is None]
        if dated := [each for each in clocks if each.start_utc_ns]:
            latest = max(dated, key=lambda clock: clock.start_utc_ns or 0)
            for clock in clocks:
                clock.date_like(latest)


def named(message: Message, names: Sequence[str], count: int) -> Message:
    names = list(dict.fromkeys(names))
    return message if len(names) == count else message._replace(text=f"{first_few(names, 4)}: {message.text}")


def said_once(said: Iterable[tuple[str, Message]], count: int) -> list[Message]:
    """Takes each message with the name of its point, and joins those that several of so many points have given."""
    speakers: dict[Message, list[str]] = {}
    for name, message in said:
        speakers.setdefault(message, []).append(name)
    return [named(message, names, count) for message, names in speakers.items()]
