"""Another PMU: through the standard's tests, by exported signals, and beside a reference."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal as filters

import pmu_app
from calibration.conformance.plan import Setup
from calibration.devices import signals
from calibration.devices.reference import fit_reference
from tests.support import bench_pmu
from tests.support.bench_pmu import failing
from tests.support.common import ABC, SAMPLES
from tests.support.other_pmu import OtherPmu, Station, Stream

SOME = ("magnitude", "ramp", "+10 %")
OF_TVE = {("Magnitude", "TVE"), ("Frequency ramp", "TVE"), ("Step of +10 %", "TVE response")}
START = "2030-01-01T00:00:00Z"


def signal_of(name, number=-1):
    (test,) = signals.chosen(signals.tests_of(Setup(50, 0, 50), "M"), [name])
    return test.signals[number].at_level(1.0)


@pytest.mark.parametrize("nominal", [50, 60])
def test_a_class_takes_under_30_minutes_of_signal(nominal):
    for rate in (each for each in range(10, 2 * nominal + 1) if 2 * nominal % each == 0):
        for name in "PM":
            assert sum(each.seconds for each in signals.tests_of(Setup(nominal, 0, rate), name)) < 1800, (rate, name)


@pytest.mark.parametrize("name", ["range", "band", "amplitude mod", "phase mod", "ramp", "+10°"])
def test_the_reference_finds_the_truth_behind_a_late_fast_generator_and_a_slow_amplifier(name):
    """The truth is the same filter's answer to the complex wave."""
    signal, speed, began, rate = signal_of(name), 1 + 180e-6, 0.4123, 8000
    times = np.arange(round((signal.seconds + 0.6) * rate)) / rate
    own = speed * (times - began)
    amplifier = filters.butter(1, 900, fs=rate)
    volts = filters.lfilter(*amplifier, signal.volts(own + signals.LEAD_S), axis=0) * [3, 3.1, 2.9] + 0.02
    volts += 1e-3 * np.random.default_rng(1).normal(size=volts.shape)
    wave = signals.Waveform(signal.scenario).truth(own).phasors * np.exp(2j * np.pi * 50 * own)[:, None]
    true = filters.lfilter(*amplifier, wave, axis=0) * [3, 3.1, 2.9] * np.exp(-2j * np.pi * 50 * times)[:, None]
    found = fit_reference(signal, times, volts, np.zeros(3))
    is_judged = (own > signal.start) & (own < signal.end)
    for step in signal.scenario.sag:
        is_judged &= (abs(own - step.start) > 0.002) & (abs(own - step.start - step.duration) > 0.002)
    assert np.abs(found.truth(times[is_judged]).phasors / true[is_judged] - 1).max() < 1e-4
    assert (found.speed, found.has_tone) == (pytest.approx(speed, abs=1e-4 if name == "ramp" else 1e-6), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({}, set()),
        ({"gain": 0.012}, OF_TVE),
        ({"late_s": 40e-6}, OF_TVE),
        ({"cycles": 6}, {("Step of +10 %", "TVE response")}),
        ({"dropped": 0.01}, {("Reporting", "Missing frames")}),
    ],
)
def test_a_pmu_in_another_process_fails_just_what_it_should(faults, expected):
    result = bench_pmu.result_of(SOME, **faults)
    assert failing(result) == expected
    assert (result.verdict, result.passed) == ("fail" if expected else "incomplete", False)
    assert result.summary["gain_error_percent"] == pytest.approx(100 * faults.get("gain", 0), abs=0.02)
    assert result.summary["time_error_us"] == pytest.approx(1e6 * faults.get("late_s", 0), abs=1)


@pytest.mark.slow
def test_a_long_latency_is_seen_over_the_socket(monkeypatch):
    monkeypatch.setattr(signals, "_LATENCY_FRAMES", 50)
    result = bench_pmu.result_of("latency", latency=0.08)
    assert (failing(result), 0.08 <= result.checks[0]["worst"] < 5) == ({("Latency", "Latency")}, True)


@pytest.mark.slow
def test_the_rehearsal_of_a_sound_pmu_passes_its_whole_class(pmu):
    found = json.loads(pmu("conformance", "--device", "sim", "--json", "--report", "r.html").out)
    assert (found["verdict"], found["not_run"], len(found["checks"])) == ("pass", [], 38)
    assert 4 < found["checks"][0]["uncertainty_ratio"] < 10


def test_an_error_within_the_uncertainty_of_the_limit_is_indeterminate_and_silence_is_no_pass():
    near = pmu_app.conformance(device="sim:gain_percent=0.95,latency_ms=50", test="magnitude")
    assert (near.verdict, bool(near)) == ("indeterminate", False)
    thin = pmu_app.conformance(device="sim:dropped_percent=70", test="magnitude")
    assert [each["quantity"] for each in thin.checks] == ["Missing frames"]
    assert "too few frames came" in thin.not_run[0]


def test_a_stopped_run_goes_on_from_where_it_was():
    def stop(what, done, total):
        if "ramp" in what:
            raise KeyboardInterrupt

    options = {"device": "sim:time_us=40", "test": SOME[:2], "resume": "run.json"}
    with pytest.raises(KeyboardInterrupt):
        pmu_app.conformance(**options, progress=stop)
    played = []
    result = pmu_app.conformance(**options, progress=lambda what, *_: played.append(what))
    assert (set(played), failing(result)) == ({"P: Frequency ramp"}, {("Magnitude", "TVE"), ("Frequency ramp", "TVE")})
    with pytest.raises(pmu_app.InputError, match="of another test"):
        pmu_app.conformance(**options | {"device": "sim"})
    for change, words in [
        ({"scale": 1.05}, "scale or profile"),
        ({"laboratory": {"divider_uncertainty_percent": 2}}, "uncertainty"),
        ({"laboratory": {"host_clock_error_ms": 30}}, "clock's error"),
    ]:
        with pytest.raises(pmu_app.InputError, match=f"{words} has changed"):
            pmu_app.conformance(**options | change)


def test_a_stored_run_of_version_1_goes_on():
    Path("run.json").write_bytes((SAMPLES / "test-run-1.json").read_bytes())
    Path("p.toml").write_text("format_version = 1\nsample_rate = 6400\n" + "[[channel]]\ngain = 1.0\n" * 3)
    result = pmu_app.conformance(device="sim:time_us=40", test="magnitude", resume="run.json", calibration="p.toml")
    assert "5 signals are from an earlier run" in result.summary["scope"]


def test_exported_signals_have_their_truth_and_what_was_recorded_of_them_is_judged(pmu):
    pmu("conformance", "--export", "out", "--test", "magnitude", "--nominal-voltage", 100, "--sample-rate", 1600)
    (record,) = Path("out").glob("*.cfg")
    listed = list(csv.DictReader(Path("out/signals.csv").read_text().splitlines()))
    truth = list(csv.DictReader(next(Path("out").glob("*-truth.csv")).read_text().splitlines()))
    assert [each["parameter"] for each in listed] == ["80", "90", "100", "110", "120"]
    first = round(float(truth[0]["time"]) * 1600)
    cycle = pmu_app.read(record).voltages[first : first + 32]
    phasors = np.sqrt(2) / 32 * np.exp(-2j * np.pi * np.arange(32) / 32) @ cycle
    assert phasors == pytest.approx(80 * np.exp(1j * ABC), abs=0.01)
    assert [float(truth[0][f"vb_{part}"]) for part in ("rms", "angle")] == pytest.approx([80, -120])
    pmu("analyze", record, "--reports", "seen.csv", "--scale", 1.005, "--nominal-voltage", 100)
    options = ("conformance", "--device", "seen.csv", "--test", "magnitude", "--nominal-voltage", 100)
    found = json.loads(pmu(*options, "--json", status=1).out)
    assert (found["checks"][0]["worst"], found["verdict"]) == (pytest.approx(0.5, abs=0.01), "incomplete")
    assert "covers none" in pmu(*options, "--start-time", "2031-01-01T00:00:00Z", status=2).err
    assert "50 reports a second, and not 25" in pmu(*options, "--report-rate", 25, status=2).err
    # The second test of the class keeps its number and its date, whichever others are chosen.
    assert (record.name[:4], listed[0]["utc"] > "2030-01-01T00:01") == ("P-02", True)
    # The first half second of a signal is not judged.
    lines = Path("seen.csv").read_text().splitlines()
    Path("seen.csv").write_text("\n".join(lines[:52] + lines[59:]))
    checks = {each["quantity"]: each["worst"] for each in json.loads(pmu(*options, "--json", status=1).out)["checks"]}
    assert (checks["Missing frames"], checks["Unsent, at any time"]) == (0, 7)


def test_a_recorded_pmu_of_line_voltages_is_judged_against_line_voltages(pmu):
    options = ("--test", "magnitude", "--nominal-voltage", 100, "--start-time", START)
    pmu("conformance", "--export", "out", *options, "--sample-rate", 1600)
    volts = pmu_app.read(next(Path("out").glob("*.cfg"))).voltages
    lines = 1.004 * (volts - volts[:, [1, 2, 0]])
    pmu_app.analyze(lines, sample_rate=1600, start_time=START, line_to_line=True, reports="seen.csv")
    found = json.loads(pmu("conformance", "--device", "seen.csv", *options, "--json", status=1).out)
    assert found["checks"][0]["worst"] == pytest.approx(0.4, abs=0.01)


def table(name, rate=25, gain=1.0, late_s=0.0, dropped=(), start=START, off_s=0.0):
    """Of 230 V at 50.2 Hz, as a concentrator exports it."""
    lines = ["Timestamp,Frequency,ROCOF," + ",".join(f"V{p} {part}" for p in "ABC" for part in ("Magnitude", "Angle"))]
    for number in (each for each in range(4 * rate) if each not in dropped):
        seconds = number / rate
        angles = np.degrees(ABC) + 360 * (0.2 * seconds + 50.2 * late_s)
        stamp = f"{start[:17]}{seconds + off_s:09.6f}Z"
        lines.append(f"{stamp},50.201,0.02," + ",".join(f"{230 * gain},{(it + 180) % 360 - 180:.6f}" for it in angles))
    Path(name).write_text("\n".join(lines))
    return name


@pytest.mark.parametrize("reference", ["sim:s.toml", "s.cfg", "true.csv"])
def test_compare_tells_a_gain_error_from_a_time_error_and_counts_what_is_missing(pmu, reference):
    Path("s.toml").write_text(f"frequency = 50.2\nstart_utc = {START}\nduration = 4\n")
    pmu("simulate", "s.toml", "s.cfg")
    table("true.csv", rate=10)
    device = table("d.csv", gain=1.012, late_s=40e-6, dropped=(50, 51, 70))
    found = json.loads(pmu("compare", reference, device, "--json", "--report", "r.html").out)
    turned = 2 * np.pi * 50.2 * 40e-6
    expected = {"magnitude_error_percent": 1.2, "angle_error": np.degrees(turned), "time_error_us": 40, "missing": 3}
    expected["tve_max"] = 100 * abs(1.012 * np.exp(1j * turned) - 1)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-3)
    assert (found["fe_max"], found["rfe_max"]) == pytest.approx(
        (0, 0) if "csv" in reference else (0.001, 0.02), abs=2e-4
    )
    assert (85 < found["reports"] <= 97, found["latency_max"]) == (True, None)
    assert Path("r.html").read_text(encoding="utf-8").count("<svg") == 5


def test_compare_sees_dead_phasors_stamps_off_the_grid_and_a_lone_positive_sequence(pmu):
    Path("s.toml").write_text(f"frequency = 50.2\nstart_utc = {START}\n")

    def compared(name):
        return json.loads(pmu("compare", "sim:s.toml", name, "--json").out)

    lines = Path(table("d.csv")).read_text().splitlines()
    Path("d.csv").write_text("\n".join(lines[:50] + [each.replace(",230.0,", ",0,") for each in lines[50:]]))
    assert compared("d.csv")["tve_max"] == 100
    found = compared(table("late.csv", off_s=0.003))
    assert (found["tve_max"], "3 ms off the grid" in found["notes"][0]) == (None, True)
    Path("s.toml").write_text(f"frequency = 50.2\nstart_utc = {START}\namplitudes_pu = [1.1, 0.9, 1]\n")
    Path("v1.csv").write_text("\n".join(",".join(each.split(",")[:5]) for each in lines).replace("VA", "V1"))
    assert compared("v1.csv")["tve_max"] < 1e-3


def test_compare_gives_each_phase_and_says_what_it_left_out(pmu):
    Path("s.toml").write_text("frequency = 50.2\nduration = 10\namplitudes_pu = [1, 0.8, 1.25]\n")
    found = json.loads(pmu("compare", "sim:s.toml", table("d.csv"), "--json").out)
    assert [each["magnitude_error_percent"] for each in found["phasors"]] == pytest.approx([0, 25, -20], abs=1e-3)
    assert (found["tve_max"], found["magnitude_error_max"]) == (None, pytest.approx(25))
    assert any("sim:s.toml has 6.04 s more" in each for each in found["notes"])
    Path("s.toml").write_text("frequency = 50.2\nduration = 4\namplitudes_pu = [1]\n")
    assert "no voltage for B and C" in pmu("compare", "sim:s.toml", "d.csv").out


def test_compare_works_out_line_voltages_for_a_device_that_sends_those(pmu):
    Path("s.toml").write_text(f"frequency = 50.2\nstart_utc = {START}\n")
    lines = Path(table("d.csv", gain=1.003 * np.sqrt(3), late_s=1 / 12 / 50.2))
    lines.write_text(lines.read_text().replace("VC", "VCA").replace("VB", "VBC").replace("VA ", "VAB "))
    for pair in (("sim:s.toml", "d.csv"), (table("true.csv"), "d.csv"), ("d.csv", "true.csv")):
        found = json.loads(pmu("compare", *pair, "--json").out)
        assert found["tve_max"] == pytest.approx(0.3, abs=0.002)
        assert [each["name"] for each in found["phasors"]] == ["AB", "BC", "CA"]


@pytest.mark.slow
def test_compare_reads_two_live_streams_with_their_latency(pmu):
    with OtherPmu() as reference, OtherPmu(Stream([Station(degrees=0.5)])) as device:
        found = json.loads(pmu("compare", reference.address, device.address, "--duration", 1.5, "--json").out)
    assert (found["angle_error"], found["magnitude_error_percent"]) == pytest.approx((0.5, 0), abs=1e-3)
    assert (found["reports"] > 10, 0 <= found["latency_mean"] <= found["latency_max"]) == (True, True)


def test_compare_gives_no_angle_where_the_clocks_allow_none(pmu):
    Path("s.toml").write_text("frequency = 50.2\nduration = 4\n")
    found = json.loads(pmu("compare", "sim:s.toml", table("d.csv", gain=0.99), "--json").out)
    assert (found["tve_max"], found["angle_error"], found["magnitude_error_percent"]) == (
        None,
        None,
        pytest.approx(-1, abs=1e-4),
    )
    assert "do not allow an angle" in pmu("compare", "sim:s.toml", "d.csv").out
    assert "no time in common" in pmu("compare", table("e.csv", start="2031-01-01T00:00:00Z"), "d.csv", status=2).err
    assert "must give phasors" in pmu("compare", "d.csv", "sim:s.toml", status=2).err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--device", "sim:gain=1"], "gain_percent, time_us"),
        (["--device", "sim", "--test", "flicker"], "No test has"),
        (["--device", "c37://127.0.0.1:9"], "give the --generator"),
        (["--device", "c37://127.0.0.1:9", "--source", "sim:bench", "--generator", "sim"], "a real PMU with real ones"),
        (["--export", "out", "--sample-rate", 1600], "over 5000"),
        (["--source", "sim:bench", "--generator", "audio:x"], "no known voltage"),
    ],
)
def test_mistakes_are_named(pmu, options, words):
    assert words in pmu("conformance", *options, status=2).err
