"""Several points in the window, and several records in the viewer."""

from pathlib import Path

import numpy as np
import pytest

from pmu_app.settings.source_names import source_name
from tests.pmu_app.jobs.test_points import two_bays
from tests.support.common import needs_window, read_rows
from tests.support.other_pmu import START, OtherPmu, Station, Stream, write_pcap

pytestmark = needs_window
SCENARIO = """format_version = 1
start_utc = 2026-01-01T00:00:00Z
[[point]]
name = "<i>A"
[[point]]
name = "B"
angles = [12, -108, 132]
amplitudes_pu = [0.98, 0.98, 0.98]
sag = [{ start = 1, duration = 0.2, level_pu = 0.5 }]
"""


def open_buses(user):
    Path("buses.toml").write_text(SCENARIO, encoding="utf-8")
    user.window.monitor.open("sim:buses.toml")
    user.settle()


def in_sight(user):
    return {name for name, panel in user.window.workspace.panels.items() if panel.kind and panel.is_in_sight}


def cells(user, row):
    rows = user.window.workspace.panels["Points"].view.cells.rows
    return [cell.text for cell in rows[row].cells] if rows else [""] * 7


def test_several_points_come_with_their_own_layout_and_one_point_gets_its_own_back(user):
    user.open("sim:steady")
    user.view("Phasors")
    assert "Synchroscope" not in user.offered
    before = in_sight(user)
    open_buses(user)
    assert in_sight(user) == {"Points", "Point trends", "Point phasors", "Synchroscope"}
    user.wait(
        lambda: (
            user.window.controller.buffer.end_s > 2.5
            and cells(user, 1)[2].startswith("+12.00°")
            and cells(user, 1)[4] == "good"
        )
    )
    user.window.refresh(in_full=True)
    panels = user.window.workspace.panels
    assert [each.full_text[:7] for each in panels["Synchroscope"].view.figures.values()] == [
        "+12.00°",
        "+0.000 ",
        "-2.00 %",
    ]
    assert np.array([row[1:] for row in panels["Point phasors"].view.table()[1]]) == pytest.approx(
        np.array([[1, 0], [0.98, 12]]), abs=1e-3
    )
    header, rows = panels["Point trends"].view.table_in_sight()
    assert len(rows) > 40
    assert sum("Frequency" in each for each in header) >= 2
    assert "&lt;i&gt;A" in panels["Point trends"].view.plots[0].legend.text()
    user.open("sim:steady")
    assert in_sight(user) == before


def test_a_points_alarm_is_latched_whichever_is_on_show_and_a_click_leads_to_it(user):
    open_buses(user)
    user.wait(lambda: user.banner.startswith("Not acknowledged: B: sag"))
    assert user.window.point.currentText() == "<i>A"
    user.window.event_table.clicked.emit(user.window.event_table.model().index(0, 0))
    assert user.window.point.currentText() == "B"
    user.wait(lambda: user.window.workspace.panels["Event"].view.title.text().startswith("B: sag"))
    user.click(user.window.banner.acknowledge_button)
    user.wait(lambda: user.banner == "No alarm")


def test_an_alarm_is_changed_for_the_point_on_show_or_for_all_and_outlasts_a_restart(user):
    def limits():
        return [each.run.source.settings.alarms.swell_pu for each in user.window.controller.points]

    open_buses(user)
    user.pick(user.window.point, "B")
    assert not user.set("Voltage alarms", "alarms.swell_pu", "1.3")
    assert limits() == [1.1, 1.3]
    user.start_again()
    open_buses(user)
    assert limits() == [1.1, 1.3]
    user.window.monitor.changes_all_points = True
    assert not user.set("Voltage alarms", "alarms.swell_pu", "1.2")
    user.start_again()
    open_buses(user)
    assert limits() == [1.2, 1.2]


def test_the_source_dialog_offers_a_files_sets_and_remembers_the_points(user):
    user.tool("Source…")
    dialog = user.window.dialog
    user.type(dialog.source.lineEdit(), two_bays())
    dialog.pages.setCurrentWidget(dialog.points)
    user.click(dialog.points.sets_button)
    user.type(dialog.points.reference.lineEdit(), "North")
    user.type(next(row for row in dialog.points.rows if row.values()["name"] == "South").editors["angle_shift"], "-30")
    user.click(dialog.ok)
    user.settle()
    user.start_again()
    user.open_recent("bays.csv")
    points = {each.buffer.name: each.buffer for each in user.window.controller.points}
    user.wait(lambda: points["South"].latest.angle is not None)
    assert points["South"].latest.angle["angle"] == pytest.approx(10, abs=0.5)
    assert len(points["South"].info.currents) == 3


def test_another_pmu_is_asked_only_on_connect_and_offers_nothing_that_needs_samples(user):
    loaded = (*Station().phasors, ("IA", 1, 400, 0), ("IB", 1, 400, -120), ("IC", 1, 400, 120))
    with OtherPmu(Stream([Station(phasors=loaded)])) as pmu:
        user.tool("Source…")
        dialog = user.window.dialog
        user.type(dialog.source.lineEdit(), pmu.address)
        user.wait(lambda: dialog.retry.text() == "Connect")
        assert not pmu.commands
        user.click(dialog.retry)
        user.wait(lambda: "63.500 kV" in dialog.status.text())
        user.click(dialog.ok)
        user.settle()
        user.wait_for_volts(63.5)
        assert not {"Scope", "Spectrum", "Harmonics", "Estimators"} & set(user.offered)
        assert not user.window.estimator.isVisible()
        assert "missing 0" in user.window.status.health.text()
        for name in user.offered:
            assert user.view(name)
        assert user.view("Power table").table()[1][0][-1] == "76.200 MW"
        user.window.monitor.open(pmu.address)
        user.wait(lambda: pmu.commands.count(START) == 3)
        user.settle()
        assert user.window.controller.running


def test_a_file_of_phasors_plays_seeks_and_opens_in_the_viewer(user):
    stream = Stream([Station(frequency=50.2)])
    path = write_pcap("s.pcap", [stream.cfg2(), *stream.frames(1000)])
    user.open(path)
    user.window.controller.seek(15)
    user.settle()
    user.wait(lambda: user.window.controller.buffer.end_s > 15 and user.shown()[0] == "50.200 Hz")
    user.menu("Open file…", path)
    viewer = user.desk.windows[-1]
    user.wait(lambda: viewer.view)
    assert [each.lane.title for each in viewer.view.chart.lanes][:2] == ["Frequency", "Voltage, fundamental"]
    assert viewer.view.as_table()[1][0][3:6] == ["50.200 Hz", "", "63.500 kV"]
    viewer.close()


def test_two_records_lie_on_one_axis_by_their_clocks_their_starts_or_by_hand(user, pmu):
    for name, second, start in (("a", 0, 1.5), ("b", 1, 0.5)):
        Path("s.toml").write_text(
            f"format_version = 1\nstart_utc = 2026-01-01T00:00:0{second}Z\nduration = 2\n"
            f"sag = [{{ start = {start}, duration = 0.2, level_pu = 0.5 }}]",
            encoding="utf-8",
        )
        pmu("simulate", "s.toml", f"{name}.cfg")
    first = user.view_file("a.cfg")
    user.will_choose("b.cfg")
    first.menus.actions["Add a record…"].trigger()
    viewer = user.desk.windows[-1]
    user.wait(lambda: viewer.view)
    view = viewer.view

    def apart():
        starts = {member.name: start for member, _, start, _ in view.together.events()}
        return starts["b"] - starts["a"]

    assert apart() == pytest.approx(0, abs=1e-6)
    user.pick(view.align, "by their triggers")
    assert (view.align.currentText(), "no trigger" in viewer.messages.notice.text()) == ("by their clocks", True)
    user.pick(view.align, "by their starts")
    assert apart() == pytest.approx(-1, abs=1e-6)
    next(iter(view.shifts.values())).setValue(250)
    viewer.refresh()
    assert apart() == pytest.approx(-0.75, abs=1e-6)
    assert not any("Angle" in each.lane.title for each in view.chart.lanes)
    view.go_to(0.85, 1.6)
    user.will_choose("read.csv")
    viewer.menus.actions["Export read-outs as CSV…"].trigger()
    assert [row["phase a"][:3] for row in read_rows("read.csv")] == ["230", "115", "115", "230"]
    first.close()
    viewer.close()


def test_view_takes_a_screenshot_of_several_points_and_names_what_cannot_be_aligned(pmu, qapp):
    pmu("view", "sim:two-bus", "--screenshot", "two.png")
    assert Path("two.png").stat().st_size > 20_000
    assert (
        "no date"
        in pmu("view", two_bays(), two_bays("more.csv"), "--align", "clocks", "--screenshot", "x.png", status=2).err
    )


@pytest.mark.parametrize(("stated", "expected"), [(False, "-56.52 %"), (True, "-9.09 % in per unit")])
def test_the_synchroscope_takes_per_unit_only_of_stated_nominal_voltages(user, stated, expected):
    points = [{"name": "N", "channels": ["1", "2", "3"]}, {"name": "S", "channels": ["4", "5", "6"]}]
    points = [
        each | ({"nominal_voltage": volts} if stated else {}) for each, volts in zip(points, (230, 110), strict=True)
    ]
    user.window.setups.give(source_name(two_bays()), {"point": points})
    user.window.monitor.open("bays.csv")
    user.settle()
    user.wait(lambda: user.window.workspace.panels["Synchroscope"].view.figures["Voltage"].full_text == expected)
