"""Opens, runs and stops one source at a time, without blocking the window. It holds no widgets.

Nothing that runs is ended by surprise. A new source is checked, and opened if it can be, before the
old one is let go, and the user is asked before an output ends.
"""

import dataclasses
import enum
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pmu_app.engine.problems import describe_error
from pmu_app.engine.source import Source
from pmu_app.engine.warm_up import announcing_compilation
from pmu_app.jobs.background import Job
from pmu_app.jobs.run import Owner, Request, Run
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

    make_source: Callable[[], Source]
    request: Request | None = None
    started: Action = lambda: None
    failed: Callable[[Exception], None] = lambda error: None


class Controller:
    def __init__(self, buffer_span_s: float = DAY_S, histories: Path | None = None) -> None:
        """With `histories`, hardware gets a history there without being asked."""
        self.run: Run | None = None
        self.buffer: LiveBuffer | None = None
        self.comparison: Comparison | None = None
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
        self._owner = Owner(self.say, histories=histories)

    @property
    def state(self) -> State:
        return State.OPENING if self._step and self._state is not State.RUNNING else self._state

    @property
    def is_opening(self) -> bool:
        """Perhaps beside a source that still runs."""
        return self._step is not None

    @property
    def running(self) -> Run | None:
        return self.run if self._state is State.RUNNING else None

    @property
    def is_paused(self) -> bool:
        player = self.run.source.player if self.run else None
        return bool(player and player.paused)

    def open(self, opening: Opening) -> None:
        def check() -> Source:
            source = opening.make_source()
            source.check()
            return source

        def ask(source: Source) -> None:
            action = f"Opening {source.text}" if opening.request else "Starting again"
            self.confirm(action, lambda: self._launch(source, opening), resumes=not opening.request)

        self._begin(check, ask, opening.failed)

    def confirm(self, action: str, proceed: Action, resumes: bool = False, keeps_stream: bool = False) -> None:
        """Asks first, if `action` would end an output. With `resumes`, the switches stay on."""
        run = self.running
        if not run or not (ending := run.outputs_in_words(not keeps_stream)):
            proceed()
            return
        *others, last = ending
        question = f"{action} ends {', '.join(others) + ' and ' if others else ''}{last}."
        if resumes and run.recorder:
            question += " Record stays on, and will go on in a new folder."
        if resumes and run.server and not keeps_stream:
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
        if (run := self.running) and run.pipeline.finished.is_set():
            self._end(State.ENDED)
        elif run and run.recorder and run.recorder.is_closed:
            self.record_to(None)

    def record_to(self, folder: Path | None) -> None:
        if run := self.running:
            recorder = run.recorder
            run.stop_recording()
            if recorder:
                self.say(f"The recording {recorder.folder} is closed.")
        if run and folder:
            run.start_recording(folder)
        self.switches = dataclasses.replace(self.switches, record=folder)

    def serve_on(self, address: str | None) -> None:
        if run := self.running:
            run.stop_serving()
            if address is not None:
                run.start_serving(address)
        self.switches = dataclasses.replace(self.switches, serve=address, allows_udp=address is not None)

    def acknowledge(self) -> None:
        self._link_journal()
        self.journal.acknowledge()

    def say(self, text: str, is_warning: bool = False) -> None:
        self._messages.append(Message(text, is_warning))

    def take_messages(self) -> list[Message]:
        own = [self._messages.pop(0) for _ in range(len(self._messages))]
        return own + (self.run.pipeline.take_messages() if self.run else [])

    def readings(self) -> Readings:
        """Only a running source, or the last instant of a replay, has numbers to show."""
        if self.buffer and self.state in (State.RUNNING, State.ENDED):
            return self.buffer.latest.readings(expects_data=self.state is State.RUNNING and not self.is_paused)
        return Readings.none(self.state.value.lower(), self.buffer.info if self.buffer else None)

    def _begin(self, work: Callable[[], Any], then: Callable[[Any], None], failed: Callable[[Exception], None]) -> None:
        def announced() -> Any:
            with announcing_compilation(self.say):
                return work()

        self._abandon()
        self._step = (Job(announced), then, failed)

    def _abandon(self) -> None:
        """A device that is being opened must be free again before anything else is tried."""
        if self._step:
            job, self._step = self._step[0], None
            self._owner.cancel.set()
            job.wait()
            self._owner.cancel.clear()
            if isinstance(job.result, Run):
                job.result.pipeline.stop()

    def _tell(self, error: Exception) -> None:
        self.say(describe_error(error), is_warning=True)

    def _resumed(self) -> Request:
        return dataclasses.replace(self.switches, resumes=self.run is not None)

    def _link_journal(self) -> None:
        if (run := self.running) and run.standing.history:
            self.journal.keep_acknowledgements(run.standing.history.acknowledge)

    def _launch(self, source: Source, opening: Opening) -> None:
        old = self.running
        # The same device, port or folder cannot be held twice, so here the old run must go first.
        gives_way = old is not None and (not opening.request or shares_hardware(source.text, old.source.text))
        if gives_way:
            self._end(State.STOPPED)

        def started(run: Run) -> None:
            self._start(run, Journal() if opening.request else self.journal, opening.request)
            opening.started()

        def failed(error: Exception) -> None:
            if old and gives_way:
                again = old.source.replayed_from() if old.source.player else old.source
                self._begin(
                    lambda: Run(again, self._resumed(), None, self._owner),
                    lambda run: self._start(run, self.journal),
                    self._tell,
                )
            opening.failed(error)

        self._begin(lambda: Run(source, opening.request or self._resumed(), None, self._owner), started, failed)

    def _start(
        self, run: Run, journal: Journal, request: Request | None = None, buffer: LiveBuffer | None = None
    ) -> None:
        self._end(State.STOPPED)
        self._messages += self.run.pipeline.take_messages() if self.run else []
        wanted = self.comparison.wanted if self.comparison else ()
        player = run.source.player
        self.run, self.buffer, self.journal = run, buffer or LiveBuffer(run.info, self._buffer_span_s), journal
        self.switches = request or self.switches
        journal.begin_run(self.buffer, run.pipeline.output_problems)
        self.comparison = Comparison(run.info, player, run.pipeline.say)
        self.comparison.wanted = wanted
        run.pipeline.attach("window", self.buffer)
        run.pipeline.attach("comparison of estimators", self.comparison)
        run.pipeline.start()
        self._state, self.error, self.failure = State.RUNNING, None, ""

    def _end(self, state: State) -> None:
        if run := self.running:
            self._link_journal()
            run.pipeline.stop()
            if run.recorder:
                self.say(f"The recording {run.recorder.folder} is closed.")
            run.recorder = run.server = None
            self.error, self.failure = None, run.pipeline.failure or ""
            self.had_problems = self.had_problems or bool(self.failure or run.pipeline.output_problems)
            self._state = State.FAILED if self.failure else state
