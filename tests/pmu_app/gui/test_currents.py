"""Currents and power in the window."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import Qt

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


def number(label):
    return float(label.text().split()[0])


def test_every_view_shows_the_currents(user):
    played(user)
    assert [number(user.tiles[f"i{x}_fundamental"].value) for x in "abc"] == pytest.approx([10] * 3, abs=0.002)
    user.choose_quantities(user.view("Tiles"), ["p", "q"])
    assert [number(tile.value) for tile in user.tiles.values()] == pytest.approx([3450, 5975.6], abs=1)
    assert [(name, round(angle) % 360) for name, _, angle in user.view("Phasors").table()[1][3:]] == [
        ("Ia", 300),
        ("Ib", 180),
        ("Ic", 60),
    ]
    assert user.view("Overview").trends.plots[2].curves[0].getData()[1][-1] == pytest.approx(12.5, rel=1e-3)
    amps = user.view("Waveform").waveform.currents.curves[0].getData()[1]
    assert amps.max() == pytest.approx(17.5 * np.sqrt(2), rel=0.01)

    cells = {
        name: [float(text.split()[0]) for text in row if text] for name, *row in user.view("Power table").table()[1]
    }
    assert [cells[name][0] for name in ("Power factor", "Current", "Current THD")] == pytest.approx(
        [0.5, 12.5, 75], rel=1e-3
    )
    assert cells["Into the load"] == pytest.approx([3450 * (2 - 0.075) / 3600], rel=1e-3)
    harmonics = user.view("Harmonics")
    user.pick(harmonics.quantity, "Currents")
    user.wait(lambda: "Ia 75.00 %" in harmonics.thd.text())
    assert user.view("Sequences").trends.plots[-1].curves[0].getData()[1][-1] == pytest.approx(10, rel=1e-3)

    table = user.window.event_table
    shown = [table.model().index(0, column).data(Qt.ItemDataRole.DisplayRole) for column in (7, 8)]
    assert shown == ["12.5 A before, up to 12.5 A RMS and 24.7 A peak", "upstream"]
    table.clicked.emit(table.model().index(0, 0))
    assert user.window.workspace.active.view.table()[0][-1] == "Ic (A)"


def test_without_currents_nothing_of_them_is_shown(user):
    played(user, currents="none")
    assert (len(user.tiles), len(user.view("Overview").trends.plots)) == (4, 2)
    assert not any(map(user.is_offered, ("Power", "Power table", "Power and energy")))
    assert user.window.event_table.isColumnHidden(7)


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
    for name in user.offered:
        assert not user.view(name).grab().isNull()
    x = user.window.controller.run.info.current_phases[0].lower()
    user.choose_quantities(user.view("Tiles"), [f"i{x}_fundamental", f"p{x}"])
    amps, *watts = (number(tile.value) for tile in user.tiles.values())
    assert (amps, watts) == (pytest.approx(10, abs=0.002), pytest.approx([1150] * (channel != "none"), abs=1))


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
