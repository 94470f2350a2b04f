"""`read`, `scenario` and `analyze`, beside the commands and the waves' formulas."""

import json
import subprocess
import sys
import tracemalloc
import warnings
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmu_app
from tests.support.common import ROOT, read_rows
from tests.support.own import after, fit

START = "2026-02-03T04:05:06.25Z"
FAULT = f"""start_utc = {START}
duration = 1.5
frequency = 50.2
load = [{{ current = 10, lag = 30 }}]
sag = [{{ start = 0.7, duration = 0.2, phases = "B", level_pu = 0.5 }}]
"""
T = np.arange(4000)[:, None] / 4000
VOLTS = 120 * np.sqrt(2) * np.cos(2 * np.pi * (60.1 * T - np.arange(3) / 3))


@pytest.fixture
def capture(pmu):
    Path("s.toml").write_text(FAULT)
    pmu("simulate", "s.toml", "fault.cfg")
    return "fault.cfg"


def test_a_record_has_its_samples_in_volts_and_its_date(capture):
    record = pmu_app.read(Path(capture), scale=2)
    assert (record.channels, record.current_channels) == (["Va", "Vb", "Vc"], ["Ia", "Ib", "Ic"])
    assert (record.sample_rate, record.duration, len(record)) == (6400, 1.5, 9600)
    assert record.start_utc == datetime(2026, 2, 3, 4, 5, 6, 250_000, UTC)
    angles = 2 * np.pi * 50.2 * record.times
    assert record.voltages[:, 0] == pytest.approx(460 * np.sqrt(2) * np.cos(angles), abs=1e-3)
    assert record.currents[:, 0] == pytest.approx(10 * np.sqrt(2) * np.cos(angles - np.pi / 6), abs=1e-4)
    assert record.to_pandas().index[6400] == pd.Timestamp("2026-02-03T04:05:07.25Z")
    assert "1.5 s at 6400 S/s" in repr(record)
    part = record.slice(0.3, 1.25).slice(0.5)
    assert np.array_equal(np.concatenate([each.voltages for each in part.blocks()]), record.voltages[3200:8000])
    assert part.to_pandas().equals(record.to_pandas()[3200:8000])
    whole, cut = (pmu_app.analyze(each).to_pandas()[["va_rms", "va_angle"]] for each in (record, part))
    assert (len(cut), cut.values) == (34, pytest.approx(whole.loc[cut.index].values, abs=0.05))
    with pytest.raises(ValueError, match="read-only"):
        record.voltages[0] = 0
    assert pmu_app.analyze(record).summary["initial"]["va_rms"] == pytest.approx(460, rel=1e-4)


@pytest.mark.parametrize("estimator", ["pm-class", "mmae"])
def test_analyze_gives_what_the_command_gives_and_prints_nothing(pmu, capture, capsys, estimator):
    options = ("--estimator", estimator, "--set", "alarms.sag_pu=0.8")
    printed = json.loads(pmu("analyze", capture, *options, "--json", "--reports", "r.csv", "--events", "e.csv").out)
    text = pmu("analyze", capture, *options).out
    result = pmu_app.analyze(capture, estimator=estimator, alarms={"sag_pu": np.float64(0.8)}, events="own.csv")
    assert capsys.readouterr() == ("", "")
    assert (result.summary, repr(result)) == (printed, text.rstrip())
    assert Path("own.csv").read_text() == Path("e.csv").read_text()
    logged, table = pd.read_csv("r.csv", parse_dates=["utc"], index_col="utc"), result.to_pandas()
    pd.testing.assert_frame_equal(table, logged, check_dtype=False, check_index_type=False, atol=1e-6)
    assert table.quality.dtype == table.current_quality.dtype == np.int64
    (row,), (event,) = read_rows("e.csv"), result.events
    assert all(hasattr(event, name) for name in row)
    assert (event.kind, event.phases, event.utc) == ("sag", "B", datetime.fromisoformat(row["utc"]))
    assert list(result.events.to_pandas().columns) == [name for name in row if name != "utc"]


DATES = pd.to_datetime(START) + pd.to_timedelta(T[:, 0], "s")


@pytest.mark.filterwarnings("ignore:.*No third phase")
@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize(
    ("given", "keywords"),
    [
        (VOLTS, {"sample_rate": 4000}),
        (VOLTS.T, {"sample_rate": np.int64(4000)}),
        (VOLTS[:, 0].tolist(), {"sample_rate": 4000}),
        (VOLTS[:, :2].astype(np.float32), {"sample_rate": 4000}),
        (np.rint(100 * VOLTS).astype(np.int16), {"sample_rate": 4000, "scale": 0.01}),
        (np.ma.masked_where(np.broadcast_to(np.abs(T - 0.5) < 0.01, VOLTS.shape), VOLTS), {"sample_rate": 4000}),
        (np.hstack([T, VOLTS]), {}),
        (np.hstack([T, VOLTS[:, :2]]), {"sample_rate": 4000}),
        ({"time": T[:, 0], "U1 [kV]": VOLTS[:, 0] / 1000}, {}),
        (pd.DataFrame(VOLTS), {"sample_rate": 4000}),
        (pd.DataFrame(VOLTS, T[:, 0], ["Va", "Vb", "Vc"]), {}),
        (pd.DataFrame(VOLTS, DATES.tz_convert("+09:00"), ["Va", "Vb", "Vc"]), {}),
        (pd.DataFrame({"note": "x", "when": DATES, "Va": VOLTS[:, 0]}), {}),
        (pd.Series(VOLTS[:, 0], DATES), {}),
    ],
)
def test_arrays_and_tables_of_any_kind_give_the_wave(given, keywords):
    result = pmu_app.analyze(given, **keywords)
    good = result.reports[result.reports["quality"] == 0]
    assert len(good) > 45
    assert (good["frequency"], good["va_rms"]) == (pytest.approx(60.1, abs=1e-3), pytest.approx(120, rel=1e-4))
    assert result.summary["nominal_frequency"] == 60
    is_dated = isinstance(getattr(given, "index", None), pd.DatetimeIndex) or "when" in getattr(given, "columns", ())
    index = result.to_pandas().index
    assert index.name == ("utc" if is_dated else "seconds")
    assert not is_dated or (index[0] - DATES[0]).total_seconds() == pytest.approx(result.reports["time"][0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:The record has gaps")
def test_rows_that_were_dropped_from_a_table_are_lost_samples():
    table = pd.DataFrame({"Va": VOLTS[:, 0]}).drop(range(2000, 2030))
    result = pmu_app.analyze(table, sample_rate=4000)
    assert [event.kind for event in result.events] == ["data-loss"]
    assert result.reports["va_angle"][-1] == pytest.approx(36 * result.reports["time"][-1], abs=0.01)


@pytest.mark.filterwarnings("ignore:The phase rotation is reversed")
def test_the_columns_of_an_array_keep_their_order_and_currents_may_come_alone():
    amperes = VOLTS[:, [1, 0, 2]] / 12
    report = pmu_app.analyze(VOLTS[:, [1, 0, 2]], sample_rate=4000, currents=amperes, start_time=START).reports[9]
    assert (report["v2_rms"], report["p"]) == pytest.approx((120, 3600), rel=1e-4)
    alone = pmu_app.analyze(None, sample_rate=4000, currents=amperes[:, 0]).reports[9]
    assert (alone["ia_rms"], alone["frequency"]) == pytest.approx((10, 60.1), rel=1e-4)


@pytest.mark.parametrize(
    ("given", "keywords", "words"),
    [
        ("absent.cfg", {}, "Cannot read absent.cfg"),
        ("sim:steady", {}, "never ends"),
        ("sim:kf-sag", {"nominal_votage": 1}, "Did you mean nominal_voltage"),
        ("sim:kf-sag", {"alarms": {"sag_pu": 2}}, "alarms.sag_pu is 2"),
        ("sim:kf-sag", {"estimator": "fft"}, "no estimator called 'fft'"),
        ("sim:kf-sag", {"estimator": print}, "print is no estimator"),
        ("sim:kf-sag", {"estimator": fit, "tuning": {"passes": print}}, "A tuning must be"),
        ("sim:kf-sag", {"currents": VOLTS}, "Samples of currents"),
        ("sim:kf-sag", {"calibration": range}, "calibration is a type, but"),
        ("sim:kf-sag", {"reports": 3}, "not a path"),
        (VOLTS, {}, "Give sample_rate"),
        (VOLTS, {"sample_rate": 4000, "duration": 1}, "for a scenario"),
        (VOLTS * 1j, {"sample_rate": 4000}, "real numbers"),
        (VOLTS[:20], {"sample_rate": 4000}, "too few"),
        (VOLTS[:0], {"sample_rate": 4000}, "too few"),
        (VOLTS, {"sample_rate": 4000, "currents": VOLTS[1:]}, "4000 samples, and the currents 3999"),
        (object(), {"sample_rate": 4000}, "real numbers"),
    ],
)
def test_bad_input_raises_our_error(given, keywords, words):
    with pytest.raises(pmu_app.InputError, match=words):
        pmu_app.analyze(given, **keywords)


def test_a_fault_in_an_estimator_keeps_its_cause():
    with pytest.raises(pmu_app.InputError, match=r"fickle, at line \d+") as caught:
        pmu_app.analyze("sim:kf-sag", estimator=after(5, lambda: 1 / 0))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_warnings_are_pythons_once_and_point_at_the_users_line(capture):
    data = Path("fault.dat").read_bytes()
    Path("fault.dat").write_bytes(data[: len(data) // 3])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pmu_app.analyze(record := pmu_app.read(capture))
    assert [(each.category, each.filename) for each in caught] == [(pmu_app.PmuWarning, __file__)]
    assert [str(caught[0].message)] == record.warnings == result.warnings


def test_progress_is_given_where_it_is_asked_for(capsys):
    shares = []
    pmu_app.analyze("sim:steady", duration=3, progress=lambda what, done, total: shares.append(done / total))
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1
    pmu_app.analyze("sim:steady", duration=3, progress=True)
    assert (found := capsys.readouterr()).out == ""
    assert "100% sim:steady" in found.err


def test_a_scenario_knows_its_truth_on_the_utc_grid():
    ramp = {"start": 0.2, "duration": 1, "to": 61}
    scenario = pmu_app.scenario(
        "steady", nominal_frequency=60, duration=1, frequency_change=ramp, start_utc=f"{START[:19]}.004Z"
    )
    truth = scenario.truth([0.7])
    assert (truth.frequency[0], truth.rocof[0]) == pytest.approx((60.5, 1))
    assert truth.phasors[0, 0] == pytest.approx(230 * np.exp(2j * np.pi * (0.125 - 60 * 0.004)))
    assert scenario.errors(pmu_app.analyze(scenario).reports).tve.max() < 0.01
    assert len(pmu_app.read("sim:steady")) == 64_000
    assert pmu_app.analyze(pmu_app.read("sim:steady", duration=0.5)).summary["duration"] == 0.5


@pytest.mark.slow
def test_a_long_record_is_not_loaded_whole(pmu):
    pmu("simulate", "steady", "long.wav", "--duration", 14, "--sample-rate", 200_000)
    pmu_app.analyze("sim:kf-sag").plot("warm.png")
    tracemalloc.start()
    try:
        record = pmu_app.read("long.wav")
        repr(record), record.plot("long.png"), pmu_app.analyze(record)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < record.voltages.nbytes / 2


def test_plots_have_the_values_and_dot_the_flagged_ones(capture):
    result = pmu_app.analyze(capture)
    frequency, voltage, current, power = result.plot("r.svg").axes
    drawn = {line.get_label(): line.get_ydata() for line in voltage.lines}
    assert np.nanmin(drawn["Vb"]) == pytest.approx(115, rel=1e-3)
    assert np.array_equal(np.isnan(drawn["Vb"]), result.reports["quality"] != 0)
    assert (current.get_ylabel(), power.get_ylabel()) == ("Current (A)", "Power (W, var)")
    assert 50.1 < frequency.get_ylim()[0] < 50.2 < frequency.get_ylim()[1] < 50.3
    assert Path("r.svg").stat().st_size > 10_000
    odd = pmu_app.analyze({"time": T[:, 0], r"U $\oops$": VOLTS[:, 0]})
    assert odd.plot("odd.png")
    with pytest.raises(pmu_app.InputError, match="format"):
        result.plot("r.csv")


def test_it_loads_no_qt_and_names_a_missing_package():
    program = """
import sys, pmu_app
assert "numpy" not in sys.modules
sys.modules["pandas"] = sys.modules["matplotlib"] = None
for name in pmu_app.__all__:
    getattr(pmu_app, name)
with pmu_app.monitor("sim:steady", duration=0.3, speed="max") as run:
    result = next(iter(run))
for method in (result.to_pandas, result.plot):
    try:
        method()
    except ImportError as error:
        print(error)
assert not [name for name in sys.modules if "qt" in name.lower().replace("mqtt", "")]
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stderr == ""
    assert [line.split(": ")[-1] for line in done.stdout.splitlines()] == [
        "pip install pandas",
        "pip install matplotlib",
    ]


def test_a_users_file_that_hides_one_of_our_packages_is_named():
    Path("calibration.py").write_text(f"import sys; sys.path.append({str(ROOT)!r}); import pmu_app; pmu_app.read")
    done = subprocess.run([sys.executable, "calibration.py"], capture_output=True, text=True)
    assert "calibration.py hides the package calibration" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_slice_has_the_pps_lock_of_the_whole_record(tmp_path, is_recorded):
    with pmu_app.monitor("sim:pps", pps="PPS", duration=8, speed="max", record=tmp_path / "r") as run:
        list(run)
    record = pmu_app.read(tmp_path / "r") if is_recorded else pmu_app.read("sim:pps", pps="PPS", duration=8)
    whole, part = pmu_app.analyze(record), pmu_app.analyze(record.slice(5).slice(6, 7))
    table = part.to_pandas()
    # The scenario's wave is a cosine of 50 Hz at each second of UTC, and its sample clock is 100 ppm off.
    assert (table.frequency - 50).abs().max() < 2e-4
    assert table.va_angle.abs().max() < 0.02
    assert set(table.clock) == {"locked"}
    assert table.utc_error.max() < 1e-5
    assert table.index.isin(whole.to_pandas().index).all()
    states = whole.summary["clock"]
    assert states == {state: list(whole.clock).count(state) for state in ("not synchronised", "locked")}
    assert f"{states['locked']} locked" in repr(whole)


def test_a_slice_that_begins_in_a_sag_has_the_nominal_voltage_of_the_whole_record():
    volts = VOLTS * np.where((T > 0.3) & (T < 0.7), 0.8, 1)
    record = pmu_app.read(volts, sample_rate=4000, start_time=START)
    result = pmu_app.analyze(record.slice(datetime(2026, 2, 3, 4, 5, 6, 650_000)))
    assert result.summary["nominal_voltage"] == pytest.approx(120, rel=1e-3)
    assert result.summary["initial"]["va_rms"] == pytest.approx(96, rel=1e-3)
    (event,) = result.events
    assert (event.kind, event.start, event.end) == ("sag", pytest.approx(0.41, abs=0.02), pytest.approx(0.7, abs=0.02))
    with pytest.raises(pmu_app.InputError, match="seconds from 0"):
        record.slice(-1)


def test_a_scenario_is_not_parted_from_its_truth_by_a_new_date():
    with pytest.raises(pmu_app.InputError, match="start_utc"):
        pmu_app.analyze(pmu_app.scenario(duration=1), start_time=START)
