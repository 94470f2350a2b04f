"""The catalogue: every output follows it, so that a quantity is one meter file and one line."""

import importlib
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from drivers.device import Channel, DeviceInfo, Role
from estimators import Quality
from pmu_app.engine.output import meters_for
from pmu_app.measurement import meters
from pmu_app.measurement.alarms import events
from pmu_app.measurement.of_samples import SampleMeasurement
from pmu_app.quantities import intervals
from pmu_app.quantities.catalogue import CATALOGUE, columns_of
from pmu_app.quantities.inputs import Inputs
from pmu_app.quantities.quantity import Lane, Quantity, Shape
from pmu_app.results.summary import Summary
from pmu_app.settings.model import Settings
from tests.support.common import needs_window, read_rows, times, wave
from tests.support.servers import Mosquitto, WebServer, needs_mosquitto

CREST_METER = """
import numpy as np

from pmu_app.measurement.meters.meter import Meter
from pmu_app.quantities.rows import Rows


class Crest(Meter):
    def start(self):
        self._rest = np.empty((0, len(self.columns)))

    def measure(self, block):
        samples, length = np.concatenate([self._rest, block.volts]), round(self.info.sample_rate / 10)
        whole, self._rest = np.split(samples, [len(samples) // length * length])
        windows = whole.reshape(-1, length, len(self.columns))
        first = block.first_index + len(block.volts) - len(samples)
        middles = (first + length * (np.arange(len(windows)) + 0.5)) / self.info.sample_rate
        yield Rows.unflagged(middles, np.abs(windows).max(axis=1) / windows.std(axis=1))
"""
CREST = Quantity(
    "v{x}_crest", "{name} crest", "", "Peak over RMS", Lane("Crest factor"), meter="crest.Crest", shape=Shape.PHASES,
    needs=Inputs.VOLTAGES, decimals=3,
)  # fmt: skip
RUN = ("monitor", "sim:s.toml", "--headless", "--speed", "max", "--duration", 3)
SQRT_2 = pytest.approx(np.sqrt(2), abs=2e-3)


@pytest.fixture
def add_crest(monkeypatch):
    def add():
        Path("crest.py").write_text(CREST_METER)
        monkeypatch.setattr(meters, "__path__", [*meters.__path__, str(Path.cwd())])
        CATALOGUE.append(CREST)

    Path("s.toml").write_text("sample_rate = 6400")
    yield add
    CATALOGUE[:] = [quantity for quantity in CATALOGUE if quantity is not CREST]
    sys.modules.pop(f"{meters.__name__}.crest", None)


def test_a_new_quantity_joins_an_old_history_with_its_export_and_report(pmu, add_crest):
    pmu(*RUN, "--history", "h")
    add_crest()
    assert "crest" not in pmu("history", "h").out
    assert "Crest      Va 1.414, Vb 1.414, Vc 1.414, on average" in pmu(*RUN, "--history", "h").out
    for length in (600, 1):
        out = pmu("history", "h", "--trends", "t.csv", "--interval", length, "--report", "r.html").out
        rows = read_rows("t.csv")
        assert (list(rows[0])[-1], float(rows[-1]["vb_crest_mean"])) == ("vc_crest_max", SQRT_2)
    assert (rows[0]["vb_crest_mean"], float(rows[0]["vb_rms_mean"])) == ("", pytest.approx(230, abs=0.1))
    assert re.search(r"Va crest +1\.414", out)
    assert {"Crest factor", "Vc crest"} <= set(re.findall(r">([^<>]+)<", Path("r.html").read_text(encoding="utf-8")))

    # A release that does not know the quantity keeps it, even within the same ten minutes.
    CATALOGUE.remove(CREST)
    pmu(*RUN, "--history", "h")
    add_crest()
    pmu("history", "h", "--trends", "t.csv", "--interval", 1)
    known = [row for row in rows if row["va_crest_max"]]
    assert [row for row in read_rows("t.csv") if row["va_crest_max"]] == known


def test_a_new_quantity_is_in_the_summary_and_the_fault_report(pmu, add_crest):
    add_crest()
    Path("s.toml").write_text("duration = 1")
    assert json.loads(pmu("analyze", "sim:s.toml", "--json", "--report", "r.html").out)["vc_crest"]["mean"] == SQRT_2
    assert "Crest factor" in Path("r.html").read_text(encoding="utf-8")


def test_a_new_quantity_reaches_influxdb(pmu, add_crest):
    add_crest()
    with WebServer() as server:
        pmu(*RUN, "--influx", server.url)
    assert float(re.search(r"vb_crest=([\d.]+)", "".join(body for *_, body in server.requests))[1]) == SQRT_2


@needs_mosquitto
def test_a_new_quantity_reaches_mqtt_and_home_assistant(pmu, add_crest):
    add_crest()
    with Mosquitto() as broker:
        broker.subscribe("pmu/PMU/state")
        pmu(*RUN, "--mqtt", f"mqtt://127.0.0.1:{broker.port}")
        assert json.loads(broker.collect()[0][1])["va_crest"] == SQRT_2
        assert "homeassistant/sensor/pmu_PMU/va_crest/config" in broker.retained()


@needs_window
def test_a_new_quantity_is_in_the_live_trends(qtbot, add_crest):
    from pmu_app.gui.main_window import MainWindow
    from pmu_app.jobs.monitor import Monitor
    from pmu_app.settings.model import WindowSettings
    from pmu_app.settings.remembered import Remembered
    from pmu_app.settings.setups import Setups

    add_crest()
    window = MainWindow(Monitor(Setups(Remembered(None))), WindowSettings())
    qtbot.addWidget(window)
    window.show()
    window.monitor.open("sim:s.toml")
    qtbot.waitUntil(lambda: window.workspace.scene is not None, timeout=90_000)
    curve = window.workspace.show_panel("Crest factor").trends.plots[0].curves[2]
    qtbot.waitUntil(lambda: np.size(curve.getData()[1]) > 2, timeout=30_000)
    assert curve.getData()[1] == SQRT_2


def test_thd_is_the_same_everywhere_and_distortion_has_the_rest(pmu):
    """A current with a fifth harmonic of 4 %, and a tone of 6 % that lies two lines beside it."""
    from pmu_app.engine.full_speed import analyse
    from pmu_app.engine.sources import stored_source
    from pmu_app.results.live_buffer import LiveBuffer
    from pmu_app.results.record import tables
    from pmu_app.results.record.analysis import Analysis
    from pmu_app.results.record.displayed import DisplayedRecord
    from pmu_app.results.record.instant import read_instant

    t = times(4)
    columns = [t, wave(t), wave(t, rms=10, harmonics=[(5, 0.04), (5.2, 0.06)])]
    np.savetxt("t.csv", np.column_stack(columns), "%.8g", ",", header="time,Va,Vb,Vc,Ia,Ib,Ic", comments="")
    summary = json.loads(pmu("analyze", "t.csv", "--json").out)
    pmu("monitor", "t.csv", "--headless", "--speed", "max", "--history", "h")
    pmu("history", "h", "--trends", "trends.csv")
    second, stored = read_rows("trends.csv")[2], stored_source("t.csv", Settings())
    info = stored.signal.info
    live, record = LiveBuffer(info), Analysis(info, Settings(), Summary(info))
    analyse(stored, lambda _: [live, record])
    cursors = [read_instant(DisplayedRecord(record), time).currents[0] for time in (2, 2.03, 2.07)]
    in_viewer = [float(cell.text.split()[0]) for cell in tables.harmonic_rows(cursors)[0].cells]
    in_window, _ = live.value(next(column for column in live.columns if column.key == "ia_thd"))
    found = [summary["ia_thd"]["mean"], float(second["ia_thd_mean"]), in_window, *in_viewer]
    assert found == pytest.approx([4] * 6, abs=0.01)
    totals = [summary["ia_distortion"]["mean"], float(second["ia_distortion_mean"])]
    assert totals == pytest.approx([np.hypot(4, 6)] * 2, abs=0.25)


def one_phase(pmu, t, amps, *options, hertz=50.0, volts=230.0):
    """The summary, and the history's seconds."""
    columns = np.column_stack([t, wave(t, hertz, volts)[:, 0], amps])
    np.savetxt("t.csv", columns, "%.8g", ",", header="time,Va,Ia", comments="")
    pmu("monitor", "t.csv", "--headless", "--speed", "max", "--history", "h", *options)
    pmu("history", "h", "--trends", "trends.csv")
    return json.loads(pmu("analyze", "t.csv", "--json", *options).out), read_rows("trends.csv")


def test_the_mean_of_a_burst_fired_heater_is_not_that_of_its_pauses(pmu):
    t = times(4)
    summary, seconds = one_phase(pmu, t, wave(t, rms=10)[:, 0] * ((t + 0.3) % 0.5 < 0.1))
    assert [summary["p"]["mean"], float(seconds[2]["p_mean"])] == pytest.approx([2300 / 5] * 2, rel=0.03)
    assert [summary["p"]["max"], float(seconds[2]["p_max"])] == pytest.approx([2300] * 2, rel=0.01)
    assert summary["ia_true_rms"]["mean"] == pytest.approx(10 / np.sqrt(5), rel=0.01)


def test_the_history_has_the_power_of_a_load_that_never_settles_while_it_is_on(pmu):
    t = times(4)
    level = np.where(t % 1 < 0.5, 1, 10 + np.sin(2 * np.pi * 12 * t))
    second = one_phase(pmu, t, wave(t, rms=1)[:, 0] * level)[1][2]
    assert float(second["p_mean"]) == pytest.approx(230 * 5.5, rel=0.01)
    assert float(second["p_max"]) == pytest.approx(230 * 11, rel=0.05)


def test_a_clipped_current_has_no_distortion_and_lowers_the_historys_quality(pmu):
    t = times(4)
    amps = np.clip(wave(t, rms=10, snr_db=70)[:, 0] * np.where(t < 2, 1, 2), -16, 16)
    summary, seconds = one_phase(pmu, t, amps)
    assert summary["ia_distortion"]["max"] < 0.1
    assert [(row["good"], int(row["quality"])) for row in seconds[::3]] == [("1", 0), ("0", Quality.CLIPPED)]
    assert seconds[3]["ia_distortion_mean"] == ""


def test_the_first_cycles_off_the_nominal_frequency_make_no_sag(pmu):
    t = times(0.5)
    summary, _ = one_phase(pmu, t, wave(t, 47.5, 10)[:, 0], "--nominal-voltage", 230, hertz=47.5, volts=211)
    assert [event["kind"] for event in summary["events"]] == ["under-frequency"]
    assert list(summary["cycle_rms"]["va"].values()) == pytest.approx([211, 211], rel=5e-4)
    assert "50.00 % of the period has samples" in pmu("history", "h").out


def test_a_meter_that_nothing_needs_does_not_run():
    info = DeviceInfo("test", 6400, tuple(map(Channel, "abc")), nominal_voltage=230)
    measurement, volts = SampleMeasurement(info, Settings()), wave(times(1))
    # The swing alarm needs that one.
    assert {meter for meter, _ in measurement.process(volts).rows} == {"reported.VoltageReports"}
    measurement.meters.run_only(["harmonics.VoltageHarmonics"])
    assert len({meter for meter, _ in measurement.process(volts).rows}) == 2
    measurement.meters.run_only(meters_for([Summary(info)]))
    assert {meter for meter, _ in measurement.process(volts).rows} == {"reported.VoltageReports"}


def test_intervals_follow_each_quantitys_aggregation():
    values = np.array([[3.0, 3.0, 3.0], [4.0, 4.0, 4.0]])
    found = intervals.aggregated(values, ["va_rms", "va_thd", "energy_import"], 1.0, np.array([0]))
    assert found[0] == pytest.approx([3.5, np.sqrt(12.5), 4])


def test_a_new_kind_of_event_moves_no_bit_of_the_stream(monkeypatch):
    monkeypatch.setattr(events, "KINDS", ("swing", *events.KINDS))
    monkeypatch.delitem(sys.modules, "pmu_app.outputs.c37118.status_bits", raising=False)
    bits = importlib.import_module("pmu_app.outputs.c37118.status_bits")
    assert (bits.digital_names(True)[0], bits.CURRENT_FLAGGED_BIT, "swing" in bits.EVENT_BITS) == (
        "SAG",
        1 << 10,
        False,
    )


def test_no_two_columns_share_a_key():
    currents = (Channel("", "A", role=Role.CURRENT, phase=phase) for phase in "ABC")
    keys = [column.key for column in columns_of(DeviceInfo("", 6400, (*map(Channel, "abc"), *currents)))]
    assert len(set(keys)) == len(keys) > 300
