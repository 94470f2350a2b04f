"""Estimators, drivers and formats from other packages, beside broken ones."""

import json
import os
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import estimators
import pmu_app
from pmu_app.settings.files import SettingsFile, load_settings, save_settings
from tests.support import own, plugins
from tests.support.common import ROOT, needs_window

BOARD = """import time, pmu_app as pmu
from pmu_app import analyze
from pmu_toy import ToyBoard

calls = []

class Board(ToyBoard):
    class Options(ToyBoard.Options):
        fault: str = ""

    @classmethod
    def find(cls):
        return [pmu.Found("7", "<b>seventh</b>")]

    def connect(self):
        calls.append("connect")
        return super().connect()[0], [pmu.Channel("I", "mA"), "U"]

    def read(self):
        samples = super().read()
        if self.count > 1600 and calls.count("connect") == 1:
            if self.options.fault == "unplugged":
                raise OSError("unplugged")
            if self.options.fault == "bug":
                raise KeyError("bug")
            while self.options.fault == "hang" and "close" not in calls:
                time.sleep(0.01)
            if self.options.fault == "shape":
                return samples
        return samples[:, [0, 0]] * [100, 1]

    def close(self):
        calls.append("close")

class Needy(pmu.Driver):
    class Options(pmu.Options):
        port: int

FAILING = pmu.Format(lambda file: 1 / 0, ".zzz")
"""


@pytest.fixture
def site():
    plugins.write_example("site")
    plugins.write_package(
        "site", "lab", own.FILE, {"desktop_pmu.estimators": {"dft": "lab:dft", "mmae": "lab:dft", "np": "lab:np"}}
    )
    drivers = {"board": "boards:Board", "needy": "boards:Needy", "c": "boards:Board", "serial": "boards:Board"}
    plugins.write_package(
        "site", "boards", BOARD, {"desktop_pmu.drivers": drivers, "desktop_pmu.formats": {"zzz": "boards:FAILING"}}
    )
    groups = {f"desktop_pmu.{kind}": {"bad": "rotten:x"} for kind in ("estimators", "drivers", "formats")}
    plugins.write_package("site", "rotten", "import absent_library", groups)
    with plugins.installed("site"):
        yield


def test_broken_ones_are_named_and_stop_nothing_else(site, pmu):
    listed = pmu("devices")
    assert "board:7" in listed.out
    for kind, name, words in (
        *((kind, "bad of rotten", "ModuleNotFoundError: No module") for kind in ("estimator", "driver", "format")),
        ("estimator", "mmae of lab", "Another estimator has that name"),
        ("estimator", "np of lab", "lab:np is no estimator"),
        ("driver", "serial of boards", "Another driver has that name"),
        ("driver", "c of boards", "Its name must have two or more"),
        ("driver", "needy of boards", "Its option port needs a default"),
    ):  # fmt: skip
        assert f"The {kind} plug-in {name} cannot be used. {words}" in listed.err
    assert "of rotten" in pmu("analyze", "sim:kf-sag", "--estimator", "bad", status=2).err
    assert "of rotten" in pmu("monitor", "bad:1", "--headless", status=2).err
    with pytest.warns(estimators.EstimatorWarning):
        assert estimators.names()[-2:] == ["ekf-recurrence", "dft"]
    assert "posterior" in estimators.create("mmae", 800, 50).dtype.names
    list(
        pmu_app.monitor("sim:steady", estimator="dft", tuning={"gain": 1.002}, duration=0.5, speed="max", record="rec")
    )
    replay = json.loads(pmu("analyze", "rec", "--json").out)
    assert (replay["estimator"], replay["va_rms"]["mean"]) == ("dft", pytest.approx(230 * 1.002))


def test_a_format_is_found_by_content_in_archives_and_in_folders(site, pmu):
    kilovolts = 11 * np.sqrt(2) * np.cos(2 * np.pi * (49.9 * np.arange(2000)[:, None] / 2000 - np.arange(3) / 3))
    Path("in").mkdir()
    for name in ("in/a.toy", "in/b.unknown"):
        Path(name).write_bytes(struct.pack("<4sd", b"TOY1", 2000) + kilovolts.astype("<f4").tobytes())
    with zipfile.ZipFile("in/c.zip", "w") as archive:
        archive.write("in/a.toy", "inner.toy")
    found = json.loads(pmu("analyze", "in", "--json").out)
    assert [(each["frequency"]["mean"], each["vb_rms"]["mean"]) for each in found] == [
        pytest.approx((49.9, 11_000), rel=1e-4)
    ] * 3
    Path("x.zzz").write_bytes(b"\0\1")
    with pytest.raises(pmu_app.InputError, match=r"raised ZeroDivisionError.*line \d+ of .*boards.py"):
        pmu_app.read("x.zzz")


def test_a_drivers_options_are_settings(site):
    with pytest.raises(pmu_app.InputError, match=r"toy.herz is not a known key. Did you mean hertz"):
        pmu_app.monitor("toy:1", toy={"herz": 1})
    with pytest.raises(pmu_app.InputError, match="Did you mean toy"):
        pmu_app.monitor("toy:1", toi={"hertz": 1})
    save_settings(SettingsFile().merged({"sources": {"toy:1": {"toy": {"hertz": 60.2}}}}), Path("c.toml"))
    assert load_settings(Path("c.toml")).given() == {"sources": {"toy:1": {"toy": {"hertz": 60.2}}}}
    with pmu_app.monitor("toy:1", config="c.toml", duration=0.7, channels=["L2"]) as run:
        reports = np.concatenate([each.reports for each in run])
    assert run.summary["channels"] == ["L2"]
    assert (reports["frequency"], reports["va_rms"]) == (pytest.approx(60.2), pytest.approx(230, rel=1e-4))


def test_a_driver_is_reconnected_and_closed_and_its_amperes_are_currents(site):
    with (
        pytest.warns(pmu_app.PmuWarning, match="unplugged|is back|shifted"),
        pmu_app.monitor("board:7", board={"fault": "unplugged"}, duration=1.5) as run,
    ):
        last = np.concatenate([each.reports for each in run])[-1]
    assert (last["va_rms"], last["ia_rms"], last["p"]) == pytest.approx((230, 23, 5290), rel=1e-3)
    assert [event.kind for event in run.events] == ["data-loss"]
    assert sys.modules["boards"].calls == ["connect", "close"] * 2


@pytest.mark.parametrize(("fault", "words"), [("bug", r"KeyError: 'bug', at line 25 of"), ("shape", r"\(n, 2\)")])
def test_a_drivers_bug_ends_the_run_with_its_cause(site, fault, words):
    with pytest.raises(pmu_app.DeviceError, match=words):
        list(pmu_app.monitor("board:7", board={"fault": fault}, record="rec"))
    assert sys.modules["boards"].calls == ["connect", "close"]
    assert len(pmu_app.read("rec")) > 1000


def test_a_driver_that_hangs_is_closed_all_the_same(site):
    with pmu_app.monitor("board:7", board={"fault": "hang"}, duration=0.8) as run:
        list(run)
    assert sys.modules["boards"].calls == ["connect", "close"]
    assert [event.kind for event in run.events] == ["data-loss"]


@needs_window
def test_a_new_process_has_them_in_its_help_its_forms_and_its_window(site):
    program = """
import boards
from pmu_app.cli.main import main
from pmu_app.gui.dialogs.fields import SOURCE_FIELDS

print([each.key for each in SOURCE_FIELDS[-2:] + SOURCE_FIELDS[-3:-2]])
main(["--help"])
raise SystemExit(main("monitor toy:1 --duration 0.6 --estimator dft --set toy.hertz=50 --screenshot w.png".split()))
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), "site"])}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("'toy.hertz'", "'board.fault'", "toy:ADDRESS", "by dft"))
    assert "plug-in bad of rotten" in done.stderr
