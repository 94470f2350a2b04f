"""The viewer, driven by clicks and keys."""

import re
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QImage, QWheelEvent
from PyQt6.QtWidgets import QApplication

from pmu_app.jobs.controller import State
from tests.support import fault_record as made
from tests.support.common import read_rows, times, wave
from tests.support.user import LEFT

RIGHT = Qt.MouseButton.RightButton


@pytest.fixture
def viewer(user):
    return user.view_file(made.write_fault_record())


def readouts(viewer, page="Phasors"):
    """Of the rows with one label, the first."""
    panel = viewer.view.panel
    panel.tabs.setCurrentIndex(list(panel.tables).index(page))
    return {label: [cell.text for cell in cells] for label, cells in reversed(panel.tables[page].rows)}


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


def spot(viewer, seconds):
    return QPoint(round(viewer.view.chart.frame.x(seconds)), 40)


def tick(user, viewer, text):
    found = viewer.view.channels.list.findItems(text, Qt.MatchFlag.MatchStartsWith)
    found[0].setCheckState(Qt.CheckState.Checked)
    viewer.refresh()
    user.wait(lambda: not viewer.record.activity)
    viewer.refresh()


def test_a_fault_is_found_and_read(user, viewer):
    view = viewer.view
    assert [(row.cells[0].text, row.cells[1].text) for row in view.events.rows] == [("fault", "BG"), ("sag", "B")]
    assert (view.logs.currentWidget(), view.faults.rows[0].cells[1].text[:11]) == (view.faults, "BG, forward")
    assert (
        view.viewport.start
        < view.viewport.cursors[0]
        < made.START
        < view.viewport.cursors[1]
        < made.END
        < view.viewport.end
        < 1
    )
    rows = readouts(viewer)
    assert rows["State"] == ["steady", "steady"]
    for label, before, inside in (
        ("Vb", (made.BUS_V, -120), (made.SAG_V, -120)),
        ("Ib", (made.LOAD_A, -120 - made.LOAD_LAG), (made.FAULT_A, 240 - made.FAULT_LAG)),
        ("V1", (made.BUS_V, 0), ((2 * made.BUS_V + made.SAG_V) / 3, 0)),
    ):
        assert [*map(numbers, rows[label])] == [pytest.approx(each, rel=2e-3, abs=0.002) for each in (before, inside)]
    watts = 3 * made.BUS_V * made.LOAD_A * np.cos(np.radians(made.LOAD_LAG))
    assert numbers(readouts(viewer, "Power")["P"][0]) == pytest.approx([watts], rel=2e-3)
    user.pick(view.panel.harmonics_of, "Ib")
    assert numbers(readouts(viewer, "Harmonics")["Order 5"][1]) == pytest.approx([10, 0.8], rel=0.01)

    user.pick(view.panel.reference, "Vb")
    assert numbers(readouts(viewer)["Va"][1]) == pytest.approx([made.BUS_V, 120], rel=1e-3)
    user.pick(viewer.choices["Values"], "Primary")
    rows = readouts(viewer)
    assert [numbers(rows[name][1])[0] for name in ("Vb", "Ib")] == pytest.approx([24, 4800], rel=1e-3)
    assert [rows[name][1].split()[1] for name in ("Vb", "Ib")] == ["kV", "A"]


def test_mouse_and_keys_move_the_cursors_and_the_view(user, viewer):
    view, qtbot = viewer.view, user.qtbot
    lanes, viewport, events = view.chart.lanes_part, view.viewport, list(view.events.rows)
    user.press(viewer, "Home")
    qtbot.mouseClick(lanes, LEFT, pos=spot(viewer, 0.3))
    qtbot.mouseClick(lanes, RIGHT, pos=spot(viewer, made.START + 0.01))
    assert viewport.cursors == pytest.approx([0.3, made.START + 0.01], abs=0.002)
    rows = readouts(viewer)
    assert rows["State"] == ["steady", "settling"]
    assert made.SAG_V < numbers(rows["Vb"][1])[0] < made.BUS_V
    seconds = viewport.cursors[1] - viewport.cursors[0]
    assert numbers(view.panel.interval.text()) == pytest.approx([seconds * 1e3, seconds * made.FREQUENCY], abs=0.01)

    first = viewport.cursors[0]
    for keys in ("1", "Right", "Shift+Right"):
        user.press(viewer, keys)
    assert viewport.cursors[0] == pytest.approx(first + 1 / made.RATE + 0.02)
    sample = wave(np.array(viewport.cursors[:1]), made.FREQUENCY, made.BUS_V)[0, 0]
    assert numbers(readouts(viewer, "Samples")["Va"][0]) == pytest.approx([sample], abs=0.01)

    at, none = QPointF(spot(viewer, 1.0)), Qt.KeyboardModifier.NoModifier
    wheel = QWheelEvent(at, at, QPoint(), QPoint(0, 3000), Qt.MouseButton.NoButton, none, Qt.ScrollPhase(0), False)
    QApplication.sendEvent(lanes, wheel)
    assert (viewport.span, viewport.start) == pytest.approx((8 / made.RATE, 1), abs=0.005)
    start, (press, release) = (
        viewport.start,
        (spot(viewer, viewport.start + share * viewport.span) for share in (0.75, 0.25)),
    )
    qtbot.mousePress(lanes, LEFT, pos=press)
    qtbot.mouseMove(lanes, release)
    qtbot.mouseRelease(lanes, LEFT, pos=release)
    assert viewport.start == pytest.approx(start + viewport.span / 2, abs=1e-5)
    viewer.grab()
    user.press(viewer, "Home")
    assert (viewport.span, view.events.rows) == (1.5, events)


def test_other_channels_estimators_and_voltages(user, viewer):
    view = viewer.view
    assert [status.name for status in view.chart.statuses] == ["<b>Trip</b>"]
    assert [(row.label, row.cells[-1].text) for row in view.changes.rows] == [("0.7200 s", "on"), ("0.8000 s", "off")]
    for name in ("<i>Oil</i>", "Spare", "Line VA", "p-class"):
        tick(user, viewer, name)
    lanes = {strip.lane.title: [trace.name for trace in strip.traces] for strip in view.chart.lanes}
    assert lanes["Frequency"] == ["pm-class", "p-class"]
    assert "<i>Oil</i>" in lanes
    assert [status.name for status in view.chart.statuses] == ["Spare", "<b>Trip</b>"]
    assert numbers(readouts(viewer)["Line VA"][0]) == pytest.approx([made.LINE_V, 5], rel=1e-3)
    assert readouts(viewer)["<i>Oil</i>"][0].startswith("level 41")
    oil = 40 + 2 * view.viewport.cursors[0]
    assert numbers(readouts(viewer, "Samples")["<i>Oil</i>"][0]) == pytest.approx([oil], abs=0.01)
    user.press(viewer, "A")
    viewer.grab()

    user.pick(viewer.choices["Voltages"], "Line VA, Line VB, Line VC")
    user.wait(lambda: not view.events.rows and not viewer.record.activity)
    viewer.refresh()
    assert numbers(readouts(viewer)["Vb"][1]) == pytest.approx([made.LINE_V, -120], rel=1e-3)


def test_a_scale_stays_with_its_channels(user, viewer):
    def change(action):
        action()
        user.wait(lambda: not viewer.record.activity)
        viewer.refresh()

    change(lambda: viewer.change_settings({"scale": [2]}))
    assert "is 2, but the file gives Bus VA a ratio of 1200" in viewer.messages.notice.full_text
    change(lambda: user.pick(viewer.choices["Voltages"], "Line VA, Line VB, Line VC"))
    assert numbers(readouts(viewer)["Va"][0])[0] == pytest.approx(made.LINE_V, rel=1e-3)
    assert "Taken off" in viewer.messages.notice.full_text
    change(lambda: viewer.change_settings({"scale": [3]}))
    viewer.close()
    user.start_again()
    again = user.view_file("fault.cfg")
    assert numbers(readouts(again)["Va"][0])[0] == pytest.approx(3 * made.LINE_V, rel=1e-3)
    assert again.messages.notice.full_text.startswith("Remembered for this source")


def test_settings_and_play_are_on_the_side_that_is_shown(user, viewer):
    user.pick(viewer.choices["Values"], "Primary")
    viewer.change_settings({"nominal_voltage": 76_000})
    user.wait(lambda: not viewer.record.activity)
    assert (viewer.settings.nominal_voltage, viewer.record.shown.nominal_voltage) == pytest.approx((76_000, 76_000))
    user.press(viewer, "F5")
    replay = user.desk.windows[-1].controller
    user.wait(lambda: replay.state is State.ENDED)
    expected = pytest.approx((made.SAG_V * made.VT, made.FAULT_A * made.CT), rel=0.03)
    assert [(entry.event.extreme, entry.event.current_rms) for entry in replay.journal.entries()] == [expected] * 2


def test_new_settings_change_the_events_and_bad_ones_change_nothing(user, viewer):
    viewer.change_settings({"channels": ["nothing"]})
    user.wait(lambda: "That was not done" in viewer.messages.notice.full_text)
    assert len(viewer.view.events.rows) == 2
    viewer.change_settings({"alarms": {"sag_pu": 0.2, "faults": False}})
    user.wait(lambda: not viewer.view.events.rows and viewer.record.is_complete)


def test_the_loops_have_their_impedances_on_either_side_with_the_line(user, viewer):
    def ohms(text):
        return complex(text.removesuffix(" Ω").replace(" ", "").replace("j", "") + "j")

    load, fault = (made.BUS_V / made.LOAD_A, made.LOAD_LAG), (made.SAG_V / made.FAULT_A, made.FAULT_LAG)
    expected = [size * np.exp(1j * np.radians(lag)) for size, lag in (load, fault)]
    assert [*map(ohms, readouts(viewer, "R–X")["BG"])] == pytest.approx(expected, rel=0.003)
    viewer.change_settings({"line": {"length_km": 20, "r1": 0.1, "x1": 0.4, "r0": 0.4, "x0": 1.6}})
    user.wait(lambda: not viewer.record.activity)
    viewer.refresh()
    rows = readouts(viewer, "R–X")
    assert ohms(rows["Line"][0]) == pytest.approx((2 + 8j) * made.CT / made.VT, rel=0.001)
    # The line's k0 is 1, so the loop's current is the phase's and the residual together.
    amps, added = made.SAG_V / expected[1], made.SAG_V / expected[1] - made.BUS_V / expected[0]
    assert ohms(rows["BG"][1]) == pytest.approx(made.SAG_V / (amps + added), rel=0.005)
    user.pick(viewer.choices["Values"], "Primary")
    assert ohms(readouts(viewer, "R–X")["Line"][0]) == pytest.approx(2 + 8j, rel=0.001)
    assert any("km of 20 km" in row.cells[1].text for row in viewer.view.faults.rows)


def test_the_residual_and_any_sum_are_channels_and_other_text_is_refused(user, viewer):
    def enter(text):
        viewer.view.channels.sum.setText(text)
        user.qtbot.keyClick(viewer.view.channels.sum, Qt.Key.Key_Return)
        viewer.refresh()
        user.wait(lambda: not viewer.record.activity)
        viewer.refresh()

    tick(user, viewer, "Residual")
    enter("2*va − Bus VC")
    rows, turn = readouts(viewer), np.exp(-1j * np.radians([made.FAULT_LAG, made.LOAD_LAG]))
    assert numbers(rows["Residual"][1])[0] == pytest.approx(abs(turn @ [made.FAULT_A, -made.LOAD_A]), rel=0.002)
    assert numbers(rows["2*va − Bus VC"][0])[0] == pytest.approx(np.sqrt(7) * made.BUS_V, rel=0.002)
    for text in ("Va + Ia", "open('made', 'w')", "Va * Vb", "Va -", "Va Vb", "3"):
        enter(text)
        assert repr(text) in viewer.messages.notice.full_text
    assert (len(viewer.record.shown.calculated), Path("made").exists()) == (2, False)


def test_the_report_and_the_exports_get_their_extensions(user, viewer):
    for name in ("Save report…", "Export view as PNG…", "Export read-outs as CSV…"):
        user.will_choose("out")
        viewer.menus.actions[name].trigger()
    assert "At the cursors" in Path("out.html").read_text(encoding="utf-8")
    assert QImage("out.png").width() > 700
    row = next(row for row in read_rows("out.csv") if row["quantity"] == "Vb")
    assert numbers(row["Cursor 2"]) == pytest.approx([made.SAG_V, -120], rel=1e-3)


def test_live_monitoring_goes_on_while_a_record_is_viewed_and_played(user):
    user.open("sim:steady")
    live, viewer = user.window.controller.run, user.view_file(made.write_fault_record())
    user.qtbot.mouseClick(viewer.view.chart.lanes_part, LEFT, pos=spot(viewer, 0.7))
    user.press(viewer, "F5")
    replay = user.desk.windows[-1].controller
    user.wait(lambda: replay.state is State.ENDED)
    assert replay.run.info.first_index / replay.run.info.sample_rate == pytest.approx(0.7, abs=0.002)
    assert [entry.event for entry in replay.journal.entries()] == viewer.record.shown.events
    assert user.window.controller.running.first is live


def test_a_file_that_does_not_open_is_mended_in_the_settings(user):
    np.savetxt("bare.csv", wave(times(1, 2000)), delimiter=",")
    viewer = user.view_file("bare.csv")
    assert "bare.csv was not opened" in viewer.placeholder.text()
    assert "“Sample rate”" in viewer.placeholder.text()
    viewer.menus.actions["Settings…"].trigger()
    form = next(form for form in viewer.dialog.forms.values() if "sample_rate" in form.editors)
    user.type(form.editors["sample_rate"], "2000")
    user.click(viewer.dialog.ok)
    user.wait(lambda: viewer.view and viewer.view.panel.instants)
    assert readouts(viewer)["Va"] == ["230.00 V ∠ 0.0°"] * 2
    assert user.view_file("bare.csv").record.is_complete


def test_both_windows_explain_themselves(user, viewer):
    for window in (user.window, viewer):
        window.menus.actions["Estimators…"].trigger()
        assert "ukf-harmonic" in window.dialog.tabs.currentWidget().toPlainText()


def test_the_command(pmu, qapp):
    name = made.write_fault_record()
    pmu("view", name, "--at", 0.7, "--screenshot", "v.png")
    assert QImage("v.png").width() > 1000
    assert "outside the record's 0 to 1.5 s" in pmu("view", name, "--at", 2, "--screenshot", "w.png", status=2).err
    assert "No such file" in pmu("view", "nothing.cfg", status=2).err
    assert "fault.dat" in pmu("view", name, "--screenshot", "fault.dat", status=2).err


@pytest.mark.parametrize(
    ("rate", "count", "names", "why"),
    [
        (6400, 100, "t,Va,Vb,Vc", "too few to estimate"),
        (2e8, 5000, "t,CH1,CH2,CH3", "the limit is 1e+07"),
        (10, 300, "t,Va,Vb,Vc", "not a waveform"),
        (6400, 3000, "t,P (W),Q (W),S (W)", "No channel is a voltage"),
    ],
)
def test_a_record_that_cannot_be_measured_still_shows_its_waveforms(user, rate, count, names, why):
    values = wave(np.arange(count) / count, 3)
    np.savetxt("t.csv", np.column_stack([np.arange(count) / rate, values]), "%.9g", ",", header=names, comments="")
    viewer = user.view_file("t.csv")
    shown = viewer.record.shown
    assert why in viewer.messages.notice.full_text
    assert [strip.lane.title for strip in viewer.view.chart.lanes] == [each.split()[0] for each in names.split(",")[1:]]
    np.testing.assert_allclose(shown.measured[0].series.samples(0, count), values, atol=1e-3)
    assert viewer.view.logs.tabText(0) == "Events (not measured)"
    assert not viewer.menus.actions["Play"].isEnabled()
    for page in viewer.view.panel.tables:
        readouts(viewer, page)
    assert not viewer.grab().isNull()
    assert not viewer.failure
