"""Opens, runs and stops one source at a time, without blocking the window. It holds no widgets.

Nothing that runs is ended by surprise. A new source is checked, and opened if it can be, before the
old one is let go, and the user is asked before an output ends.
"""

import dataclasses
import enum
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from drivers.simulated.player import Player
from pmu_app.engine.problems import describe_error
from pmu_app.engine.source import Source
from pmu_app.engine.warm_up import Compilation, announcing_compilation
from pmu_app.jobs.background import Job
from pmu_app.jobs.run import Owner, Request, Run
from pmu_app.jobs.run_group import RunGroup
from pmu_app.measurement.update import Message
from pmu_app.results.comparison import Comparison
from pmu_app.results.journal import Journal
from pmu_app.results.live_buffer import LiveBuffer
from pmu_app.results.status import Readings
from pmu_app.results.trend_store import DAY_S
from pmu_app.settings.source_names import shares_hardware

Action = Callable[[], None]
Ask = Callable[[str, Action], None]
"""Puts a question to the user, and calls the action if the answer is yes."""


class State(enum.Enum):
    STOPPED = "Stopped"
    OPENING = "Opening"
    RUNNING = "Running"
    ENDED = "Ended"
    FAILED = "Failed"


class Opening(NamedTuple):
    """A source to be opened. Without a request, it is the present source again, with its events and switches."""

    make_sources: Callable[[], list[Source]]
    """One for each measuring point."""
    request: Request | None = None
    started: Action = lambda: None
    failed: Callable[[Exception], None] = lambda error: None


class WatchedPoint(NamedTuple):
    run: Run
    buffer: LiveBuffer
    comparison: Comparison


class Controller:
    def __init__(self, buffer_span_s: float = DAY_S, histories: Path | None = None) -> None:
        """With `histories`, hardware gets a history there without being asked."""
        self.group: RunGroup | None = None
        self.points: list[WatchedPoint] = []
        self.place = 0
        """Of the point that is on show, whose `run`, `buffer` and `comparison` these are."""
        self.journal = Journal()
        self.switches = Request()
        """The outputs that are wanted. They outlast a stop."""
        self.ask: Ask = lambda question, proceed: proceed()
        self.error: Exception | None = None
        self.failure = ""
        self.had_problems = False
        self._state = State.STOPPED
        self._buffer_span_s = buffer_span_s
        self._step: tuple[Job[Any], Callable[[Any], None], Callable[[Exception], None]] | None = None
        self._messages: list[Message] = []
        self.compilation = Compilation(self.say)
        self.owner = Owner(self.say, histories=histories)

    @property
    def run(self) -> Run | None:
        return self.points[self.place].run if self.points else None

    @property
    def buffer(self) -> LiveBuffer | None:
        return self.points[self.place].buffer if self.points else None

    @property
    def comparison(self) -> Comparison | None:
        return self.points[self.place].comparison if self.points else None

    @property
    def state(self) -> State:
        return State.OPENING if self._step and self._state is not State.RUNNING else self._state

    @property
    def is_opening(self) -> bool:
        """Perhaps beside a source that still runs."""
        return self._step is not None

    @property
    def running(self) -> RunGroup | None:
        return self.group if self._state is State.RUNNING else None

    @property
    def is_paused(self) -> bool:
        return any(player.paused for player in self.players)

    @property
    def players(self) -> list[Player]:
        """The one on show comes first."""
        runs = [each.run for each in self.points[self.place :] + self.points[: self.place]]
        return [player for run in runs if (player := run.source.player)]

    def holds(self, texts: Iterable[str]) -> bool:
        """Whether any of these sources cannot be opened beside those that run."""
        held = {run.source.text for run in self.running.runs} if self.running else ()
        return any(shares_hardware(text, other) for text in set(texts) for other in held)

    def show_point(self, name: str) -> None:
        self.place = next((at for at, each in enumerate(self.points) if each.buffer.name == name), self.place)

    def open(self, opening: Opening) -> None:
        def check() -> list[Source]:
            sources = opening.make_sources()
            for source in sources:
                source.check()
            return sources

        def ask(sources: list[Source]) -> None:
            action = f"Opening {sources[0].text}" if opening.request else "Starting again"
            self.confirm(action, lambda: self._launch(sources, opening), resumes=not opening.request)

        self._begin(check, ask, opening.failed)

    def confirm(self, action: str, proceed: Action, resumes: bool = False, keeps_stream: bool = False) -> None:
        """Asks first, if `action` would end an output. With `resumes`, the switches stay on."""
        group = self.running
        if not group or not (ending := group.outputs_in_words(not keeps_stream)):
            proceed()
            return
        *others, last = ending
        question = f"{action} ends {', '.join(others) + ' and ' if others else ''}{last}."
        if resumes and group.recording:
            question += " Record stays on, and will go on in a new folder."
        if resumes and group.server and not keeps_stream:
            question += " Stream stays on, but its clients must connect again."
        self.ask(question, proceed)

    def stop(self) -> None:
        self._abandon()
        self._end(State.STOPPED)

    def close(self) -> None:
        self.stop()

    def fail(self, reason: str) -> None:
        """The window itself is broken, so its numbers can no longer be trusted. Files are closed."""
        self.stop()
        self._state, self.error, self.failure, self.had_problems = State.FAILED, None, reason, True

    def poll(self) -> None:
        if self._step and self._step[0].is_done:
            (job, then, failed), self._step = self._step, None
            if job.error is None:
                then(job.result)
            else:
                if not self.running:
                    self._state, self.error, self.failure = State.FAILED, job.error, describe_error(job.error)
                failed(job.error)
        if (group := self.running) and group.wait(0):
            self._end(State.ENDED)
        elif group and all(run.recorder and run.recorder.is_closed for run in group.runs):
            self.record_to(None)

    def record_to(self, folder: Path | None) -> None:
        if group := self.running:
            closed = group.recording
            group.stop_recording()
            if closed:
                self.say(f"The recording {closed} is closed.")
        if group and folder:
            group.start_recording(folder)
        self.switches = dataclasses.replace(self.switches, record=folder)

    def serve_on(self, address: str | None) -> None:
        if group := self.running:
            group.stop_serving()
            if address is not None:
                group.start_serving(address)
        self.switches = dataclasses.replace(self.switches, serve=address, allows_udp=address is not None)

    def acknowledge(self) -> None:
        self._link_journal()
        self.journal.acknowledge()

    def say(self, text: str, is_warning: bool = False) -> None:
        self._messages.append(Message(text, is_warning))

    def take_messages(self) -> list[Message]:
        own = [self._messages.pop(0) for _ in range(len(self._messages))]
        return own + (self.group.take_messages() if self.group else [])

    def readings(self, place: int | None = None) -> Readings:
        """Only a running source, or the last instant of a replay, has numbers to show."""
        if not self.points:
            return Readings.none(self.state.value.lower(), None)
        run, buffer, _ = self.points[self.place if place is None else place]
        state = self.state
        if len(self.points) > 1 and (
            run.pipeline.failure or (state is State.RUNNING and run.pipeline.finished.is_set())
        ):
            # Its last numbers would stand beside the present ones of the others.
            return Readings.none("failed" if run.pipeline.failure else "ended", buffer.info)
        if state in (State.RUNNING, State.ENDED):
            is_paused = run.source.player and run.source.player.paused
            return buffer.latest.readings(expects_data=state is State.RUNNING and not is_paused)
        return Readings.none(state.value.lower(), buffer.info)

    def _begin(self, work: Callable[[], Any], then: Callable[[Any], None], failed: Callable[[Exception], None]) -> None:
        def announced() -> Any:
            with announcing_compilation(self.say) as self.compilation:
                return work()

        self._abandon()
        self._step = (Job(announced), then, failed)

    def _abandon(self) -> None:
        """A device that is being opened must be free again before anything else is tried."""
        if self._step:
            job, self._step = self._step[0], None
            self.owner.cancel.set()
            job.wait()
            self.owner.cancel.clear()
            if isinstance(job.result, RunGroup):
                job.result.stop()

    def _tell(self, error: Exception) -> None:
        self.say(describe_error(error), is_warning=True)

    def _resumed(self) -> Request:
        return dataclasses.replace(self.switches, resumes=self.run is not None)

    def _link_journal(self) -> None:
        for run in self.running.runs if self.running else ():
            if run.standing.history:
                self.journal.keep_acknowledgements(run.standing.history.acknowledge, run.source.name)

    def _launch(self, sources: list[Source], opening: Opening) -> None:
        old = self.running
        # The same device, port or folder cannot be held twice, so here the old run must go first.
        gives_way = old is not None and (not opening.request or self.holds(each.text for each in sources))
        if gives_way:
            self._end(State.STOPPED)

        def started(group: RunGroup) -> None:
            self._start(group, Journal() if opening.request else self.journal, opening.request)
            opening.started()

        def failed(error: Exception) -> None:
            if old and gives_way:
                again = [run.source.replayed_from() if run.source.player else run.source for run in old.runs]
                self._begin(
                    lambda: RunGroup(again, self._resumed(), None, self.owner),
                    lambda group: self._start(group, self.journal),
                    self._tell,
                )
            opening.failed(error)

        self._begin(lambda: RunGroup(sources, opening.request or self._resumed(), None, self.owner), started, failed)

    def _start(
        self, group: RunGroup, journal: Journal, request: Request | None = None, buffer: LiveBuffer | None = None
    ) -> None:
        """`buffer` is that of a single point, with what came before its start."""
        self._end(State.STOPPED)
        self._messages += self.group.take_messages() if self.group else []
        wanted = {each.buffer.name: each.comparison.wanted for each in self.points}
        shown, points = self.buffer.name if self.buffer else "", []
        for run in group.runs:
            own = buffer or LiveBuffer(run.info, self._buffer_span_s, run.source.name, len(group.runs))
            points.append(
                WatchedPoint(run, own, comparison := Comparison(run.info, run.source.player, run.pipeline.say))
            )
            comparison.wanted = wanted.get(own.name, ()) if run.info.has_samples else ()
            run.pipeline.attach("window", own)
            run.pipeline.attach("comparison of estimators", comparison)
        self.group, self.points, self.place, self.journal = group, points, 0, journal
        self.show_point(shown)
        self.switches = request or self.switches
        journal.begin_run([each.buffer for each in points], group.problems)
        group.start()
        self._state, self.error, self.failure = State.RUNNING, None, ""

    def _end(self, state: State) -> None:
        if group := self.running:
            self._link_journal()
            group.stop()
            if group.recording:
                self.say(f"The recording {group.recording} is closed.")
            group.forget_outputs()
            self.error, self.failure = None, group.failure or ""
            self.had_problems = self.had_problems or group.has_problems
            self._state = State.FAILED if self.failure else state
