"""The window's present source: it is opened with its own set-up, and changes to it are kept under its name."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pmu_app.engine.lead_in import Findings
from pmu_app.engine.source import Source
from pmu_app.engine.sources import full_settings, make_source
from pmu_app.jobs.controller import Opening, State
from pmu_app.jobs.replay_controller import ReplayController
from pmu_app.jobs.run import Request
from pmu_app.outputs.c37118.sockets import split_address
from pmu_app.results.changes import describe_changes
from pmu_app.settings.files import SettingsFile, load_settings, save_settings, with_paths_from
from pmu_app.settings.model import Settings, WindowSettings, check_estimator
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
        self._text = ""
        self._speed, self._loop = 1.0, False

    @property
    def settings(self) -> Settings:
        """Those in force now. A recording's may change while it plays."""
        run = self.controller.run
        return run.pipeline.settings if run else self.setups.settings_for(self.name)

    @property
    def is_streaming(self) -> bool:
        """While stopped, whether it will be."""
        run = self.controller.running
        return bool(run.server) if run else self.controller.switches.streams(self.settings)

    def settings_for(self, text: str) -> Settings:
        """What this source would start with."""
        return full_settings(text, self.setups.settings_for(source_name(text)))

    def source_with(self, text: str, changes: dict[str, Any], speed: float = 1.0, loop: bool = False) -> Source:
        return make_source(text, self.setups.settings_for(source_name(text)).merged(changes), speed, loop)

    def prepare(self, text: str, given: Settings, request: Request, speed: float = 1.0, loop: bool = False) -> None:
        """Takes what the command line gave. It holds for this source, and is not remembered."""
        self.name, self._text, self._speed, self._loop = source_name(text), text, speed, loop
        self.setups.give(self.name, given.given())
        self.controller.switches = request

    def open(self, text: str, changes: dict[str, Any] | None = None, source: Source | None = None) -> None:
        """The changes are kept only if the source opens with them. `source` saves making it again."""
        name, values, run = source_name(text), _lasting(changes or {}), self.controller.run
        is_same = name == self.name
        if is_same and run and (player := run.source.player):
            self._speed, self._loop = player.speed, player.loop
        pace = (self._speed, self._loop) if is_same else (1.0, False)

        def started() -> None:
            self.name, self._text, (self._speed, self._loop) = name, text, pace
            self.setups.change(name, values)
            self.setups.remembered.keep_recent("recent", name)
            self.opened()

        self.opening = text
        self.controller.open(
            Opening(
                lambda: source or self.source_with(text, values, *pace),
                None if is_same else Request(),
                started,
                lambda error: self.refused(text, error),
            )
        )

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
        settings, run = self.settings.merged(values), self.controller.run
        check_estimator(settings)
        addresses = {key: text for key, text in values.get("stream", {}).items() if key in ("address", "udp") and text}
        for address in addresses.values():
            split_address(address)
        if run:
            run.pipeline.measurement.check(settings)
        if running := self.controller.running:
            running.standing.follow(settings)
        if changes := describe_changes(self.settings, settings):
            self.controller.say(changes)
        self.setups.change(self.name, values)
        if "address" in addresses and (switches := self.controller.switches).serve:
            self.controller.switches = dataclasses.replace(switches, serve=addresses["address"])
        if run:
            run.pipeline.reconfigure(settings)
            run.source.change_settings(values)

    def load_settings(self, path: Path) -> None:
        """They replace the set-up of the source that they were saved for, or else of the present one."""
        file = load_settings(path)
        text = file.window.source or self._text
        self.open(text, self.settings_for(text).changes_to(file.for_source(text).settings()))

    def save_settings(self, path: Path, looks: WindowSettings) -> None:
        window = looks.model_dump(mode="json", include={"theme", "span_s", "sound"}) | {"source": self.name}
        save_settings(SettingsFile().merged(_lasting(self.settings.given()) | {"window": window}), path)


def _lasting(values: dict[str, Any]) -> dict[str, Any]:
    """Paths are remembered so that they hold from any working folder."""
    return with_paths_from(Path.cwd(), values)
