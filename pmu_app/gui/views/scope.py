"""The oscilloscope."""

import math
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QLineEdit, QWidget

from drivers.errors import InputError
from pmu_app.gui import plots, widgets
from pmu_app.gui.dialogs.forms import parse_number
from pmu_app.gui.flow_layout import flow
from pmu_app.gui.views.view import Choices, Scene, Table, View
from pmu_app.gui.views.waveform import WavePlots
from pmu_app.results import formatting
from pmu_app.results.charts.ticks import clock_label
from pmu_app.results.scope import BEFORE_SHARE, Scope, Sweep, strongest_channel

_DIVISIONS = 10
TIMEBASES = {f"{ms:g} ms/div": ms * _DIVISIONS / 1e3 for ms in (0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)}
_TRIGGERS = {"Rising edge": "rising", "Falling edge": "falling", "Any event": "event"}


class ScopeView(View):
    """With the trends' cursors on, it shows the samples around the one that was moved last."""

    every_s = 0.1

    def __init__(self, scene: Scene, choices: Choices | None = None, has_controls: bool = True) -> None:
        super().__init__(scene, choices)
        self.scope, self.waveform, self.is_single = Scope(scene.buffer), WavePlots(scene, self.choices), False
        self._names = [name for name, _ in scene.phases + scene.currents]
        self.state, self.readout = widgets.label(wraps=True), widgets.label(wraps=True)
        self._drawn: tuple[object, ...] = ()
        self.cursors: list[float] | None = None
        """In seconds from the trigger."""
        self._lines = [[plots.add_line(plot, scene.theme.text, True) for plot in self.waveform.plots] for _ in range(2)]
        for place, lines in enumerate(self._lines):
            for line in lines:
                line.sigDragged.connect(lambda line, place=place: self._move_cursor(place, line.value() / 1e3))
        for plot in self.waveform.plots:
            (zero := plots.add_line(plot, scene.theme.dim, False)).setAngle(90)
            zero.setValue(0)
            zero.setVisible(has_controls)
        controls = self._controls()
        widgets.put_inside(
            self, widgets.column(controls, self.state, (self.waveform, 1), self.readout, margin=2, spacing=2)
        )
        controls.setVisible(has_controls)
        self.state.setVisible(has_controls)
        self.readout.hide()

    @property
    def must_watch(self) -> bool:
        return self.is_single and self.scope.is_armed

    def run(self, is_single: bool) -> None:
        self.is_single = is_single
        self.run_button.setChecked(not is_single)
        self.single_button.setChecked(is_single)
        self.scope.arm()

    def refresh(self) -> None:
        scene, options = self.scene, self.choices.options.scope
        channel = (
            self._names.index(options.channel) if options.channel in self._names else strongest_channel(scene.buffer)
        )
        if (cursor := scene.window.cursor_s) is not None:
            wave = scene.buffer.wave_around(cursor + (0.5 - BEFORE_SHARE) * options.width_s, options.width_s)
            sweep, title = Sweep(wave, cursor, False), f"From cursor {scene.window.active + 1} of the trends (ms)"
            state = "" if len(wave.times) else "No samples are kept for this time."
        else:
            if self.is_single or not (scene.is_frozen and self.scope.sweep):
                self.scope.acquire(options, channel, self.is_single)
            sweep, title = self.scope.sweep or Sweep(scene.buffer.wave(0, 0), 0, False), "From the trigger (ms)"
            state = self._describe(sweep, self._names[channel])
        is_blank = scene.lacks_samples and not self.is_single and not sweep.event
        self.state.setText("No samples are arriving." if is_blank else state)
        self.single_button.setChecked(self.must_watch)
        if (
            drawn := (sweep.zero_s, len(sweep.wave.times), self.choices.options, is_blank, *(self.cursors or ()))
        ) != self._drawn:
            self._drawn, wave = drawn, scene.buffer.wave(0, 0) if is_blank else sweep.wave
            self.waveform.draw(wave._replace(times=wave.times - sweep.zero_s), 1e3, options.hidden)
            self.waveform.show_times(
                -1e3 * BEFORE_SHARE * options.width_s, 1e3 * (1 - BEFORE_SHARE) * options.width_s, title
            )
            for plot in self.waveform.plots:
                division = 1e3 * options.width_s / _DIVISIONS
                plot.getAxis("bottom").setTickSpacing(division * (1 if plot.width() > 500 else 2), division)
            self._show_cursors()

    def table(self) -> Table:
        return self.waveform.table()

    def _controls(self) -> QWidget:
        scene, options = self.scene, self.choices.options.scope
        self.timebase = widgets.choice(TIMEBASES, options.width_s, self._set_width)
        self.trigger = widgets.choice(_TRIGGERS, options.trigger, lambda kind: self._set_trigger(trigger=kind))
        names = {"of the strongest": ""} | {f"of {name}": name for name in self._names}
        self.source = widgets.choice(names, options.channel, lambda name: self._set_trigger(channel=name))
        self.level = QLineEdit(f"{options.level:g}")
        self.level.setFixedWidth(60)
        self.level.setToolTip("The level of the edge, in the channel's unit without a prefix")
        self.level.editingFinished.connect(self._set_level)
        self._of_edge = widgets.row(self.source, widgets.label("at"), self.level)
        self._of_edge.setEnabled(options.trigger != "event")
        self.run_button, self.single_button = (
            widgets.button("Run", lambda: self.run(False)),
            widgets.button("Single", lambda: self.run(True)),
        )
        for button in (self.run_button, self.single_button):
            button.setCheckable(True)
            button.setMaximumWidth(64)
            button.setStyleSheet(f"QPushButton:checked {{ background: {scene.theme.accent}; color: white; }}")
        self.run_button.setChecked(True)
        self.channels = {}
        for name, colour in scene.phases + scene.currents:
            box = self.channels[name] = widgets.switch(name, name not in options.hidden, lambda _: self._set_channels())
            box.setStyleSheet(f"QCheckBox {{ color: {colour}; font-weight: bold; }}")
        self.cursor_switch = widgets.switch("Cursors", False, self._set_cursors)
        buttons = widgets.row(self.run_button, self.single_button)
        return flow(buttons, self.timebase, self.trigger, self._of_edge, *self.channels.values(), self.cursor_switch)

    def _change(self, **values: Any) -> None:
        self.choices.change(scope=self.choices.options.scope.model_copy(update=values))

    def _set_width(self, width_s: float) -> None:
        self._change(width_s=width_s)
        self.scope.resize(width_s)
        self._set_cursors(bool(self.cursors))

    def _set_trigger(self, **values: Any) -> None:
        self._change(**values)
        self._of_edge.setEnabled(self.choices.options.scope.trigger != "event")
        if self.scope.is_armed:
            self.scope.arm()

    def _set_level(self) -> None:
        try:
            if (
                math.isfinite(level := parse_number("Level", self.level.text()))
                and level != self.choices.options.scope.level
            ):
                self._set_trigger(level=level)
        except InputError:
            pass
        self.level.setText(f"{self.choices.options.scope.level:g}")

    def _set_channels(self) -> None:
        self._change(hidden=tuple(name for name, box in self.channels.items() if not box.isChecked()))

    def _set_cursors(self, is_on: bool) -> None:
        width = self.choices.options.scope.width_s
        self.cursors = [0.1 * width, 0.5 * width] if is_on else None

    def _move_cursor(self, place: int, time: float) -> None:
        if self.cursors:
            self.cursors[place] = time

    def _describe(self, sweep: Sweep, channel: str) -> str:
        options, offset = self.choices.options.scope, self.scene.buffer.utc_offset_s
        awaited = (
            "an event" if options.trigger == "event" else f"a {options.trigger} edge of {channel} at {options.level:g}"
        )
        when = f"{sweep.zero_s:.4f} s" if offset is None else f"{clock_label(sweep.zero_s + offset, 4)} UTC"
        cause = f"{formatting.event_name(sweep.event)} {sweep.event.phases}".strip() if sweep.event else awaited
        if not self.scope.is_armed:
            return f"Caught: {cause}, at {when}. Press Single or Run to go on."
        if self.is_single or options.trigger == "event":
            return f"Waiting for {awaited}." + f" Shown: {cause}, at {when}." * bool(sweep.event)
        if self.scene.is_frozen or not self.scene.is_live:
            return f"Held at {when}."
        return f"Running on {awaited}." if sweep.is_triggered else f"Running free, for want of {awaited}."

    def _show_cursors(self) -> None:
        for place, lines in enumerate(self._lines):
            for line in lines:
                line.setVisible(bool(self.cursors))
                line.setValue(1e3 * self.cursors[place] if self.cursors else 0)
        self.readout.setVisible(bool(self.cursors))
        if not self.cursors:
            return
        wave, lines, hidden = self.waveform.wave, [], self.choices.options.scope.hidden
        for number, time in enumerate(self.cursors, 1):
            cells = [f"Cursor {number}: {1e3 * time:.3f} ms"]
            for name, channel, values in zip(self._names, self.scene.buffer.info.measured, wave.values.T, strict=True):
                value = float(np.interp(time, wave.times, values, math.nan, math.nan)) if len(values) else math.nan
                size = float(np.fmax.reduce(np.abs(values), initial=0))
                cells += [f"{name} {formatting.amount(value, channel.unit, size)}"] * (name not in hidden)
            lines.append("   ".join(cells))
        apart = abs(self.cursors[1] - self.cursors[0])
        self.readout.setText(
            "\n".join(lines) + f"   Δt {1e3 * apart:.3f} ms" + (f", {1 / apart:.5g} Hz" if apart else "")
        )
