"""Each source has its own set-up, and no other source ever gets it."""

import ast
import datetime
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from pmu_app.gui.dialogs import fields
from pmu_app.jobs.controller import State
from pmu_app.settings.remembered import remembered_path
from tests.support.boards import Board, binary_bytes
from tests.support.common import ROOT, SAMPLES, needs_linux, times, wave

# What the simulated bench's input makes of 2 V, with its gain error of 1.2 %.
UNCALIBRATED_V = 2.024
BOARD_COUNTS = 0.6 * 512


def remember(text):
    remembered_path().parent.mkdir(exist_ok=True)
    remembered_path().write_text(text, encoding="utf-8")


def test_the_scale_of_a_source_that_failed_goes_nowhere(user):
    user.open("sim:bench")
    user.window.monitor.open("ni:Dev1/ai0:2", {"scale": [100]})
    user.settle()
    assert "ni:Dev1/ai0:2 was not opened. sim:bench goes on." in user.notice
    user.wait_for_volts(UNCALIBRATED_V)
    user.start_again()
    user.open("sim:bench")
    user.wait_for_volts(UNCALIBRATED_V)
    assert "100" not in remembered_path().read_text(encoding="utf-8").replace(user.window.looks.geometry, "")


def test_a_calibration_comes_back_with_its_source_and_is_always_shown(user):
    user.tool("Calibrate…")
    wizard = user.window.dialog
    user.type(wizard.form.profile, "bench 3.toml")
    user.click(wizard.start)
    user.click(wizard.apply)
    today = datetime.datetime.now(datetime.UTC).date()
    for _ in range(2):
        user.wait_for_volts(2.0)
        assert user.window.status.calibration.full_text == f"Calibration: bench 3.toml, {today}"
        user.open("sim:steady")
        user.wait_for_volts(230)
        assert user.window.status.calibration.full_text == "Not calibrated"
        user.start_again()
        user.open_recent("sim:bench")

    Path("bench 3.toml").unlink()
    user.start_again()
    user.open_recent("sim:bench")
    assert user.window.controller.state is State.FAILED
    assert "Remembered for this source: Calibration profile = " in user.notice
    user.window.monitor.open("sim:bench", {"calibration": None})
    user.wait_for_volts(UNCALIBRATED_V)
    assert "not opened" not in user.notice


@pytest.mark.parametrize(("ratio", "volts", "words"), [("1", 230, "stays on top"), ("100", 200, "takes the place")])
def test_calibrating_keeps_the_scale_unless_a_ratio_replaces_it_and_keeps_a_ratio(user, ratio, volts, words):
    user.open("sim:bench", scale=115)
    for is_first in (True, False):
        user.tool("Calibrate…")
        wizard = user.window.dialog
        user.type(wizard.form.profile, f"p{is_first}.toml")
        if is_first:
            user.type(wizard.form.numbers["Transformer ratio"], ratio)
        user.click(wizard.start)
        user.wait(lambda wizard=wizard: "Passed" in wizard.verdict.text())
        assert not is_first or words in wizard.verdict.text()
        user.click(wizard.apply)
        user.settle()
        user.wait_for_volts(volts)


def test_a_file_shows_what_was_chosen_and_why_and_what_is_remembered(user):
    t = times(3, 2000)
    table = np.column_stack([t, wave(t, rms=5), wave(t, rms=6.351)])
    np.savetxt("c.csv", table, delimiter=",", header="time,Ia,Ib,Ic,Ua kV,Ub kV,Uc kV", comments="")
    user.open("c.csv", scale=0.5)
    user.wait_for_volts(6351 / 2)
    inputs = user.window.inputs
    rows = [[row.label, *(cell.text for cell in row.cells)] for row in inputs.rows]
    assert rows[0][:4] == ["4  Ua kV", "phase voltage", "kV", "A"]
    assert "120° apart" in rows[0][4]
    assert ["Nominal frequency", "50", "Hz", "", "It is from 3 steady cycles from 0.000 s."] in rows
    assert rows[3] == ["1  Ia", "current", "A", "Ia", "Its name says so. Their names go with the voltages'."]
    assert user.notice.startswith("Remembered for this source: Scale = 0.5")


@needs_linux
@pytest.mark.slow
def test_a_board_keeps_its_options_and_takes_no_limit_from_a_recording(user, pmu):
    options = ["--set", "alarms.sag_pu=0.95", "--estimator", "p-class", "--scale", 3, "--record", "run"]
    pmu("monitor", "sim:steady", "--headless", "--speed", "max", "--duration", 5, *options)
    with Board(binary_bytes) as board:
        user.open(f"serial:{board.port}", serial__protocol="binary", serial__volts_per_count=0.5)
        user.wait_for_volts(BOARD_COUNTS / 2, 1e-3)

        user.open("run")
        user.wait_for_volts(690)
        window = user.window
        assert window.controller.run.pipeline.settings.alarms.sag_pu == 0.95
        assert window.windowTitle() == "run, a recording of sim:steady - PMU"
        assert window.estimator.currentText() == "p-class"
        assert "p-class load" in window.status.health.text()
        user.pick(window.estimator, "m-class")
        assert not user.set("Voltage alarms", "alarms.swell_pu", "1.3")
        user.wait(lambda: "m-class load" in window.status.health.text())

        for _ in range(2):
            user.open_recent("port")
            user.wait_for_volts(BOARD_COUNTS / 2, 1e-3)
            settings = user.window.controller.run.pipeline.settings
            assert (settings.alarms.sag_pu, settings.alarms.swell_pu, settings.estimator) == (0.9, 1.1, "pm-class")
            user.start_again()


def test_limits_stay_with_their_source_and_the_estimator_goes_with_the_user(user):
    user.open("sim:steady", scale=2)
    user.set("Voltage alarms", "alarms.sag_pu", "0.7")
    user.pick(user.window.estimator, "p-class")
    user.menu("Light theme")
    user.start_again()
    for source, expected in (("sim:demo", (0.9, (1,))), ("sim:steady", (0.7, (2,)))):
        user.open(source)
        settings = user.window.controller.run.pipeline.settings
        assert (settings.alarms.sag_pu, settings.scale, settings.estimator) == (*expected, "p-class")
    assert "Scale = 2" in user.notice
    assert user.window.looks.theme == "light"


def test_saved_settings_work_as_a_config_and_load_again(user, pmu):
    user.open("sim:steady", scale=2)
    user.menu("Save settings as…", "saved.toml")
    run = ["--headless", "--speed", "max", "--duration", 1, "--config"]
    assert "460.00 V" in pmu("monitor", "sim:steady", *run, "saved.toml").out
    assert "460.00 V" in pmu("monitor", "sim:steady", *run, remembered_path()).out
    assert "460" not in pmu("monitor", "sim:demo", *run, remembered_path()).out
    user.open("sim:steady", scale=5)
    user.open("sim:demo")
    user.menu("Load settings…", "saved.toml")
    user.wait_for_volts(460)


def test_a_remembered_file_of_version_1_gives_its_setup_to_its_own_source(user):
    user.window.close_unasked()
    shutil.copyfile(SAMPLES / "version-1" / "remembered.toml", remembered_path())
    user.window = None
    user.start_again()
    user.open("sim:bench")
    user.wait_for_volts(UNCALIBRATED_V)
    user.open("sim:steady")
    user.wait_for_volts(2300)
    assert (user.window.looks.theme, user.window.monitor.settings.estimator) == ("light", "p-class")


@pytest.mark.parametrize("line", ['estimator = "gone"', "report_rate = -1", "colour = 3", "[tuning]\nnothing = 1"])
def test_a_bad_remembered_value_is_named_with_its_file_and_the_window_opens(user, line):
    user.window.close_unasked()
    remember(f"format_version = 1\n{line}\n[window]\ntheme = 'light'\n")
    user.window = None
    user.start_again()
    user.open("sim:steady")
    user.wait_for_volts(230)
    assert f"Warning: {remembered_path()}: " in user.window.messages.toPlainText()
    assert user.window.looks.theme == "light"
    assert line in remembered_path().with_stem("settings-old-1").read_text(encoding="utf-8")


def test_the_source_dialog_answers_with_its_labels_and_holds_open_back(user):
    Path("bare.csv").write_text("1,2,3\n-1,5,2\n" * 500)
    user.tool("Source…")
    dialog = user.window.dialog
    user.type(dialog.source.lineEdit(), "bare.csv")
    user.wait(lambda: "“Sample rate”" in dialog.status.text() and not dialog.ok.isEnabled())
    assert "--" not in dialog.status.text()
    user.type(dialog.source.lineEdit(), "sim:steady")
    user.type(dialog.form.editors["sample_rate"], "3")
    user.wait(
        lambda: "“Sample rate” is 3, but it must be at least 40" in dialog.status.text() and not dialog.ok.isEnabled()
    )
    user.type(dialog.form.editors["sample_rate"], "3000")
    user.wait(lambda: "3000 S/s" in dialog.status.text() and dialog.ok.isEnabled())


@pytest.mark.parametrize(
    ("page", "key", "text", "words"),
    [
        ("Voltage alarms", "alarms.sag_pu", "1.5", "“Sag below” is 1.5, but it must be below 1"),
        ("Voltage alarms", "alarms.sag_pu", "0.01", "“Interruption below” must be below “Sag below”"),
        ("C37.118", "stream.station", "a name of over sixteen letters", "“Station name”"),
        ("C37.118", "stream.id_code", "1.5", "“ID code” is 1.5, but it must be a whole number"),
    ],
)
def test_the_settings_dialog_answers_with_its_labels(user, page, key, text, words):
    problem = user.set(page, key, text)
    assert words in problem
    assert not re.search(r"[_^$]|should|Input", problem)


def test_every_option_that_a_message_can_name_has_a_label():
    only_in_commands = {
        f"--{name}"
        for name in ["config", "debug", "duration", "events", "loop", "plot", "record", "screenshot", "speed"]
    }
    only_in_commands |= {
        "--at",
        "--angles",
        "--intervals",
        "--standard",
        "--report",
        "--summary",
        "--help",
        "--force-reinstall",
    }  # The last is pip's.
    unlabelled, never_in_the_window = set(), {"cli", "api", "conformance.py", "history.py", "comparison.py"}
    for package in ("drivers", "estimators", "calibration", "pmu_app"):
        paths = (ROOT / package).rglob("*.py")
        for path in (path for path in paths if not never_in_the_window & set(path.relative_to(ROOT).parts)):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    unlabelled |= set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", fields.reworded(node.value)))
    assert "--duration" in unlabelled
    assert unlabelled <= only_in_commands
