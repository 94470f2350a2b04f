"""Tables of phasors: our own report logs, and concentrators' exports."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import pmu_app
from estimators.reports import Quality
from tests.support.common import read_rows, times, wave
from tests.support.other_pmu import EPOCH

pytestmark = pytest.mark.filterwarnings("ignore::pmu_app.PmuWarning")
T = np.arange(120) / 30
DEGREES = (360 * 0.2 * T + 170 + 180) % 360 - 180


def stamp(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    return datetime.fromtimestamp(EPOCH + round(seconds, 3), UTC).strftime(form)[:-3]


def table(header, row, mark=","):
    rows = [mark.join(map(str, row(t, angle))) for t, angle in zip(T.tolist(), DEGREES.tolist(), strict=True)]
    Path("t.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return "t.csv"


def german(value):
    return f"{value:.5f}".replace(".", ",")


EXPORTS = {
    "openPDC": lambda: table(
        "Timestamp,SHELBY-FQ,SHELBY-DF,SHELBY-SF,SHELBY-PM1,SHELBY-PA1", lambda t, a: [stamp(t), 60.2, 0, 0, 132e3, a]
    ),
    "SEL": lambda: table(
        "Timestamp,Bus:Status,Bus:Frequency,Bus:df/dt,Bus:VALPM:Magnitude,Bus:VALPM:Angle",
        lambda t, a: [stamp(t, "%Y/%m/%d %H:%M:%S.%f"), "00 00", 60.2, 0, 132e3, a],
    ),
    "kilovolts and radians": lambda: table(
        "epoch_ms,VA mag (kV),VA angle (rad),f (Hz)", lambda t, a: [round(1e3 * (EPOCH + t)), 132, np.radians(a), 60.2]
    ),
    "radians unsaid": lambda: table("time,freq,VA_mag,VA_ang", lambda t, a: [EPOCH + t, 60.2, 132e3, np.radians(a)]),
    "JSIS": lambda: table(
        "Time,Bus.mag,Bus.ang,Bus.frq\nT,VPM,VPA,F\nsec,kV,DEG,Hz\nTime,Magnitude,Angle,Frequency",
        lambda t, a: [EPOCH + t, 132, a, 60.2],
    ),
    "German": lambda: table(
        "Time;Frequenz [Hz];U L1 Magnitude [V];U L1 Angle [deg]",
        lambda t, a: [stamp(t), *map(german, (60.2, 132e3, a))],
        ";",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_values_at_their_dates_and_no_bound(name):
    result = pmu_app.analyze(EXPORTS[name]())
    reports = result.reports
    assert (result.summary["good_reports"], result.summary["nominal_frequency"]) == (120, 60)
    np.testing.assert_allclose(reports[["frequency", "va_rms"]].tolist(), [[60.2, 132e3]] * 120, rtol=1e-6)
    np.testing.assert_allclose(reports["va_angle"], DEGREES, atol=1e-3)
    np.testing.assert_allclose((result.utc - np.datetime64(EPOCH, "s")).astype(int), T * 1e9, atol=1)
    assert np.isnan(reports["tve_bound"]).all()
    assert "Not seen" in repr(result)


def test_each_pmu_of_an_export_is_a_point_and_its_status_is_heeded():
    header = "Timestamp," + ",".join(
        f"{at}:{it}" for at in ("East", "West") for it in ("Status", "Frequency", "V1:Magnitude", "V1:Angle")
    )
    path = table(
        header, lambda t, a: [stamp(t), "0x0000", 60.2, 1e5, a, "0x8000" if t >= 3 else "0x0000", 60.2, 1e5, a - 7]
    )
    west = pmu_app.analyze(path).points["West"]
    assert west.angles["quality"].tolist() == [0] * 90 + [Quality.INVALID] * 30
    np.testing.assert_allclose(west.angles["angle"], -7, atol=1e-3)


@pytest.mark.parametrize(("good", "invalid"), [(range(100), 8040), (range(4400, 4500), 8000)])
def test_a_status_in_hexadecimal_is_so_through_a_long_stretch_of_only_digits(good, invalid):
    rows = [f"{stamp(at / 30)},{'0000' if at in good else invalid},60,1e5,0" for at in range(4500)]
    Path("t.csv").write_text("\n".join(["Timestamp,Status,Frequency,V1:Magnitude,V1:Angle", *rows]), encoding="utf-8")
    assert np.flatnonzero(pmu_app.analyze("t.csv").reports["quality"] == 0).tolist() == list(good)


def test_empty_cells_and_missing_rows_are_lost_and_a_sag_and_a_low_frequency_alarm():
    def row(t, angle):
        return [stamp(t), 59.0 if t > 3 else 60.2, "" if 0.5 <= t < 0.6 else 66e3 if 2 <= t < 2.5 else 132e3, angle]

    lines = Path(table("time,freq,VA_mag,VA_ang", row)).read_text(encoding="utf-8").splitlines()
    Path("t.csv").write_text("\n".join(lines[:25] + lines[28:]), encoding="utf-8")
    result = pmu_app.analyze("t.csv")
    assert np.flatnonzero(result.reports["quality"] == Quality.GAP).tolist() == [15, 16, 17, 24, 25, 26]
    loss, sag, low = result.events
    assert (loss.kind, sag.kind, low.kind) == ("data-loss", "sag", "under-frequency")
    assert (sag.start, sag.duration, sag.extreme_pu, low.extreme) == pytest.approx((2, 0.5, 0.5, 59), abs=1e-3)


@pytest.mark.parametrize("scenario", ["demo", "feeder"])
def test_our_own_log_gives_the_reports_that_it_was_written_from(scenario):
    first = pmu_app.analyze(f"sim:{scenario}", duration=12, reports="r.csv")
    again = pmu_app.analyze("r.csv", nominal_voltage=230)
    is_good = first.reports["quality"] == 0
    assert ((again.reports["quality"] == 0) == is_good).all()
    for name in (
        "frequency",
        "va_rms",
        "vb_angle",
        "v1_rms",
        "tve_bound",
        *["ia_rms", "p", "q"] * (scenario == "feeder"),
    ):
        np.testing.assert_allclose(
            again.reports[name][is_good], first.reports[name][is_good], 2e-3 if "bound" in name else 1e-5, 1e-4
        )
    assert {each.kind for each in again.events} >= {each.kind for each in first.events} & {"sag", "under-frequency"}


def test_what_needs_samples_says_so(pmu):
    path = EXPORTS["SEL"]()
    for arguments in (("convert", path, "out.cfg"), ("analyze", path, "--report", "r.html")):
        assert "phasors" in pmu(*arguments, status=2).err
    assert "no captures" in pmu("analyze", path, "--event-captures", "c").err
    with pytest.raises(pmu_app.InputError, match="phasors"):
        pmu_app.read(path)


def test_a_table_replays_as_a_pmu_and_its_recording_as_the_table():
    with pmu_app.monitor(EXPORTS["SEL"](), serve="127.0.0.1:0", record="rec") as served:
        with pmu_app.monitor(f"c37://127.0.0.1:{served.port}", duration=1) as run:
            reports = np.concatenate([each.reports for each in run])
        list(served)
    np.testing.assert_allclose(reports[["frequency", "va_rms"]].tolist(), [[60.2, 132e3]] * len(reports), rtol=1e-6)
    np.testing.assert_allclose(np.diff(np.unwrap(reports["va_angle"], period=360)), 2.4, atol=1e-3)
    np.testing.assert_allclose(pmu_app.analyze("rec").reports["va_angle"], DEGREES, atol=1e-3)


def test_the_pmus_of_a_table_without_a_date_or_a_status_are_compared_once_the_user_vouches_for_them():
    header = "Time,L1,L1,L1,L11,L11,L11\nT,F,VM,VA,F,VM,VA\nsec,HZ,KV,DEG,HZ,KV,DEG"
    path = table(header, lambda t, a: [round(t, 3), 60.2, 200, a, 60.2, 201, a - 5])
    assert (pmu_app.analyze(path).angles["quality"] == Quality.UNSYNCHRONISED).all()
    angles = pmu_app.analyze(path, time_error_s=1e-6).angles
    assert not angles["quality"].any()
    np.testing.assert_allclose(angles[["angle", "voltage_ratio"]].tolist(), [[-5, 1.005]] * 120, atol=1e-4)


def of_phasors(**phasors):
    """Each is its RMS and its degrees against the common angle."""
    header = "time,freq," + ",".join(f"{name}_{part}" for name in phasors for part in ("mag", "ang"))
    return table(header, lambda t, a: [stamp(t), 60.2, *(it for rms, by in phasors.values() for it in (rms, a + by))])


THREE = {"VA": (100, 0), "VB": (100, -120), "VC": (100, 120)}
IA, IB, IC = ((10, each - 60) for each in (0, -120, 120))


@pytest.mark.parametrize(
    ("phasors", "watts"),
    [
        (THREE | {"IB": IB}, {"pb": 500}),
        (THREE | {"IA": IA, "IC": IC}, {"pa": 500, "pc": 500}),
        (THREE | {"I": IB}, {}),
        ({"VA": (100, 0), "IB": IB}, {}),
        ({"VB": (100, -120), "IA": IA, "IB": IB, "IC": IC}, {"pa": 500, "p": 500}),
        ({"V": (100, 0), "I": IA}, {"pa": 500, "p": 500}),
        ({"VPOS": (100, 0), "IPOS": IA}, {"p": 1500}),
        (
            {"VAB": (100 * 3**0.5, 30), "VBC": (100 * 3**0.5, -90), "IA": IA, "IC": IC},
            {"pa": 500, "pc": 500, "p": 1500},
        ),
    ],
)
def test_a_current_goes_only_with_the_voltage_of_its_own_phase(phasors, watts):
    report = pmu_app.analyze(of_phasors(**phasors)).reports[-1]
    found = {name: report[name] for name in ("pa", "pb", "pc", "p") if name in report.dtype.names}
    assert {name: value for name, value in found.items() if np.isfinite(value)} == pytest.approx(watts, rel=1e-4)


@pytest.mark.parametrize("is_older", [False, True])
def test_our_log_of_line_voltages_is_read_as_that(is_older):
    t = times(1)
    volts, amps = wave(t, 50, 400, shift=np.radians(30)), wave(t, 50, 10, shift=np.radians(-60))
    pmu_app.analyze(volts, currents=amps, sample_rate=1 / t[1], line_to_line=True, reports="r.csv")
    if is_older:
        lines = Path("r.csv").read_text(encoding="utf-8").splitlines()
        Path("r.csv").write_text("\n".join(line.rpartition(",")[0] for line in lines), encoding="utf-8")
    result = pmu_app.analyze("r.csv")
    assert result.summary["line_to_line"]
    assert result.reports[-1][["p", "q"]].item() == pytest.approx((4000 * 3**0.5 / 2, 6000), rel=1e-4)


def test_a_placeholder_is_no_value():
    def row(t, angle):
        return [
            stamp(t),
            60.2,
            -9999 if 1 <= t < 1.1 else 100,
            -9999 if 2 <= t < 2.1 else angle,
            -1 if t >= 3 else 10,
            angle,
        ]

    result = pmu_app.analyze(table("time,freq,VA_mag,VA_ang,IA_mag,IA_ang", row))
    assert np.flatnonzero(result.reports["quality"]).tolist() == [30, 31, 32, 60, 61, 62]
    assert (result.reports["current_quality"][90:] == Quality.GAP).all()
    assert {each.kind for each in result.events} == {"data-loss"}


def test_a_deviation_in_place_of_the_frequency_is_named():
    path = table("time,Freq deviation (mHz),VA_mag,VA_ang", lambda t, a: [stamp(t), 200, 100, a])
    with pytest.raises(pmu_app.InputError, match="only the frequency's deviation"):
        pmu_app.analyze(path)


def test_a_new_date_takes_the_lock_of_the_clock_away():
    assert pmu_app.analyze(EXPORTS["SEL"](), reports="r.csv").summary["good_reports"] == 120
    assert read_rows("r.csv")[0]["clock"] == "locked"
    with (
        pmu_app.monitor("t.csv", serve="127.0.0.1:0", start_time="now") as served,
        pmu_app.monitor(f"c37://127.0.0.1:{served.port}", duration=0.5, reports="again.csv") as run,
    ):
        list(run)
    assert {each["clock"] for each in read_rows("again.csv")} == {"not synchronised"}


def test_the_pmus_of_one_table_can_loop(pmu):
    header = "Timestamp," + ",".join(f"{at}:{it}" for at in "EW" for it in ("Status", "Frequency", "VA:Mag", "VA:Ang"))
    path = table(header, lambda t, a: [stamp(t), 0, 60.2, 1e5, a, 0, 60.2, 1e5, a - 7])
    pmu("monitor", path, "--headless", "--loop", "--speed", "max", "--duration", "15", "--angles", "a.csv")
    good = [float(each["angle"]) for each in read_rows("a.csv") if each["quality"] == "0"]
    assert len(good) > 240
    np.testing.assert_allclose(good, -7, atol=1e-3)
