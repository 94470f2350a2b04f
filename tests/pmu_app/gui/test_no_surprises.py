"""Nothing that runs is ended unless the user has agreed to it."""

import json
import socket
from pathlib import Path

import pytest
from PyQt6.QtWidgets import QLabel

from pmu_app.jobs.controller import State
from tests.support.boards import Board, binary_bytes
from tests.support.common import ROOT, needs_linux

SAG = "sag = [{ start = 0.5, duration = 0.2, phases = 'B', level_pu = 0.5 }]"


@pytest.fixture
def alarmed(user):
    Path("s.toml").write_text(SAG)
    user.open("sim:s.toml")
    user.wait(lambda: "Not acknowledged: sag on B" in user.banner)
    return user


def choose_address(user):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    user.set("C37.118", "stream.address", f"127.0.0.1:{port}")
    return "127.0.0.1", port


def stream(user):
    address = choose_address(user)
    user.tool("Stream")
    return address


def test_a_file_that_cannot_be_read_ends_nothing(alarmed, pmu):
    user, controller = alarmed, alarmed.window.controller
    folder, run, since = user.record(), controller.run, user.now
    Path("picture.csv").write_bytes((ROOT / "docs" / "images" / "window.png").read_bytes())
    assert "picture.csv was not opened" in user.view_file("picture.csv").placeholder.text()
    user.window.monitor.open("picture.csv")
    user.settle()
    assert "picture.csv was not opened. sim:s.toml goes on." in user.notice
    assert (controller.running.first, user.window.question) == (run, None)
    assert "Not acknowledged: sag on B" in user.banner
    then = user.now
    user.wait(lambda: user.now > then + 0.5)
    user.tool("Record")
    summary = json.loads(pmu("analyze", folder, "--json").out)
    assert summary["duration"] > then + 0.3 - since
    assert summary["events"] == []


@pytest.mark.parametrize("command", ["Start or stop", "Quit", "Open file…", "Forward 5 s"])
def test_the_window_asks_before_it_ends_a_recording_or_a_stream(user, command):
    Path("s.toml").write_text("duration = 600")
    Path("other.toml").write_text("frequency = 50.3")
    user.open("sim:s.toml")
    folder, address, run = user.record(), stream(user), user.window.controller.run
    user.menu(command, "other.toml")
    question = user.answer(go_ahead=False)
    assert f"ends the recording to {folder.name}" in question
    assert ("and the C37.118 stream" in question) == (command != "Forward 5 s")
    assert user.window.isVisible()
    assert user.window.controller.running.first is run
    assert run.recorder
    socket.create_connection(address, 5).close()
    user.menu(command, "other.toml")
    user.answer(go_ahead=True)
    assert not (running := user.window.controller.running) or running.first is not run
    assert user.window.isVisible() == (command != "Quit")


def test_stop_and_start_keep_events_alarms_and_switches(alarmed):
    user, window = alarmed, alarmed.window
    first, address = user.record(), stream(user)
    user.tool("Start or stop")
    user.answer(go_ahead=True)
    assert user.banner.startswith("Stopped. Not acknowledged: sag on B")
    assert user.shown() == ["---"] * 4
    assert [window.menus.actions[name].isChecked() for name in ("Record", "Stream")] == [True, True]
    user.tool("Start or stop")
    user.wait(lambda: "sag on B" in user.banner and "and 1 earlier" in user.banner)
    assert window.event_table.model().rowCount() == 2
    second = window.controller.run.recorder.folder
    assert second != first
    assert all(list(folder.glob("segment-*.dat")) for folder in (first, second))
    socket.create_connection(address, 5).close()
    user.click(window.banner.acknowledge_button)
    user.wait(lambda: user.banner == "No alarm")


def test_another_source_starts_with_no_events_and_no_outputs(alarmed):
    user = alarmed
    user.record()
    user.open("sim:steady")
    user.answer(go_ahead=True)
    user.wait(lambda: user.banner == "No alarm")
    assert not user.window.menus.actions["Record"].isChecked()
    assert user.window.event_table.model().rowCount() == 0


@needs_linux
def test_a_board_that_refuses_new_options_goes_on_with_its_old_ones(user):
    with Board(binary_bytes) as board:
        user.open(f"serial:{board.port}", serial__protocol="binary")
        user.wait_for_volts(0.6 * 512, 1e-3)
        user.open(f"serial:{board.port}", scale="1 2")
        assert "was not opened" in user.notice
        user.wait(lambda: user.window.controller.state is State.RUNNING)
        user.wait_for_volts(0.6 * 512, 1e-3)
        assert user.window.monitor.settings_for(f"serial:{board.port}").scale == (1,)


def test_a_changed_address_is_checked_and_used_at_the_next_start(user):
    user.open("sim:steady")
    stream(user)
    assert "no port from 0 to 65535" in user.set("C37.118", "stream.address", "127.0.0.1:99999")
    user.window.dialog.reject()
    address = choose_address(user)
    user.tool("Start or stop")
    user.answer(go_ahead=True)
    user.tool("Start or stop")
    user.wait(lambda: user.window.controller.running)
    socket.create_connection(address, 5).close()


def test_only_pages_of_a_set_up_say_that_they_are_for_one_source(alarmed):
    alarmed.tool("Settings…")
    forms = alarmed.window.dialog.forms
    said = {name for name, form in forms.items() if any("alone" in it.text() for it in form.findChildren(QLabel))}
    assert said == {"Voltage alarms", "Frequency alarms", "Swing alarms", "Power quality", "History"}
