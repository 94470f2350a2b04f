"""A history in a window of its own."""

from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError
from pmu_app.gui import widgets
from pmu_app.gui.base_window import BaseWindow
from pmu_app.gui.history.history_view import HistoryView
from pmu_app.gui.menus import Command, Entry, Menus, Recent
from pmu_app.gui.theme import THEMES
from pmu_app.gui.viewer.viewport import MOVES, Viewport
from pmu_app.settings.model import WindowSettings
from pmu_app.settings.setups import Setups
from pmu_app.settings.source_names import point_histories, source_name

_POLL_MS = 200
_GUIDE = {
    "Trends": "Each line is the mean, and its band reaches from the lowest value to the highest. Flagged values are "
    "left out. Grey is time without samples. Times are UTC.",
    "Moving": "The wheel zooms, and dragging pans. At the right end, the view follows what is being written.",
    "Events": "The list has those in sight. A click shows the waveform, and a double click opens it in the viewer.",
    "Report and exports": "They cover the stretch in sight.",
}


class HistoryWindow(BaseWindow):
    def __init__(self, folder: Path, setups: Setups, looks: WindowSettings, at_s: float | None = None) -> None:
        """`at_s` counts from the history's start."""
        self.view = view = HistoryView(folder, THEMES[looks.theme])
        length = view.timeline.end_s - view.timeline.start_s
        if at_s is not None and at_s > length:
            raise InputError(f"--at {at_s:g} is outside the history's 0 to {length:.0f} s.")
        super().__init__(setups, looks)
        self.failure, self._beside = "", point_histories(folder.absolute().parent)
        self.setCentralWidget(widgets.column(self.messages.notice, (view, 1), margin=4))
        self.menus = Menus(self, self._commands(), (), self.attempt)
        self.menus.toolbar.hide()
        self.setWindowTitle(f"{folder.resolve().name} - PMU history")
        self.show_theme(looks.theme)
        self.fit_screen()
        if at_s is not None:
            view.go_to(view.timeline.start_s + at_s)
        setups.remembered.keep_recent("recent_records", source_name(str(folder)))
        self.timer.start(_POLL_MS)
        self.refresh(in_full=True)

    def refresh(self, in_full: bool = False) -> None:
        self.view.refresh(self.theme, in_full)
        self.messages.show_notice(self.failure)

    def fail(self, reason: str) -> None:
        self.timer.stop()
        self.failure = reason
        self.view.hide()
        self.messages.show_notice(reason)

    def _commands(self) -> dict[str, list[Entry]]:
        view = self.view

        def move(name: str, keys: str, action: Callable[[Viewport], object]) -> Command:
            def run() -> None:
                action(view.viewport)
                view.redraw()

            return Command(name, keys, run)

        return {
            "&File": [
                *self._open_commands(),
                Recent("Histories beside this one", lambda: [*map(str, self._beside)], self.open_file),
                Command("Save report…", "Ctrl+S", view.save_report),
                Command("Export trends…", "Ctrl+E", view.export_trends),
                Command("Export events…", "", view.export_events),
                *self._close_commands(),
            ],
            "&View": [
                move("Whole history", "Home", Viewport.show_whole),
                *(move(*each) for each in MOVES),
                Command("Zoom to the cursor", "Z", lambda: view.go_to(view.viewport.cursor)),
                self._theme_command(),
            ],
            "&Help": self._help_commands(_GUIDE),
        }
