"""The outputs that a source's set-up names: its history and its servers. They follow the settings during a run."""

import dataclasses
import hashlib
import re
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError
from pmu_app.engine.pipeline import Pipeline
from pmu_app.outputs.disk.budget import Budget
from pmu_app.outputs.disk.storage import Storage
from pmu_app.settings.model import Settings
from pmu_app.settings.servers import SERVER_KEYS
from pmu_app.settings.source_names import source_name

if TYPE_CHECKING:
    from pmu_app.outputs.history.writer import HistoryWriter
    from pmu_app.outputs.servers.sender import Sender

# A history that nobody asked for must not fill the disk.
_UNASKED_MEGABYTES = 2000


class StandingOutputs:
    def __init__(self, pipeline: Pipeline, storage: Storage, histories: Path | None) -> None:
        self._pipeline, self._storage, self._histories = pipeline, storage, histories
        self.history: HistoryWriter | None = None
        self.senders: dict[str, Sender] = {}
        self._followed: dict[str, object] = {}
        self._is_history_asked = False

    def follow(self, settings: Settings) -> None:
        """Raises InputError if one of them cannot work."""
        for key in ("history", *SERVER_KEYS):
            if self._followed.get(key) != (wanted := (getattr(settings, key), settings.stream.station)):
                self._keep_history(settings) if key == "history" else self._send_to(key, settings)
                self._followed[key] = wanted

    def in_words(self) -> list[str]:
        """Of those that were asked for."""
        words = [f"the history in {self.history.folder.name}"] if self.history and self._is_history_asked else []
        return words + [f"the sending to {sender.title}" for sender in self.senders.values()]

    def states(self) -> list[str]:
        return [*([self.history.state] if self.history else []), *(sender.state for sender in self.senders.values())]

    def _send_to(self, key: str, settings: Settings) -> None:
        server, pipeline = getattr(settings, key), self._pipeline
        if not server.url:
            if key in self.senders:
                pipeline.detach(self.senders.pop(key))
            return
        from pmu_app.outputs.servers.links import make_link
        from pmu_app.outputs.servers.sender import Sender

        link = make_link(key, settings, pipeline.info)
        if key in self.senders:
            self.senders[key].redirect(link, server)
        else:
            self.senders[key] = Sender(link, server, pipeline.info, pipeline)
            self._give_outbox(key)
            pipeline.measurement.clock.date_by_host()
            pipeline.attach(f"sending to {link.policy.title}", self.senders[key])
        pipeline.say(f"Sending to {link.policy.title} at {server.shown_url}")

    def _give_outbox(self, key: str) -> None:
        from pmu_app.outputs.servers.outbox import Outbox

        self.senders[key].keep_in(Outbox(self.history.folder, key, self._storage) if self.history else None)

    def _keep_history(self, settings: Settings) -> None:
        pipeline, asked = self._pipeline, settings.history.folder
        folder = Path(asked).expanduser() if asked else self._unasked_folder(settings)
        if folder and self.history and folder.resolve() == self.history.folder.resolve():
            return
        writer, storage = None, self._storage
        if folder:
            from pmu_app.outputs.history.writer import HistoryWriter

            storage = dataclasses.replace(storage, is_patient=storage.is_patient and bool(asked))
            if not asked and not settings.recording.max_megabytes:
                storage = dataclasses.replace(
                    storage,
                    budget=Budget(
                        _UNASKED_MEGABYTES / (point.of_so_many if (point := pipeline.source.point) else 1), pipeline
                    ),
                )
            try:
                writer = HistoryWriter(folder, source_name(pipeline.source.text), pipeline.measurement, storage)
            except InputError as error:
                if asked:
                    raise
                pipeline.say(f"No history is kept. {error}", True)
        if self.history:
            pipeline.detach(self.history)
        self.history, self._is_history_asked = writer, bool(asked)
        for key in self.senders:
            self._give_outbox(key)
        if writer:
            pipeline.attach("history", writer, is_stored=True)
            if writer.is_open:
                pipeline.say(f"Keeping a history in {writer.folder}.")

    def _unasked_folder(self, settings: Settings) -> Path | None:
        """Numbers in other units or at another scale get another history."""
        info, name = self._pipeline.info, source_name(self._pipeline.source.text)
        if not (self._histories and info.is_hardware and settings.history.for_hardware):
            return None
        traits: tuple[object, ...] = (
            name,
            info.line_to_line,
            info.unit,
            settings.scale,
            settings.current_scale,
            settings.channels,
        )
        if point := self._pipeline.source.name:
            name, traits = f"{point} {name}", (*traits, point, info.reference)
        words = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60]
        return self._histories / f"{words}-{hashlib.sha256(ascii(traits).encode()).hexdigest()[:6]}"
