"""What the window shows of bounds, flags, tones and bursts."""

import re
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtWidgets import QApplication

from tests.support.common import read_rows
from tests.support.user import LEFT


def play(user, scenario):
    Path("s.toml").write_text(scenario)
    user.open("sim:s.toml")
    user.wait(lambda: user.window.controller.state.value == "Ended")
    user.window.refresh(in_full=True)


def test_flagged_values_are_shown_apart_with_fewer_digits(user):
    play(user, "duration = 3\nsnr_db = 60\ninterharmonic = [{ start = 1, frequency = 60, level_pu = 0.03 }]")
    frequency, phase = user.tiles["frequency"], user.tiles["va_fundamental"]
    assert (frequency.is_flagged, frequency.detail.text()) == (True, "disturbed")
    for tile, true, decimals in ((frequency, 50, 1), (phase, 230, 0)):
        value, bound = tile.value.text().split()[0], tile.bound.full_text.removeprefix("± ")
        assert len(value.partition(".")[2]) == decimals
        assert abs(float(value) - true) <= float(bound)
    assert "oscillation from 1." in user.banner
    assert "% at 60.0 Hz" in user.banner

    plot = user.view("Overview").trends.plots[0]
    (t, good), (_, flagged) = plot.curves[0].getData(), plot.flagged_curves[0].getData()
    assert np.isfinite(np.fmax(good, flagged)).all()
    assert np.isnan(good[t > 1.1]).all()
    assert np.isnan(flagged[t < 0.9]).all()
    user.menu("Export data as CSV…", "view.csv")
    assert min(float(row["time"]) for row in read_rows("view.csv") if row["series"] == "Frequency (flagged)") > 0.9
    level, hertz = (each.curves[1].getData()[1][-1] for each in user.view("Tones").trends.plots)
    assert (level, hertz) == pytest.approx((3, 60), abs=0.05)


def test_ripple_control_leaves_the_harmonics_in_view(user):
    tones = "interharmonic = [{ frequency = 225, level_pu = 0.06 }]\nharmonic = [{ order = 47, level_pu = 0.02 }]"
    play(user, f"duration = 1.5\n{tones}")
    user.wait(lambda: "THD to order 50:    Va 2.00 %" in user.view("Harmonics").thd.text())
    assert "at 225.0 Hz" in user.view("Harmonics").thd.text()
    assert not user.tiles["frequency"].is_flagged


def test_the_harmonics_name_a_modulation(user):
    play(user, 'duration = 1.5\nmodulation = [{ kind = "amplitude", depth = 0.01, frequency = 18 }]')
    user.wait(lambda: re.search(r"amplitude modulation of ±1.0\d % at 18.0 Hz", user.view("Harmonics").thd.text()))


def test_a_burst_is_one_row_that_opens(user, monkeypatch):
    beeps = []
    monkeypatch.setattr(QApplication, "beep", lambda: beeps.append(1))
    user.menu("Sound on alarms")
    sags = ", ".join(
        f"{{ start = {0.5 + k / 4}, duration = 0.1, level_pu = {0.3 if k == 4 else 0.7} }}" for k in range(8)
    )
    play(user, f"duration = 2.8\nsag = [{sags}]")
    table = user.window.event_table
    model = table.model()
    assert (model.rowCount(), model.data(model.index(0, 0))) == (1, "▸ 8 events: sag ×8")
    assert "(30.0 %), in a burst of 8 events" in user.banner
    assert 1 <= len(beeps) <= 2
    for rows in (9, 1):
        user.qtbot.mouseClick(table.viewport(), LEFT, pos=table.visualRect(model.index(0, 0)).center())
        assert model.rowCount() == rows
    assert user.window.workspace.active.objectName() == "Event"
