"""A controller that can also move about in a stored signal, whose events it finds ahead of the replay."""

import dataclasses
from pathlib import Path

from pmu_app.engine.lead_in import Findings, LeadIn
from pmu_app.engine.source import Source
from pmu_app.jobs.controller import Action, Controller, Opening, State
from pmu_app.jobs.run import Request
from pmu_app.jobs.run_group import RunGroup
from pmu_app.jobs.survey import Survey
from pmu_app.measurement.update import Message
from pmu_app.outputs.c37118.server import Server
from pmu_app.results.formatting import Units
from pmu_app.results.journal import Journal
from pmu_app.results.live_buffer import LiveBuffer

_MOST_HEARD = 1000
# A seek measures so much before its place at most, for the trends. While paused, it needs the second for any reading.
_LONGEST_SHOWN_S, _FIRST_READING_S = 60.0, 0.2


class ReplayController(Controller):
    def __init__(self, histories: Path | None = None) -> None:
        super().__init__(histories=histories)
        self.survey: Survey | None = None
        self.target_s: float | None = None
        """Where a seek that is under way will land."""
        self.span_s = 0.0
        """How much of the time before its place a seek is to show."""
        self._heard: set[Message] = set()
        self._lead_in: LeadIn | None = None
        self._kept_server: Server | None = None

    def open(self, opening: Opening) -> None:
        self._close_kept_server()
        super().open(opening)

    def seek(self, seconds: float) -> None:
        """The stream keeps its clients. A recording goes on in a new folder. Several points cannot seek."""
        if (run := self.run) and len(self.points) == 1:
            self.confirm(
                "Going to another place", lambda: self.play(run.source, seconds), resumes=True, keeps_stream=True
            )

    def play(
        self, source: Source, seconds: float, findings: Findings | None = None, then: Action = lambda: None
    ) -> None:
        """A new run from there, whose events are those of a run from the start."""
        if not (player := source.player):
            return
        info = player.signal.info
        seconds = max(seconds, info.first_index / info.sample_rate + _FIRST_READING_S * player.paused)
        source = source.replayed_from(min(round(seconds * info.sample_rate), (info.sample_count or 1) - 1))
        # What the viewer brings may have other channels, which need another layout of the stream.
        if (group := self.running) and group.server and not findings:
            self._kept_server, group.server.outlasts_its_run = group.server, True
        self._abandon()
        self._end(State.STOPPED)
        self._messages += self.group.take_messages() if self.group else []
        lead_in = LeadIn(
            self._surveyed(source, findings).findings,
            {*self._heard, *self._messages},
            min(self.span_s, _LONGEST_SHOWN_S),
            LiveBuffer,
        )
        request = self._resumed()
        if self._kept_server:
            request = dataclasses.replace(request, serve=None, allows_udp=False)

        def started(group: RunGroup) -> None:
            journal, server, self._kept_server = Journal(), self._kept_server, None
            journal.recall(lead_in.earlier, Units.of(group.first.info))
            if server:
                group.first.adopt(server)
            self.target_s = None
            assert isinstance(lead_in.display, LiveBuffer)
            Controller._start(self, group, journal, buffer=lead_in.display)
            then()

        def failed(error: Exception) -> None:
            self.target_s = None
            self._close_kept_server()
            self._tell(error)

        self._begin(lambda: RunGroup([source], request, lead_in), started, failed)
        self._lead_in, self.target_s = lead_in, seconds

    def stop(self) -> None:
        super().stop()
        self._close_kept_server()

    def close(self) -> None:
        super().close()
        self._drop_survey()

    def poll(self) -> None:
        super().poll()
        if self.running and self.survey:
            self._surveyed(self.running.first.source)

    def take_messages(self) -> list[Message]:
        messages = super().take_messages()
        self._heard.update(messages[: _MOST_HEARD - len(self._heard)])
        return messages

    def _abandon(self) -> None:
        if self._lead_in:
            self._lead_in.cancel.set()
        self._lead_in = self.target_s = None
        super()._abandon()

    def _start(
        self, group: RunGroup, journal: Journal, request: Request | None = None, buffer: LiveBuffer | None = None
    ) -> None:
        self._drop_survey()
        self._heard.clear()
        super()._start(group, journal, request, buffer)
        if not group.is_several and (player := group.first.source.player) and player.signal.info.sample_count:
            self._surveyed(group.first.source)

    def _close_kept_server(self) -> None:
        if server := self._kept_server:
            self._kept_server, server.outlasts_its_run = None, False
            server.close()

    def _surveyed(self, source: Source, findings: Findings | None = None) -> Survey:
        """Other settings give other events."""
        if findings or not self.survey or self.survey.settings is not source.settings:
            self._drop_survey()
            self.survey = Survey(source, findings)
        return self.survey

    def _drop_survey(self) -> None:
        if self.survey:
            self.survey.cancel()
            self.survey = None
