"""The window's present source: it is opened with its own set-up, and changes to it are kept under its name."""

import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drivers.c37118.address import is_remote
from pmu_app.engine.lead_in import Findings
from pmu_app.engine.points import Pace, make_points
from pmu_app.engine.source import Source
from pmu_app.engine.sources import full_settings
from pmu_app.jobs.controller import Opening, State
from pmu_app.jobs.replay_controller import ReplayController
from pmu_app.jobs.run import Request
from pmu_app.jobs.run_group import patiently
from pmu_app.outputs.c37118.sockets import split_address
from pmu_app.results.changes import describe_changes
from pmu_app.settings.files import SettingsFile, load_settings, save_settings, with_paths_from
from pmu_app.settings.model import Settings, WindowSettings, check_estimator
from pmu_app.settings.point_changes import keep_for_points, values_for_point
from pmu_app.settings.remembered import histories_path
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import source_name


class Monitor:
    def __init__(self, setups: Setups) -> None:
        self.setups = setups
        self.controller = ReplayController(histories=histories_path() if setups.remembered.path else None)
        self.name = ""
        """The source that runs, or that Start would open."""
        self.opening = ""
        """The source that was last asked for."""
        self.refused: Callable[[str, Exception], None] = lambda text, error: None
        """Called with a source that could not be opened."""
        self.opened: Callable[[], None] = lambda: None
        self.changes_all_points = False
        """If not, a change of the alarms or the nominal voltage is for the point on show alone."""
        self._text = ""
        self._speed, self._loop = 1.0, False

    @property
    def settings(self) -> Settings:
        """Those in force now. A recording's may change while it plays."""
        run = self.controller.run
        if run and not run.source.point:
            return run.pipeline.settings
        common = self.setups.settings_for(self.name)
        if not run:
            return common
        # A point's own folder and station follow from these.
        return run.pipeline.settings.model_copy(update={"history": common.history, "stream": common.stream})

    @property
    def is_streaming(self) -> bool:
        """While stopped, whether it will be."""
        group = self.controller.running
        return bool(group.server) if group else self.controller.switches.streams(self.settings)

    def settings_for(self, text: str) -> Settings:
        """What this source would start with."""
        return full_settings(text, self.setups.settings_for(source_name(text)))

    def sources_with(self, text: str, changes: dict[str, Any], pace: Pace, cancel: threading.Event) -> list[Source]:
        """One for each point. A further source runs with its own set-up."""
        settings = self.setups.settings_for(source_name(text)).merged(changes)
        return make_points(text, settings, pace, lambda it: self.setups.settings_for(source_name(str(it))), (), cancel)

    def prepare(self, text: str, given: Settings, request: Request, speed: float = 1.0, loop: bool = False) -> None:
        """Takes what the command line gave. It holds for this source, and is not remembered."""
        self.name, self._text, self._speed, self._loop = source_name(text), text, speed, loop
        self.setups.give(self.name, given.given())
        self.controller.switches = request

    def open(self, text: str, changes: dict[str, Any] | None = None, sources: list[Source] | None = None) -> None:
        """The changes are kept only if the source opens with them. `sources` saves making them again."""
        name, values, controller = source_name(text), _lasting(changes or {}), self.controller
        is_same, settings = name == self.name, self.setups.settings_for(name).merged(values)
        if is_same and (players := controller.players):
            self._speed, self._loop = players[0].speed, players[0].loop
        pace = Pace(self._speed, self._loop) if is_same else Pace()

        def make_sources() -> list[Source]:
            owner = controller.owner
            return sources or patiently(lambda: self.sources_with(text, values, pace, owner.cancel), settings, owner)

        def started() -> None:
            self.name, self._text, (self._speed, self._loop) = name, text, pace
            self.setups.change(name, values)
            self.setups.remembered.keep_recent("recent", name)
            self.opened()

        def reconnect() -> None:
            controller.stop()
            controller.open(opening)

        self.opening = text
        opening = Opening(make_sources, None if is_same else Request(), started, lambda it: self.refused(text, it))
        # Another PMU is checked by connecting to it, and many take only one client.
        if controller.holds(filter(is_remote, [text, *settings.together])):
            controller.confirm("Connecting again", reconnect, resumes=is_same)
        else:
            controller.open(opening)

    def play(self, source: Source, seconds: float, findings: Findings | None) -> None:
        """A record as the viewer has it, from a place in it."""
        self.name, self._text, self.opening = source_name(source.text), source.text, source.text
        self.setups.give(self.name, source.settings.given())
        self.controller.play(source, seconds, findings, self.opened)

    def start_or_stop(self) -> None:
        if self.controller.state in (State.RUNNING, State.OPENING):
            self.controller.confirm("Stopping", self.controller.stop, resumes=True)
        elif self._text:
            self.open(self._text)

    def toggle_streaming(self) -> None:
        self.controller.serve_on(None if self.is_streaming else self.settings.stream.address)

    def change_settings(self, values: dict[str, Any]) -> None:
        """Raises InputError, and changes nothing, if they cannot work."""
        if "tuning" in values:
            values = {"estimator": self.settings.estimator} | values
        values = _lasting(values)
        settings, controller = self.settings.merged(values), self.controller
        check_estimator(settings)
        addresses = {key: text for key, text in values.get("stream", {}).items() if key in ("address", "udp") and text}
        for address in addresses.values():
            split_address(address)
        runs = [each.run for each in controller.points]
        meant = [run for run in runs if self.changes_all_points or run is controller.run]
        own = {run: values_for_point(values, run.source.name, run in meant) for run in runs}
        wanted = {run: run.pipeline.settings.merged(own[run]) for run in runs if own[run] or len(runs) == 1}
        for run, each in wanted.items():
            run.pipeline.measurement.check(each)
        for run, each in wanted.items() if controller.running else ():
            run.standing.follow(each)
        if changes := describe_changes(self.settings, settings):
            is_of_one = len(meant) < len(runs) and values != values_for_point(values, "", False)
            controller.say(f"{meant[0].source.name}: {changes}" if is_of_one else changes)
        if len(runs) > 1:
            points = [(run.source.text, run.source.point.own_name, run in meant) for run in runs if run.source.point]
            keep_for_points(self.setups, self.name, values, points)
        else:
            self.setups.change(self.name, values)
        if "address" in addresses and (switches := controller.switches).serve:
            controller.switches = dataclasses.replace(switches, serve=addresses["address"])
        for run, each in wanted.items():
            run.pipeline.reconfigure(each)
            run.source.change_settings(own[run])

    def load_settings(self, path: Path) -> None:
        """They replace the set-up of the source that they were saved for, or else of the present one."""
        file = load_settings(path)
        text = file.window.source or self._text
        self.open(text, self.settings_for(text).changes_to(file.for_source(text).settings()))

    def save_settings(self, path: Path, looks: WindowSettings) -> None:
        window = looks.model_dump(mode="json", include={"theme", "span_s", "sound"}) | {"source": self.name}
        settings = self.setups.settings_for(self.name) if len(self.controller.points) > 1 else self.settings
        save_settings(SettingsFile().merged(_lasting(settings.given()) | {"window": window}), path)


def _lasting(values: dict[str, Any]) -> dict[str, Any]:
    """Paths are remembered so that they hold from any working folder."""
    return with_paths_from(Path.cwd(), values)
