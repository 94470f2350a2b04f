"""Panels, layouts, ranges, the scope and the spectrum, by clicks and keys."""

import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QApplication

from pmu_app.engine import warm_up
from pmu_app.jobs.controller import State
from pmu_app.settings.remembered import remembered_path
from tests.support.common import read_rows
from tests.support.user import LEFT

DATED = """start_utc = 2026-03-01T23:59:58Z
duration = 3
frequency = 50.1
load = [{ current = 10, lag = 30 }]
harmonic = [{ order = 5, level_pu = 0.03 }]
sag = [{ start = 1.5, duration = 0.2, level_pu = 0.5 }]
"""


def play(user, scenario):
    Path("s.toml").write_text(scenario)
    user.open("sim:s.toml")
    user.pick(user.window.replay_bar.speed, "50×")
    user.wait(lambda: user.window.controller.state is State.ENDED)
    user.settle()


def in_sight(user):
    user.window.refresh(in_full=True)
    return {name for name, panel in user.window.workspace.panels.items() if panel.is_in_sight}


def test_the_first_screen_is_simple_and_its_plots_have_over_half_of_the_height(user):
    user.window.resize(1366, 740)
    user.open("sim:feeder")
    user.wait(lambda: user.now > 0.5)
    assert in_sight(user) == {"Tiles", "Overview", "Events"}
    assert sum(each.plot.height() for each in user.view("Overview").trends.plots) > 740 / 2


def test_a_layout_of_ones_own_comes_back_after_a_restart_and_the_default_does_too(user):
    play(user, DATED)
    user.menu("Scope and spectrum")
    user.menu("New trend…")
    trend = user.window.workspace.panels["Trend 1"].view
    trend.dialog.reject()
    user.choose_quantities(trend, ["va_angle", "vb_h5"])
    times, degrees = trend.trends.plots[0].curves[0].getData()
    assert degrees[times < 1.4] == pytest.approx(36 * times[times < 1.4], abs=0.01)
    trend.trends.plots[1].range.fix((0, 7))
    user.window.workspace.panels["Spectrum"].setFloating(True)
    arranged = {"Tiles", "Scope", "Spectrum", "Trend 1", "Events"}
    user.wait(lambda: in_sight(user) == arranged)
    user.start_again()
    play(user, DATED)
    user.wait(lambda: in_sight(user) == arranged)
    assert user.window.workspace.panels["Spectrum"].isFloating()
    order = user.window.workspace.panels["Trend 1"].view.trends.plots[1]
    assert (order.plot.viewRange()[1], order.curves[0].getData()[1][-1]) == ([0, 7], pytest.approx(3, abs=0.01))
    user.press(user.window, "Ctrl+Shift+D")
    assert in_sight(user) == {"Tiles", "Overview", "Events"}
    user.view("Scope").choices.change(mean_s=1)
    user.window._remember_layout()
    user.menu("Default")
    user.window.workspace.panels["Trend 1"].choices.change(ranges={})
    user.start_again()
    assert {name: each.ranges for name, each in user.window.looks.panels.items()} == {"Trend 1": {}}


def test_a_released_view_and_a_damaged_layout_still_open(user):
    user.window.close_unasked()
    remembered_path().write_text('version = 2\n[window]\nview = "ROCOF"\nsplitter = [500, 100]\ndocks = "nonsense"')
    user.window = None
    user.start_again()
    user.open("sim:steady")
    assert in_sight(user) == {"Tiles", "ROCOF", "Events"}


def test_a_panel_with_nothing_to_show_says_why(user):
    play(user, DATED)
    user.menu("Power and energy")
    user.open("sim:steady")
    panel = user.window.workspace.panels["Power table"]
    assert (panel.view, user.is_offered("Power table")) == (None, False)
    assert "has no currents" in panel.widget().widget().layout().itemAt(0).widget().text()
    assert "mmae" in user.view("Posterior").title.text()


def test_the_wheel_over_an_axis_fixes_its_range_and_a_double_click_frees_it(user):
    play(user, DATED)
    strip = user.view("Overview").trends.plots[1]
    automatic, place = strip.plot.viewRange()[1], QPointF(30, strip.plot.height() / 2)
    keys = Qt.KeyboardModifier.NoModifier
    turn = QWheelEvent(
        place,
        strip.plot.mapToGlobal(place),
        QPoint(),
        QPoint(0, 240),
        Qt.MouseButton.NoButton,
        keys,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(strip.plot.viewport(), turn)
    user.window.refresh(in_full=True)
    assert np.ptp(strip.plot.viewRange()[1]) < 0.7 * np.ptp(automatic)
    assert (strip.range.button.isVisible(), user.window.time_window.frozen_end_s) == (True, None)
    user.qtbot.mouseDClick(strip.plot.viewport(), LEFT)
    assert strip.plot.viewRange()[1] == automatic


def test_a_dated_source_shows_clock_time_and_exports_what_is_in_sight(user):
    play(user, DATED)
    axis, table = user.view("Overview").trends.plots[-1].time_axis, user.window.event_table.model()
    assert axis.tickStrings([1, 2], 1, 1) == ["23:59:59", "00:00:00"]
    assert "23:59:59.5" in table.index(0, 4).data()
    user.window.time_window.hold(1, 2)
    user.menu("Export what is in sight…", "x.csv")
    rows = read_rows("x.csv")
    assert list(rows[0])[:4] == ["utc", "time (s)", "Frequency (Hz)", "Va RMS (V)"]
    assert {row["utc"][:19] for row in rows[:-1]} == {"2026-03-01T23:59:59"}
    assert min(float(row["Vb RMS (V)"]) for row in rows) == pytest.approx(115, rel=0.003)
    assert float(rows[0]["Ic RMS (A)"]) == pytest.approx(10, rel=0.003)
    good = [float(row["Frequency (Hz)"]) for row in rows if not row["flagged"] and row["Frequency (Hz)"]]
    assert (0.6 * len(rows) < len(good) < len(rows), good) == (True, pytest.approx([50.1] * len(good), abs=0.005))


def test_phasors_are_held_against_va_and_the_frequency_is_averaged(user):
    play(user, DATED)
    phasors = user.view("Phasors")
    phasors.hold.click()
    user.settle()
    assert [angle for *_, angle in phasors.table()[1]] == pytest.approx([0, -120, 120, -30, -150, 90], abs=0.01)
    tiles = user.view("Tiles")
    tiles.mean_menu.actions()[2].trigger()
    user.settle()
    value, bound = (float(text.split()[at]) for text, at in zip(tiles.table()[1][0][1:3], (0, 1), strict=True))
    assert (abs(value - 50.1) <= bound < 3e-4, tiles.mean_button.text()) == (True, "1 s mean ▾")


def test_the_scope_runs_on_an_edge_and_catches_a_sag_once(user):
    Path("s.toml").write_text(
        "frequency = 50.3\nrepeat_every = 1\nsag = [{ start = 0.5, duration = 0.05, level_pu = 0.4 }]"
    )
    user.open("sim:s.toml", sample_rate=3200)
    scope = user.view("Scope")
    user.pick(scope.trigger, "Falling edge")
    user.pick(scope.source, "of Vb")
    user.type(scope.level, "200\r")
    user.wait(lambda: "Running on a falling edge of Vb at 200" in scope.state.text())
    ms, volts = scope.waveform.voltages.curves[1].getData()
    assert np.interp(0, ms, volts) == pytest.approx(200, abs=0.01)
    assert np.interp(0.3, ms, volts) < 200
    user.pick(scope.timebase, "10 ms/div")
    user.pick(scope.trigger, "Any event")
    user.click(scope.single_button)
    user.wait(lambda: "Caught: sag ABC" in scope.state.text())
    caught, then = scope.scope.sweep.zero_s, user.now
    user.wait(lambda: user.now > then + 1.2)
    scope.cursor_switch.click()
    user.settle()
    assert (scope.scope.sweep.zero_s, caught % 1) == (caught, pytest.approx(0.5, abs=0.003))
    assert "Δt 40.000 ms, 25 Hz" in scope.readout.text()
    expected = 0.4 * 230 * np.sqrt(2) * np.cos(2 * np.pi * 50.3 * (caught + 0.01))
    assert float(scope.readout.text().split("Va ")[1].split()[0]) == pytest.approx(expected, abs=0.3)


def test_the_spectrum_labels_harmonics_and_tones_and_its_marker_reads_them(user):
    play(
        user,
        "duration = 2\nharmonic = [{ order = 7, level_pu = 0.1 }]\n"
        "interharmonic = [{ frequency = 730, level_pu = 0.01 }]",
    )
    spectrum = user.view("Spectrum")
    user.wait(lambda: {each.toPlainText() for each in spectrum.labels if each.isVisible()} == {"H1", "H7", "730.0 Hz"})
    spectrum.marker.setValue(352)
    user.settle()
    assert spectrum.readout.text() == "Marker: 350.00 Hz (H7), -20.0 dB, 10 %, 23.000 V RMS"


def test_two_tunings_are_scored_and_an_interruption_flattens_nothing(user):
    Path("s.toml").write_text(
        "frequency = 50.02\nrepeat_every = 2\nsag = [{ start = 1, duration = 0.2, level_pu = 0.001 }]"
    )
    user.open("sim:s.toml")
    view = user.view("Estimators")
    for preset in ("default", "fast"):
        view.tune()
        user.pick(view.dialog.form.estimator, "kf")
        view.dialog.form.preset.setCurrentIndex(0 if preset == "default" else 1)
        user.click(view.dialog.ok)
    user.wait(lambda: len(view.scores.rows) == 3 and all("%" in row.cells[0].text for row in view.scores.rows))
    then = user.now
    user.wait(lambda: user.now > then + 2.5)
    user.tool("Freeze")
    view._scored_at = 0
    user.settle()
    for label, cells in view.scores.rows:
        errors = 1e3 * np.abs([row[-1] - 50.02 for row in view.table()[1] if row[0] == f"{label} f" and row[-1] > 0])
        # Started at an unlucky moment, kf does not settle between two interruptions, and then has no score.
        if label.startswith("kf") and not len(errors):
            assert [cell.text for cell in cells[:3]] == ["100.0 %", "---", "---"]
            continue
        expected = [np.sqrt(np.mean(errors**2)), errors.max()]
        assert [float(cell.text) for cell in cells[1:3]] == pytest.approx(expected, rel=0.02, abs=0.01), label
    tve = view.trends.plots[2]
    # Of one that is flagged more than half of the time, the plot takes in the nearest flagged values too.
    top = 30 if all(float(row.cells[0].text.split()[0]) < 50 for row in view.scores.rows) else 300
    assert np.nanmax(tve.flagged_curves[0].getData()[1]) > 6000 > top > tve.plot.viewRange()[1][1]


def test_an_estimator_that_must_be_compiled_says_so_and_stops_no_trace(user, monkeypatch):
    user.open("sim:steady")
    view, gate, real = user.view("Estimators"), threading.Event(), warm_up.warm_up
    user.wait(lambda: view.table()[1])
    monkeypatch.setattr(warm_up, "warm_up", lambda *arguments: gate.wait(60) and real(*arguments))
    view.add("p-class", {})
    user.pick(user.window.estimator, "m-class")
    then = user.now
    user.wait(
        lambda: (
            max(row[2] for row in view.table()[1]) > then + 0.5 and view.scores.rows[-1].cells[0].text == "compiling…"
        )
    )
    assert user.shown()[0] == "50.000 Hz"
    gate.set()
    user.wait(lambda: [row.label for row in view.scores.rows if "%" in row.cells[0].text] == ["m-class", "p-class"])
    assert "Changed: the estimator from pm-class to m-class." in user.window.messages.toPlainText()


def test_a_limit_is_set_in_the_dialog_and_leaves_a_line(user):
    user.open("sim:feeder")
    user.tool("Settings…")
    limits = user.window.dialog.limits
    limits.add_button.click()
    user.type(limits.rows[0].editors["above"], "100")
    user.click(user.window.dialog.ok)
    user.wait(lambda: "ALARM: high Ia RMS" in user.banner)
    assert "the limit on ia_rms from none to above 100 for 0.1 s" in user.window.messages.toPlainText()
    assert [line.value() for line in user.view("Overview").trends.plots[2].limit_lines] == [100]
    user.start_again()
    user.open("sim:feeder")
    assert "alarms.limit = (quantity ia_rms above 100)" in user.notice


@pytest.mark.parametrize("end", [1.1, 1.19, 1.3, 1.45, 1.7])
def test_the_power_table_never_mixes_two_states_without_a_flag(user, end):
    play(user, f"duration = {end}\nload = [{{ current = 100 }}, {{ start = 1.05, current = 50 }}]")
    rows = {name: row[3] for name, *row in user.view("Power table").table()[1]}
    is_flagged = [rows[name].endswith("(flagged)") for name in ("P", "Active power")]
    watts = [float(rows[name].split()[0]) for name in ("P", "Active power")]
    assert all(is_flagged) or (not any(is_flagged) and watts[0] == pytest.approx(watts[1], rel=1e-3))
    assert end < 1.7 or watts == pytest.approx([103.5] * 2, rel=1e-3)


def test_a_seek_while_paused_shows_that_place_with_its_trend(user):
    Path("s.toml").write_text("duration = 66\nsample_rate = 1600\nsag = [{ start = 60, duration = 5, level_pu = 0.5 }]")
    user.open("sim:s.toml")
    user.window.set_span(60)
    user.click(user.window.replay_bar.play)
    user.settle()
    user.window.controller.seek(63)
    user.settle()
    user.wait(lambda: user.shown() == ["50.000 Hz", *["115.00 V"] * 3])
    strip = user.view("Overview").trends.plots[1]
    times, volts = strip.curves[0].getData()
    assert (times[0] < 4, volts[0], volts[-1]) == (True, pytest.approx(230, 1e-3), pytest.approx(115, 1e-3))
    assert strip.plot.viewRange()[0][1] <= 66
    user.wait(lambda: user.banner.startswith("Paused. ALARM: sag"))


def test_acknowledging_in_the_history_clears_the_banner(user):
    Path("s.toml").write_text("sag = [{ start = 0.4, duration = 0.1, level_pu = 0.5 }]")
    user.window.monitor.open("sim:s.toml", {"history": {"folder": "h"}})
    user.wait(lambda: "Not acknowledged" in user.banner)
    tab = user.view("History")
    user.wait(lambda: tab.shown and tab.shown.events.rows)
    user.click(tab.shown.buttons["Acknowledge all"])
    user.wait(lambda: user.banner == "No alarm")
