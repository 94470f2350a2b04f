"""The banner. An alarm stays on it, even after its end, until it is acknowledged."""

import html
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QSizePolicy, QWidget

from drivers.errors import first_few
from pmu_app.gui import widgets
from pmu_app.gui.dialogs.fields import describe_problem, reworded
from pmu_app.gui.theme import BANNERS
from pmu_app.jobs.controller import Controller, State
from pmu_app.results.bursts import Burst, group_bursts
from pmu_app.results.formatting import event_name, start_of
from pmu_app.results.journal import Entry

_MOST_LINES, _MOST_ALIKE = 3, 3
_CALM = ("good", "settling", "starting", "stopped", "opening")


class AlarmBanner(QWidget):
    def __init__(self, controller: Controller, acknowledge: Callable[[], None]) -> None:
        super().__init__()
        self._controller = controller
        self.has_sound = False
        self.level, self._shown = "", ("", 0)
        self.text = widgets.label(wraps=True, scale=1.15, bold=True)
        self.text.setContentsMargins(10, 3, 10, 3)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.acknowledge_button = widgets.button("Acknowledge", acknowledge)
        widgets.put_inside(self, widgets.row((self.text, 1), self.acknowledge_button))

    def show_state(self, entries: list[Entry]) -> None:
        journal = self._controller.journal
        was_waiting = journal.awaits_acknowledgement
        if journal.mark_seen(entries) and self.has_sound and not (was_waiting and len(_newest_burst(entries)) > 1):
            QApplication.beep()
        self.acknowledge_button.setEnabled(journal.awaits_acknowledgement)
        level, text = self._judge(entries)
        if level != self.level:
            self.level, calm = level, QApplication.palette()
            background, foreground = BANNERS.get(level, (calm.base().color().name(), calm.text().color().name()))
            self.text.setStyleSheet(f"QLabel {{ background: {background}; color: {foreground}; }}")
        if (text, self.text.width()) != self._shown:
            self._shown = (text, self.text.width())
            self._fit(text)

    def _fit(self, text: str) -> None:
        """It takes a second and a third line where it must. What even they cannot hold is in the tooltip."""
        metrics, width = self.text.fontMetrics(), max(self.text.contentsRect().width(), 100)
        self.text.setText(metrics.elidedText(text, Qt.TextElideMode.ElideRight, int((_MOST_LINES - 0.3) * width)))
        self.text.setToolTip(f"<p>{html.escape(text)}</p>")
        lines = metrics.boundingRect(0, 0, width, 1, Qt.TextFlag.TextWordWrap, self.text.text())
        self.text.setFixedHeight(max(lines.height(), metrics.height()) + 8)

    def _judge(self, entries: list[Entry]) -> tuple[str, str]:
        controller, journal = self._controller, self._controller.journal
        if controller.state is State.FAILED:
            error = controller.error
            return "alarm", f"FAILED: {describe_problem(error) if error else reworded(controller.failure)}"
        if not controller.buffer:
            return "calm", "Opening the source…" if controller.is_opening else "No source. Choose one with Source…"
        buffers, is_running = [each.buffer for each in controller.points], controller.state is State.RUNNING
        states = [controller.readings(place).state for place in range(len(buffers))]
        prefix = ("Paused. " if controller.is_paused else "") if is_running else f"{controller.state.value}. "

        def at(are_meant: Iterable[object]) -> str:
            names = [each.name for each, is_meant in zip(buffers, are_meant, strict=True) if is_meant and each.name]
            return f" at {first_few(names, 4)}" * bool(names)

        silent = [state == "no data" for state in states]
        if all(silent):
            return "alarm", "ALARM: no data is arriving"
        if active := [
            *[f"no data is arriving{at(silent)}"] * any(silent),
            *journal.waiting_problems,
            *self._describe_active([entry for entry in entries if entry.is_active]),
        ]:
            return "alarm", f"{prefix}ALARM: {';  '.join(active)}{_count_of_burst(entries)}"
        if waiting := [entry for entry in entries if not journal.is_acknowledged(entry)]:
            burst = group_bursts(waiting)[-1]
            more = f", and {earlier} earlier" if (earlier := len(waiting) - len(burst.entries)) else ""
            return "latched", f"{prefix}Not acknowledged: {self._describe(burst)}{more}"
        warnings = [update.warnings if (update := each.latest.update) else () for each in buffers]
        if is_running and any(warnings):
            return "warning", f"Warning{at(warnings)}: {', '.join(dict.fromkeys(itertools.chain(*warnings)))}"
        if "disturbed" in states:
            where = at(state == "disturbed" for state in states)
            return (
                "warning",
                f"{prefix}Disturbed{where}: the readings may be off by more than 1 %, or 0.1 % in frequency",
            )
        # Samples that are truly lost raise an alarm of their own.
        bad = [
            state * (state not in _CALM and not ("gap" in state and each.info.laps))
            for state, each in zip(states, buffers, strict=True)
        ]
        if any(bad):
            return "warning", f"{prefix}No valid measurement{at(bad)}: {', '.join(filter(None, dict.fromkeys(bad)))}"
        return "calm", f"{prefix}No alarm"

    def _describe_active(self, entries: list[Entry]) -> Iterator[str]:
        """What has struck many points is said once."""
        for entry in entries:
            alike = [each for each in entries if each.event.kind == entry.event.kind]
            if len(alike) <= _MOST_ALIKE:
                yield self._controller.journal.describe(entry, True)
            elif entry is alike[0]:
                yield f"{event_name(entry.event)} at {first_few([each.point for each in alike], _MOST_ALIKE)}"

    def _describe(self, burst: Burst) -> str:
        main = self._controller.journal.describe(burst.main, is_brief=True)
        count = len(burst.entries)
        return main if count == 1 else f"{main}, in a burst of {count} events ({burst.describe_kinds()})"


def _newest_burst(entries: list[Entry]) -> Sequence[Entry]:
    return group_bursts(entries)[-1].entries if entries else []


def _count_of_burst(entries: list[Entry]) -> str:
    """For an alarm that follows others, which have ended."""
    burst = _newest_burst(entries)
    goes_on = {entry.is_active for entry in burst} == {True, False}
    return f"  ({len(burst)} events since {start_of(burst[0].event)})" if goes_on else ""
