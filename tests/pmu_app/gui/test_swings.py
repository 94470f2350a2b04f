"""Swings in the window and in the viewer."""

import numpy as np
import pytest

from pmu_app.gui.modes_panel import MODES
from pmu_app.jobs.run import Request
from pmu_app.results.spectrogram import EDGES_HZ
from pmu_app.settings.model import Settings
from tests.pmu_app.jobs.test_swings import scenario
from tests.support.common import needs_window

pytestmark = needs_window
RINGING = '{kind = "frequency", start = 10, depth = 0.1, frequency = 0.8, angle = -90, damping = 4}'


def play_whole(user, text):
    user.window.monitor.prepare(text, Settings(), Request(), np.inf)
    user.window.monitor.open(text)
    user.settle()
    user.wait(lambda: user.window.controller.buffer.end_s > 39.9)


def shown(user, panel):
    user.wait(lambda: panel.swings and not panel._job)
    return [[float(text.split()[0]) for text in (row.label, row.cells[0].text)] for row in panel.cells.rows]


def test_the_modes_of_all_points_between_the_cursors(user):
    play_whole(user, "sim:two-bus")
    user.window.time_window.cursors = [20.0, 6.0]
    user.menu("Swings")
    view = user.view("Modes")
    user.wait(lambda: all(each.buffer.end_s > 39.9 for each in user.window.controller.points))
    user.settle()
    np.testing.assert_allclose(shown(user, view.panel), [[0.7, 5]], atol=0.03)
    np.testing.assert_allclose(view.panel.swings.found.modes[0].shape, [-1 / 3, 1], atol=0.01)
    user.pick(view.panel.quantity, "Angle")
    user.wait(lambda: "°" in view.table()[1][0][2])
    user.window.time_window.cursors = [6.0, 7.0]
    user.wait(lambda: "too short" in view.panel.remark.text() and not view.panel.cells.rows)


def test_the_spectrogram_has_a_swing_at_its_frequency_and_size(user):
    play_whole(user, scenario('duration = 40\nmodulation = [{kind = "frequency", depth = 0.01, frequency = 0.8}]'))
    found = user.view("Spectrogram").spectrogram
    band = np.argmax(found.amplitudes[0])
    assert EDGES_HZ[band] - 0.01 < 0.8 < EDGES_HZ[band + 1] + 0.01
    assert found.amplitudes[:, band] == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("is_two", [False, True])
def test_a_viewer_gives_the_modes_between_its_cursors(user, is_two):
    user.window.record_wanted.emit("sim:two-bus" if is_two else scenario(f"duration = 40\nmodulation = [{RINGING}]"))
    user.wait(lambda: user.desk.windows[-1] is not user.window)
    viewer = user.desk.windows[-1]
    user.wait(lambda: viewer.view and viewer.menus.actions[MODES].isEnabled())
    for cursor, time in enumerate((11, 23)):
        viewer.view.viewport.place(cursor, time)
    user.press(viewer, "M")
    np.testing.assert_allclose(shown(user, viewer.dialog.panel), [[0.7, 5] if is_two else [0.8, 4]], atol=0.05)
