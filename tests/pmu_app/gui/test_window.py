"""The real window, driven by clicks and keys."""

import time
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDropEvent, QImage
from PyQt6.QtWidgets import QApplication, QLabel

from drivers.errors import DeviceError
from pmu_app.engine.warm_up import COMPILING
from pmu_app.gui import plots
from pmu_app.gui.dialogs.calibration_wizard import RESULT
from pmu_app.gui.theme import BANNERS, THEMES
from pmu_app.jobs.controller import State
from pmu_app.results.charts.itic import is_tolerated
from tests.support.common import needs_linux, needs_program, read_rows, times, wave
from tests.support.sound_server import SoundServer
from tests.support.user import LEFT


def test_monitoring(user, monkeypatch):
    window, beeps = user.window, []
    monkeypatch.setattr(QApplication, "beep", lambda: beeps.append(1))
    Path("s.toml").write_text("frequency = 50.1\nsag = [{ start = 1.5, duration = 0.6, phases = 'B', level_pu = 0.5 }]")
    user.menu("Sound on alarms")
    user.open("sim:s.toml")
    user.wait(lambda: user.shown() == ["50.100 Hz", *["230.00 V"] * 3])
    assert "6400 S/s" in window.status.health.text()
    user.wait(lambda: "Not acknowledged: sag on B" in user.banner)
    assert beeps == [1]
    user.click(window.banner.acknowledge_button)
    user.wait(lambda: user.banner == "No alarm")

    table = window.event_table
    user.qtbot.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(0, 0)).center())
    t, volts = window.workspace.active.view.waveform.voltages.curves[1].getData()
    assert np.abs(volts[(t > 1.6) & (t < 2)]).max() == pytest.approx(115 * np.sqrt(2), rel=0.01)

    trends = user.view("Overview").trends
    assert [line.value() for line in trends.plots[1].limit_lines] == pytest.approx([207, 253])
    assert trends.plots[1].shading.spans[0][:2] == pytest.approx((1.51, 2.12), abs=0.011)
    user.tool("Cursors")
    window.time_window.cursors[0] = 1.8
    frozen, then = trends.plots[0].plot.viewRange()[0], user.now
    user.wait(
        lambda: (
            user.now > then + 0.3
            and "Cursor 1: 1.800 s   Frequency 50.100 Hz   Va 230.00 V   Vb 115.00 V" in trends.cursor_readout.text()
        )
    )
    assert trends.plots[0].plot.viewRange()[0] == frozen
    assert [abs(arrow.phasor) for arrow in user.view("Phasors").voltages] == pytest.approx([230, 115, 230], 1e-4)
    user.view("Overview")
    user.menu("Export data as CSV…", "view.csv")
    assert min(float(row["min"]) for row in read_rows("view.csv") if row["series"] == "Vb RMS") == pytest.approx(
        115, rel=0.01
    )
    user.menu("Export view as PNG…", "view.png")
    assert QImage("view.png").width() > 700


@pytest.mark.slow
def test_settings_change_while_running_with_no_lost_sample(user):
    window = user.window
    user.open("sim:steady")
    user.pick(window.estimator, "mmae")
    user.wait(lambda: "100 filters: 50.0000 Hz" in user.view("Posterior").title.text())
    user.tool("Settings…")
    editor = window.dialog.forms["Voltage alarms"].editors["nominal_voltage"]
    user.type(editor, "1,500")
    user.click(window.dialog.ok)
    assert "not a plain number" in window.dialog.problem.text()
    user.type(editor, "300")
    user.click(window.dialog.ok)
    user.wait(lambda: "ALARM: sag on ABC" in user.banner)
    comparison = user.view("Estimators")
    comparison.add_menu.aboutToShow.emit()
    next(action for action in comparison.add_menu.actions() if action.text() == "p-class").trigger()
    user.wait(lambda: {"p-class TVE", "mmae f", "truth f"} <= {row[0] for row in comparison.table()[1]})
    assert max(row[-1] for row in comparison.table()[1] if row[0] == "p-class TVE") < 0.01
    time.sleep(1.5)
    assert window.controller.run.pipeline.health().lost_samples == 0
    assert [event.kind for event in window.controller.buffer.events()] == ["sag"]


@pytest.mark.slow
def test_recording_then_replaying_by_the_bar(user, pmu):
    window, bar = user.window, user.window.replay_bar
    user.open("sim:demo")
    user.will_choose(".")
    user.tool("Record")
    user.pick(bar.speed, "10×")
    user.wait(lambda: user.now > 14)
    user.tool("Record")
    (folder,) = Path().glob("recording-*")

    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(folder.absolute()))])
    window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, data, LEFT, Qt.KeyboardModifier.NoModifier))
    user.wait(lambda: user.desk.windows[-1].record.is_complete)
    user.open(str(folder))
    user.wait(lambda: window.controller.survey and window.controller.survey.job.is_done)
    assert window.monitor.setups.remembered.window.recent[0] == str(folder.resolve())
    user.click(bar.play)
    user.wait(lambda: "Paused" in user.banner)
    user.qtbot.mouseClick(bar.slider, LEFT, pos=QPoint(bar.slider.width() * 2 // 5, 5))
    user.wait(lambda: window.controller.state is State.RUNNING and 4.5 < user.now < 7.9)
    user.click(bar.next_event)
    user.wait(lambda: "ALARM: under-frequency from 8.4" in user.banner)
    # What lies before the slider's place is there too. On a busy machine, the recording itself begins late.
    assert window.controller.buffer.start_s < 4
    user.pick(bar.speed, "50×")
    user.wait(lambda: window.controller.state is State.ENDED)
    user.qtbot.mouseClick(bar.loop, LEFT, pos=QPoint(8, bar.loop.height() // 2))
    user.click(bar.play)
    user.wait(lambda: window.controller.state is State.RUNNING and user.now > 40)


def test_calibrating_in_the_wizard(user):
    window = user.window
    user.tool("Calibrate…")
    wizard = window.dialog
    user.type(wizard.form.profile, "p.toml")
    user.click(wizard.start)
    user.wait(lambda: wizard.verdict.text().startswith("Passed"))
    assert BANNERS["good"][0] in wizard.verdict.styleSheet()
    user.click(wizard.apply)
    user.wait(lambda: [text[:5] for text in user.shown()] in (["50.00", *["2.000"] * 3], ["50.00", *["1.999"] * 3]))
    assert "PASS" in Path("p.html").read_text(encoding="utf-8")


def test_the_wizard_shows_no_pass_beyond_its_uncertainty_asks_before_replacing_and_has_three_tasks(user, monkeypatch):
    user.tool("Calibrate…")
    wizard, asked = user.window.dialog, []
    form = wizard.form
    monkeypatch.setattr("pmu_app.gui.dialogs.calibration_wizard.may_replace", lambda *words: asked.append(words[-1]))
    monkeypatch.setattr("pmu_app.jobs.device_tests.chosen", lambda tests, _: tests[1:2])

    def run(name, word, colour):
        wizard.pages.setCurrentIndex(0)
        user.type(form.profile, name)
        user.click(wizard.start)
        user.wait(lambda: wizard.verdict.text().startswith(word))
        assert BANNERS[colour][0] in wizard.verdict.styleSheet()

    user.type(form.numbers["Reference uncertainty (%)"], "5")
    run("p.toml", "Indeterminate", "warning")
    before = Path("p.toml").read_bytes()
    run("p.toml", "Indeterminate", "warning")
    assert (asked, wizard.pages.currentIndex(), Path("p.toml").read_bytes()) == (["p.toml and p.html"], 0, before)
    wizard.pages.setCurrentIndex(0)
    user.pick(form.task, "Verify, and change nothing")
    run("verified", "Failed. Nothing was changed", "alarm")
    wizard.pages.setCurrentIndex(0)
    user.pick(form.task, "Test another PMU")
    run("tested", "Incomplete", "warning")
    assert (wizard.apply.isEnabled(), sorted(each.name for each in Path().glob("[tv]*"))) == (
        False,
        ["tested.html", "verified.html"],
    )


def test_the_bounds_can_take_in_the_calibrations_uncertainty(user, pmu):
    pmu("calibrate", "sim:bench", "--generator", "sim", "--output", "p.toml", "--rms-uncertainty", 0.5)
    user.open("sim:bench", calibration="p.toml")
    latest = user.window.controller.buffer.latest
    user.wait(lambda: latest.readings().bounds.tve_percent < 0.1)
    user.window.monitor.change_settings({"whole_uncertainty": True})
    user.wait(lambda: 0.5 < latest.readings().bounds.tve_percent < 0.51)


def test_cancelling_the_wizard_writes_nothing(user):
    user.tool("Calibrate…")
    wizard = user.window.dialog
    user.type(wizard.form.profile, "p.toml")
    user.type(wizard.form.meter.lineEdit(), "manual")
    user.click(wizard.start)
    user.wait(lambda: "meter's reading" in wizard.running.question.text())
    user.click(wizard.running.cancel)
    user.wait(lambda: wizard.pages.currentIndex() == RESULT)
    assert (wizard.verdict.text(), Path("p.toml").exists()) == ("Cancelled. No profile was written.", False)


def test_a_rehearsal_in_the_wizard_shows_a_live_reading_and_closing_says_to_turn_off(user):
    user.tool("Calibrate…")
    wizard = user.window.dialog
    user.type(wizard.form.profile, "p.toml")
    user.type(wizard.form.generator.lineEdit(), "manual")
    user.click(wizard.start)
    user.wait(lambda: "Va 2.024 V" in wizard.running.reading.text())
    user.click(wizard.running.cancel)
    user.wait(lambda: wizard.turn_off.isVisible())
    assert BANNERS["alarm"][0] in wizard.verdict.styleSheet()
    wizard.pages.setCurrentIndex(0)
    user.click(wizard.start)
    user.wait(lambda: wizard.running.question.text())
    wizard.close()
    assert wizard.reminder.isVisible()
    assert wizard.reminder.text() == "Turn the generator's output off."
    wizard.reminder.accept()


@needs_linux
@needs_program("pulseaudio")
@needs_program("pacat")
def test_the_source_dialog_lists_a_sound_card(user, monkeypatch):
    with SoundServer(lambda t: np.zeros((len(t), 2))) as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        user.tool("Source…")
        dialog = user.window.dialog
        user.wait(lambda: dialog.source.findText("audio:pulse") >= 0)
        dialog.reject()


def test_the_source_dialog_previews_mapping_and_scale_and_names_stay_text(user):
    t = times(1, 2000)
    np.savetxt("c.csv", np.column_stack([t, wave(t)]), delimiter=",", header="time,<b>Ua</b>,<i>Ub</i>,Uc", comments="")
    user.tool("Source…")
    dialog = user.window.dialog
    user.type(dialog.source.lineEdit(), "c.csv")
    user.type(dialog.channels[0].lineEdit(), "<i>Ub</i>")
    user.type(dialog.form.editors["scale"], "2")
    user.wait(lambda: "<i>Ub</i> (one phase)" in dialog.status.text() and "460.00 V" in dialog.status.text())
    user.click(dialog.ok)
    user.wait(lambda: user.shown() == ["50.000 Hz", "460.00 V"])
    showing = [label for label in user.window.findChildren(QLabel) if "<i>" in label.text()]
    assert showing
    assert {label.textFormat() for label in showing} == {Qt.TextFormat.PlainText}


def test_a_failure_blanks_the_numbers(user):
    def fail():
        raise DeviceError("The cable fell out.")

    user.open("sim:steady")
    user.wait(lambda: user.shown()[0] == "50.000 Hz")
    user.window.controller.run.source.device.read = fail
    user.wait(lambda: user.banner == "FAILED: The cable fell out.")
    assert user.shown() == ["---"] * 4
    user.window.monitor.open("nothing.cfg")
    user.wait(lambda: "No such file" in user.banner)


def test_every_view_fits_a_small_screen_in_both_themes(user):
    user.open("sim:demo")
    user.wait(lambda: user.now > 0.5)
    for _ in range(2):
        for name in user.offered:
            user.view(name)
            user.window.grab()
            size = user.window.minimumSizeHint()
            assert size.width() <= 1366
            assert size.height() <= 700
        user.menu("Light theme")


def test_a_narrow_window_keeps_its_units_and_a_narrow_frequency_axis(user):
    user.window.resize(800, 600)
    user.open("sim:feeder")
    user.wait(lambda: user.now > 1)
    user.window.refresh(in_full=True)
    trends = user.view("Overview").trends
    assert len(user.tiles) == 7
    for tile in user.tiles.values():
        assert tile.value.fontMetrics().horizontalAdvance(tile.value.text()) <= tile.value.width()
    assert np.ptp(trends.plots[0].plot.viewRange()[1]) < 0.2
    assert "limits 49.5 and 50.5" in trends.plots[0].legend.text()


def test_a_short_record_has_its_trends_and_its_own_limits(user):
    t = times(0.15, 6000)
    np.savetxt("c.csv", np.column_stack([t, wave(t, 60)]), delimiter=",", header="time,Ua,Ub,Uc", comments="")
    user.open("c.csv")
    user.wait(lambda: user.window.controller.state is State.ENDED)
    frequency, rms = user.view("Overview").trends.plots
    assert [line.value() for line in frequency.limit_lines] == [59.5, 60.5]
    assert rms.curves[0].getData()[1] == pytest.approx(230, rel=1e-3)


def test_a_new_event_comes_into_sight_while_a_row_is_selected(user):
    sags = ", ".join(f"{{ start = {1 + 3 * number}, duration = 0.1, level_pu = 0.5 }}" for number in range(12))
    Path("s.toml").write_text(f"sample_rate = 1600\nsag = [{sags}]")
    user.open("sim:s.toml")
    table = user.window.event_table
    user.pick(user.window.replay_bar.speed, "10×")
    user.wait(lambda: table.model().rowCount())
    table.selectRow(table.model().rowCount() - 1)
    user.wait(lambda: table.model().rowCount() == 12)
    assert (table.rowAt(0), [index.row() for index in table.selectionModel().selectedRows()]) == (0, [11])


def test_the_toolbar_follows_the_theme(user):
    def lightness():
        picture = user.window.menus.toolbar.grab().toImage()
        return picture.pixelColor(picture.width() * 2 // 3, picture.height() // 2).lightness()

    assert lightness() < 80
    user.menu("Light theme")
    assert lightness() > 200


def test_the_command_saves_a_screenshot(pmu, qapp):
    pmu("monitor", "--duration", 4, "--speed", "max", "--screenshot", "s.png", "--events", "e.csv")
    assert QImage("s.png").width() > 1000
    assert [row["kind"] for row in read_rows("e.csv")] == ["sag"]


def test_the_itic_envelope():
    assert [
        is_tolerated(*event) for event in ((0.015, 0), (0.1, 71), (0.1, 69), (1, 79), (20, 89), (0.4, 119), (1, 111))
    ] == [
        True,
        True,
        False,
        False,
        False,
        True,
        False,
    ]


def test_the_compiling_notice_goes_once_the_source_is_open(user):
    user.open("sim:demo")
    user.window.refresh(in_full=True)
    user.window.controller.say(COMPILING)
    user.window.refresh(in_full=True)
    assert COMPILING in user.window.messages.toPlainText()
    assert COMPILING not in user.notice


def test_an_axis_label_set_after_layout_is_centred(qtbot):
    theme = THEMES["dark"]
    plot = plots.make_plot(theme, "", "Time (ms)")
    qtbot.addWidget(plot)
    plot.show()
    plot.grab()
    plots.set_axis_label(plot, "left", "Voltage (V)", theme)
    axis = plot.getAxis("left")
    centre = axis.label.mapRectToParent(axis.label.boundingRect()).center()
    assert centre.y() == pytest.approx(axis.size().height() / 2, abs=2)
