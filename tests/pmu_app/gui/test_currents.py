"""Currents and power in the window."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import Qt

from pmu_app.gui.views.display import VIEWS

LOAD = """
duration = 2
load = [{ current = 10, lag = 60, harmonic = [{ order = 5, level_pu = 0.75 }] }]
sag = [{ start = 0.5, duration = 0.1, level_pu = 0.5 }]
"""


def played(user, **fields):
    Path("s.toml").write_text(LOAD)
    user.open("sim:s.toml", **fields)
    user.wait(lambda: not user.window.controller.running)
    user.settle()
    return user.window.display


def number(label):
    return float(label.text().split()[0])


def test_every_view_shows_the_currents(user):
    display = played(user)
    assert [number(tile.value) for tile in display.readouts.currents] == pytest.approx([10] * 3, abs=0.002)
    assert [number(tile.value) for tile in display.readouts.powers] == pytest.approx([3450, 5975.6], abs=1)
    overview = user.view("Overview")
    overview.phasors.refresh()
    overview.waveform.refresh()
    assert [(name, round(angle) % 360) for name, _, angle in overview.phasors.table()[1][3:]] == [
        ("Ia", 300),
        ("Ib", 180),
        ("Ic", 60),
    ]
    assert overview.trends.plots[2].curves[0].getData()[1][-1] == pytest.approx(12.5, rel=1e-3)
    assert overview.waveform.currents.curves[0].getData()[1].max() == pytest.approx(17.5 * np.sqrt(2), rel=0.01)

    cells = user.view("Power").cells
    assert [number(cells[name][0]) for name in ("Power factor", "Current", "Current THD")] == pytest.approx(
        [0.5, 12.5, 75], rel=1e-3
    )
    assert number(cells["Into the load"][3]) == pytest.approx(3450 * (2 - 0.075) / 3600, rel=1e-3)
    harmonics = user.view("Harmonics")
    user.pick(harmonics.quantity, "Currents")
    user.wait(lambda: "Ia 75.00 %" in harmonics.thd.text())
    assert user.view("Sequences").plots[-1].curves[0].getData()[1][-1] == pytest.approx(10, rel=1e-3)

    table = user.window.event_table
    shown = [table.model().index(0, column).data(Qt.ItemDataRole.DisplayRole) for column in (6, 7)]
    assert shown == ["12.5 A before, up to 12.5 A RMS and 24.7 A peak", "upstream"]
    table.clicked.emit(table.model().index(0, 0))
    assert display.view.table()[0][-1] == "Ic (A)"


def test_without_currents_nothing_of_them_is_shown(user):
    display = played(user, currents="none")
    assert (display.readouts.currents, display.readouts.powers, len(display.view.trends.plots)) == ([], [], 2)
    assert not display.tabs.isTabVisible(list(VIEWS).index("Power"))
    assert user.window.event_table.isColumnHidden(6)


@pytest.mark.parametrize(
    ("channel", "currents"), [("none", ""), ("", ",Ib"), ("Vb", "")], ids=["alone", "one of three", "one phase"]
)
def test_no_view_needs_a_whole_set(user, channel, currents):
    Path("s.toml").write_text(LOAD)
    user.window.monitor.open(
        "sim:s.toml", {"channels": [channel] * bool(channel), "currents": currents.split(",") * bool(currents)}
    )
    user.wait(lambda: user.now > 1.9)
    user.settle()
    display = user.window.display
    for place, name in enumerate(VIEWS):
        if display.tabs.isTabEnabled(place):
            assert not user.view(name).grab().isNull()
    assert number(display.readouts.currents[0].value) == pytest.approx(10, abs=0.002)
    assert [number(tile.value) for tile in display.readouts.powers[:1]] == pytest.approx(
        [1150] * (channel != "none"), abs=1
    )


def test_the_wizard_calibrates_the_current_inputs_of_a_set_up(user):
    user.window.monitor.setups.give("sim:bench", {"currents": ["Ia", "Ib", "Ic"], "current_scale": [20]})
    user.tool("Calibrate…")
    wizard = user.window.dialog
    user.type(wizard.form.profile, "p.toml")
    user.type(wizard.form.numbers["Current probe phase error (°)"], "0.7")
    user.type(wizard.form.numbers["Current probe (A/V)"], "20")
    user.click(wizard.start)
    user.wait(lambda: wizard.verdict.text().startswith("Passed"))
    assert wizard.verdict.text().endswith("The probe ratio takes the place of the current scale of 20.")
    probes = tomllib.loads(Path("p.toml").read_text(encoding="utf-8"))["current"]
    assert [(each["transformer_ratio"], each["transformer_phase_error"]) for each in probes] == [(20, 0.7)] * 3
