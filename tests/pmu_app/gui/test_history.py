import sqlite3
import stat
import sys
from pathlib import Path

import psutil
import pytest
from PyQt6.QtCore import QPoint
from PyQt6.QtWidgets import QLineEdit

from pmu_app.settings.remembered import histories_path, remembered_path
from tests.support.common import needs_linux, read_rows
from tests.support.servers import WebServer
from tests.support.user import LEFT

SAGS = "sample_rate = 1600\nrepeat_every = 1\nsag = [{ start = 0.4, duration = 0.1, level_pu = 0.5 }]"


def history_tab(user):
    tab = user.view("History")
    user.wait(lambda: tab.shown)
    return tab.shown


def test_a_history_is_viewed_and_an_event_of_it_analysed(user, pmu):
    Path("s.toml").write_text(SAGS.replace("= 1\n", "= 100\n").replace("0.4", "50"))
    for start in ("2025-01-01T00:00:00", "2025-01-02T00:00:00"):
        pmu(
            "monitor",
            "sim:s.toml",
            "--headless",
            "--speed",
            "max",
            "--duration",
            200,
            "--history",
            "h",
            "--start-time",
            start,
        )
    user.menu("Open history…", "h")
    window = user.desk.windows[-1]
    view = window.view
    assert [strip.lane.title for strip in view.chart.lanes] == [
        "Frequency",
        "Voltage, true RMS",
        "Unbalance",
        "Voltage, THD",
    ]
    assert [mark.label for mark in view.timeline.marks(view.viewport.start, view.viewport.end, 1)] == [
        "sag",
        "sag",
        "not running",
        "sag",
        "sag",
    ]
    for span in (86_400, 300):
        trend = view.timeline.between(view.viewport.end - span, view.viewport.end, 1000)
        assert min(trend.low[:, 1][trend.low[:, 1] > 0]) == pytest.approx(115, rel=1e-3)
    user.pick(view.span, "10 min")
    user.wait(lambda: len(view.events.rows) == 2)
    user.qtbot.mouseClick(
        view.chart.lanes_part, LEFT, pos=QPoint(round(view.chart.frame.x(view.viewport.end - 20)), 30)
    )
    assert "Frequency 50.000 Hz,  Va RMS 230.00 V" in view.readout.full_text
    user.will_choose("e.csv")
    user.click(view.buttons["Acknowledge all"])
    user.click(view.buttons["Export events…"])
    assert [(row["utc"][:19], bool(row["acknowledged"])) for row in read_rows("e.csv")] == [
        ("2025-01-02T00:00:50", True),
        ("2025-01-02T00:02:30", True),
    ]
    user.qtbot.mouseClick(view.events.viewport(), LEFT, pos=QPoint(20, 8))
    user.click(view.buttons["Analyse event"])
    viewer = user.desk.windows[-1]
    user.wait(lambda: viewer.record.is_complete)
    (event,) = viewer.record.shown.analysis.events
    assert event.extreme_pu == pytest.approx(0.5, abs=1e-3)
    assert "outside the history" in pmu("view", "h", "--at", 1e6, "--screenshot", "h.png", status=2).err


def test_a_closed_window_lets_go_of_its_history(user, pmu):
    def is_open():
        return any(Path(file.path) == Path("h/history.sqlite").resolve() for file in psutil.Process().open_files())

    pmu("monitor", "sim:steady", "--headless", "--speed", "max", "--duration", 3, "--history", "h")
    user.menu("Open history…", "h")
    window = user.desk.windows.pop()
    assert is_open()
    window.close()
    window.deleteLater()
    user.wait(lambda: not is_open())


@needs_linux
@pytest.mark.slow
def test_the_window_keeps_a_history_of_hardware_and_scrolls_back_past_its_start(user):
    from tests.support.boards import Board, binary_bytes

    with Board(binary_bytes) as board:
        for _ in range(2):
            user.open(f"serial:{board.port}", serial__protocol="binary")
            user.wait(lambda: user.now > 2.5)
            view = history_tab(user)
            assert "history kept" in user.window.status.standing.text()
            runs = [run.is_running for run in view.timeline.runs]
            user.start_again()
    assert runs == [False, True]
    user.open("sim:steady")
    assert "No history is kept" in user.view("History").placeholder.text()
    assert len(list(histories_path().iterdir())) == 1


def test_an_acknowledgement_is_stored_during_a_run_and_after_it(user):
    Path("s.toml").write_text(SAGS)
    user.open("sim:s.toml")
    assert user.set("History", "history.folder", "h") == ""
    view = history_tab(user)

    def acknowledged():
        return [row.cells[-1].text != "no" for row in view.events.rows]

    user.wait(acknowledged)
    user.click(user.window.banner.acknowledge_button)
    user.wait(lambda: set(acknowledged()) == {False, True})
    user.tool("Start or stop")
    assert "the history in h" in user.answer(True)
    user.click(user.window.banner.acknowledge_button)
    user.wait(lambda: view.timeline.newest.is_closed and all(acknowledged()))


@pytest.mark.slow
def test_a_damaged_history_does_not_end_the_monitoring(user):
    user.open("sim:steady")
    user.set("History", "history.folder", "h")
    view = history_tab(user)
    user.wait(lambda: view.viewport.span > 1.5)
    with sqlite3.connect("h/history.sqlite") as database:
        database.execute("UPDATE seconds SET rows = x'00'")
    user.wait(lambda: "damaged" in view.status.full_text)
    assert user.window.controller.running


def test_a_server_is_set_in_the_window_shows_its_state_and_hides_its_secrets(user):
    Path("s.toml").write_text(SAGS.replace("= 1\n", "= 4\n"))
    user.open("sim:s.toml")
    assert "“Webhook address”: it must be an address" in user.set("Webhook", "webhook.url", "hook/long-secret")
    user.window.dialog.reject()
    with WebServer() as server:
        server.status = 500
        user.set("Webhook", "webhook.token", "t0ken")
        user.set("Webhook", "webhook.url", f"{server.url}/hook/long-secret")
        user.wait(lambda: "Webhook down, " in user.window.status.standing.text())
        server.status = 200
        user.wait(lambda: "Webhook ok" in user.window.status.standing.text())
        user.start_again()
        user.open("sim:s.toml")
        user.tool("Settings…")
        editors = user.window.dialog.forms["Webhook"].editors
        assert editors["webhook.token"].echoMode() == QLineEdit.EchoMode.Password
        shown = editors["webhook.url"].text() + user.notice + user.window.messages.toPlainText()
        assert f"{server.url}/•••" in user.notice
        assert not any(secret in shown for secret in ("t0ken", "long-secret"))
        user.click(user.window.dialog.ok)
        assert user.window.monitor.settings.webhook.url.endswith("long-secret")
        user.start_again()
        # Another source's alarms are not that grid's.
        user.open("sim:demo")
        assert user.window.controller.run.standing.senders == {}
    assert sys.platform == "win32" or stat.S_IMODE(remembered_path().stat().st_mode) == 0o600


@needs_linux
def test_the_wait_for_a_device_can_be_stopped(user):
    user.window.monitor.change_settings({"service": {"wait_for_device": True}})
    user.window.monitor.open("serial:absent")
    user.wait(lambda: "Waiting for serial:absent" in user.window.messages.toPlainText())
    user.tool("Start or stop")
    assert not user.window.controller.is_opening
