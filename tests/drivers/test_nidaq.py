"""Through the real nidaqmx package and its ctypes calls, against a stand-in for NI's library."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from calibration.profile import Profile
from drivers.nidaq.analog_input import _filled_part
from drivers.stored_files import save_toml
from tests.support import bench_pmu
from tests.support.common import (
    ABC,
    ROOT,
    good,
    needs_linux,
    needs_program,
    read_reports,
    read_rows,
    run_pmu,
    start_pmu,
    tve,
    wait_for_text,
)

pytestmark = [needs_linux, needs_program("gcc")]
RMS = 5 / np.sqrt(2)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ni")
    source = ROOT / "tests/support/nidaqmx_stand_in.c"
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-Wl,-soname,libnidaqmx.so", "-o", folder / "libnidaqmx.so", source, "-lm"],
        check=True,
    )
    return {"LD_LIBRARY_PATH": str(folder)}


def monitor(source, *options, seconds=1, **environment):
    logs = ("--reports", "r.csv", "--events", "e.csv", "--record", "rec")
    return run_pmu("monitor", source, "--headless", "--duration", seconds, *logs, *options, **environment)


@pytest.mark.parametrize(
    ("source", "rate"), [("ni:Dev1/ai0:2", 12_000), ("ni:Mod1/ai0:2", 12_500), ("ni:Mod4/ai0:2", 12_000)]
)
@pytest.mark.mostly_slow(every=3)
def test_the_coerced_rate_the_multiplexer_and_the_filter_delay_are_corrected(driver, source, rate):
    out, err = monitor(source, "--sample-rate", 12_000, **driver)
    assert f"at {rate} S/s" in out
    assert ("not the 12000 asked for" in err) == (rate != 12_000)
    reports = good(read_reports("r.csv"))
    assert np.abs(reports["frequency"] - 50.2).max() < 1e-4
    # Reports fall on whole nominal cycles of UTC, so their angle is the wave's own at that instant.
    for name, angle in zip(("va", "vb", "vc"), ABC, strict=True):
        assert tve(reports, name, RMS, 50.2, angle, nominal=0).max() < 1e-4


@pytest.mark.parametrize(
    ("source", "options", "amperes", "lag"),
    [
        ("ni:Dev1/ai0:5", "--currents ai3,ai4,ai5 --current-scale 10", 10 * RMS, 0),
        ("ni:Mod1/ai0:2,Mod2/ai0:2", "--currents 4,5,6 --set ni.current_delay_samples=38.4", np.sqrt(2), 30),
        ("ni:Mod3/ai0:2,Mod1/ai0:2", "--currents 1,2,3 --current-scale 100 --range 10", 10 * np.sqrt(2), 30),
        (
            "ni:Mod1/ai0:2,Mod3/ai0:2",
            "--currents Mod3/ai0,Mod3/ai1,Mod3/ai2 --current-scale 100 --set ni.input_delay_samples=40",
            10 * np.sqrt(2),
            30,
        ),
    ],
)
@pytest.mark.mostly_slow(every=4)
def test_currents_have_their_own_modules_kind_range_and_delay(driver, source, options, amperes, lag):
    _, err = monitor(source, "--sample-rate", 5000, *options.split(), **driver)
    reports = good(read_reports("r.csv"))
    assert not reports["current_quality"].any()
    assert ("different modules" in err) == ("Mod" in source)
    expected = 3 * RMS * amperes * np.exp(1j * np.radians(lag))
    assert np.abs((reports["p"] + 1j * reports["q"]) / expected - 1).max() < 1e-4
    summary = json.loads(run_pmu("analyze", "rec", "--json")[0])
    assert summary["p_total"]["mean"] == pytest.approx(expected.real, rel=1e-4)


@pytest.mark.parametrize("is_set", [True, False])
@pytest.mark.mostly_slow(every=2)
def test_the_pulses_module_has_its_own_delay_and_a_guessed_one_is_in_the_stated_error(driver, is_set):
    options = ["--set", "ni.input_delay_samples=40"] * is_set
    _, err = monitor("ni:Mod1/ai0:2,Mod3/ai3", "--pps", 4, "--sample-rate", 5000, *options, seconds=5, **driver)
    last = read_rows("r.csv")[-1]
    assert (last["clock"], "40 samples are assumed" in err) == ("locked", not is_set)
    assert tve(read_reports("r.csv")[-5:], "va", RMS, 50.2).max() < 0.04
    assert (float(last["utc_error"]) < 1e-3) == is_set


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("ni:Mod5/ai0", "delay of the NI 9250 is unknown"),
        ("ni:Mod6/ai0,Mod3/ai0 --currents 2", "delay of the NI 9228 is unknown"),
        ("ni:Mod6/ai0", ""),
        ("ni:Mod7/ai0", ""),
        ("ni:Mod5/ai0,Mod4/ai1 --set ni.module_delay_samples={Mod5=34}", ""),
        ("ni:Mod5/ai0,Mod4/ai1 --set ni.input_delay_samples=34", ""),
    ],
)
@pytest.mark.mostly_slow(every=3)
def test_a_delay_that_is_unknown_is_said_where_it_matters(driver, arguments, words):
    _, err = monitor(*arguments.split(), "--sample-rate", 5000, seconds=0.3, **driver)
    assert words in err if words else "delay" not in err.replace("each module's delay", "")
    assert words or tve(good(read_reports("r.csv")), "va", RMS, 50.2, nominal=0).max() < 1e-3
    if "Mod4" in arguments:
        assert tve(good(read_reports("r.csv")), "vb", RMS, 50.2, ABC[1], nominal=0).max() < 1e-3


@pytest.mark.parametrize(
    ("arguments", "rate"), [("ni:Dev2/ai0:2 --terminal rse", 3300), ("ni:Dev2/ai3:5", 3300), ("ni:mDAQ/ai0:1", 6400)]
)
@pytest.mark.mostly_slow(every=3)
def test_the_defaults_fit_the_device_and_a_slow_start_is_waited_for(driver, arguments, rate):
    assert f"at {rate} S/s" in monitor(*arguments.split(), seconds=0.3, NI_START_MS="1200", **driver)[0]
    assert good(read_reports("r.csv"))["va_rms"] == pytest.approx(RMS, rel=1e-4)


def test_an_output_keeps_to_its_own_rate(driver):
    script = (
        "from calibration.generators.ni_output import NiGenerator\n"
        "with NiGenerator(2, 'Dev3/ao0') as output: print(output.set_sine(2, 50).rms, output.highest_frequency)"
    )
    out = subprocess.check_output([sys.executable, "-c", script], env=os.environ | driver, cwd=ROOT, text=True)
    assert [*map(float, out.split())] == pytest.approx([2 * np.sinc(50 / 5000), 200])
    options = ("--generator", "ni:Dev2/ao0", "--output", "p.toml")
    assert "no sample clock" in run_pmu("calibrate", "ni:Dev2/ai0", *options, status=2, **driver)[1]


@pytest.mark.slow
def test_an_output_plays_a_ramp_through_the_inputs(driver):
    options = ("--source", "ni:Dev1/ai0", "--generator", "ni:Dev1/ao0", "--sample-rate", 2000, "--class", "P")
    found = json.loads(run_pmu("conformance", *options, "--test", "ramp", "--json", **driver)[0])
    assert [(each["quantity"], each["verdict"]) for each in found["checks"]] == [
        (it, "pass") for it in ("TVE", "FE", "RFE")
    ]
    assert (found["checks"][0]["uncertainty_ratio"], found["verdict"]) == (pytest.approx(5, rel=0.05), "incomplete")


@pytest.mark.slow
def test_another_pmu_is_tested_in_real_time_against_inputs_with_a_pps(driver):
    inputs = [{"name": f"Mod3/ai{at}", "gain": 1 + at / 100, "gain_uncertainty": 5e-4} for at in range(3)]
    save_toml(Profile(device="ni:Mod3/ai0:2", sample_rate=10_000, channel=inputs), Path("p.toml"))
    options = "--source ni:Mod3/ai0:3 --pps ai3 --range 1 --sample-rate 10000 --calibration p.toml --json"
    options += " --generator ni:Dev1/ao0:2 --max-rms 0.6 --test magnitude"
    with contextlib.ExitStack() as stack:
        wire = str(Path("wire").absolute())
        _, address = bench_pmu.start(stack, wire=wire, gain=0.012, late_s=40e-6)
        out, err = run_pmu("conformance", "--device", address, *options.split(), status=1, NI_WIRE=wire, **driver)
    found = json.loads(out)
    assert found["gain_error_percent"] == pytest.approx(1.2, abs=0.02)
    assert found["time_error_us"] == pytest.approx(40, abs=1)
    assert ("another device" in err, "swell" in found["scope"]) == (False, False)


def test_a_start_trigger_is_waited_for_and_channels_can_be_chosen(driver):
    out, _ = monitor(
        "ni:Dev1/ai0:3", "--start-trigger", "/Dev1/PFI0", "--channels", "ai3,ai1,3", "--range", 4.9, **driver
    )
    assert "Dev1/ai3, Dev1/ai1, Dev1/ai2" in out
    assert [row["kind"] for row in read_rows("e.csv")] == ["clipping"]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (-200279, "buffer overrun"),
        (-200361, "own buffer"),
        (-200284, "timeout"),
        (-50405, "removed"),
        (-88709, "removed"),
    ],
)
@pytest.mark.mostly_slow(every=5)
def test_a_fault_is_a_gap_and_the_partial_read_is_kept(driver, code, words):
    _, err = monitor("ni:Dev1/ai0:2", seconds=2, NI_FAULT=str(code), **driver)
    assert words in err
    (loss,) = read_rows("e.csv")
    assert (loss["kind"], float(loss["start"])) == ("data-loss", pytest.approx(39.5 * 0.02))
    reports = read_reports("r.csv")
    assert reports["quality"].any()
    assert good(reports)["time"][-1] > 1.9
    assert np.abs(good(reports)["frequency"] - 50.2).max() < 1e-3
    assert np.abs(good(reports)["v1_rms"] - RMS).max() < 1e-3


def test_a_short_read_is_understood_in_either_layout():
    expected = np.array([[1.0, 2], [3, 4], [5, 6]])
    for buffer in (np.append(expected, [np.nan] * 6).reshape(3, 4), np.hstack([expected, np.full((3, 2), np.nan)])):
        np.testing.assert_array_equal(_filled_part(buffer, 2), expected)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("ni:Dev9/ai0:2", 0, "no device of that name"),
        ("ni:Dev1/ai15:17", 0, "no such channel"),
        ("ni:Dev1", 0, "as in ni:Dev1/ai0:2"),
        ("ni:Dev1/ai0 --start-trigger /Dev1/PFI9", 0, "no such terminal"),
        ("ni:Dev1/ai0 --range 50", 0, "does not support a value"),
        ("ni:Dev2/ai0:2 --sample-rate 6400", 0, "at up to 3333 S/s"),
        ("ni:Mod1/ai0 --set ni.module_delay_samples={Mod9=3}", 0, "no input in use is on that module"),
        ("ni:Mod2/ai0:2", 0, "measures current. Name it with --currents"),
        ("ni:Mod1/ai0,Mod3/ai0 --currents ai0", 0, "several inputs called 'ai0'"),
        ("ni:Dev1/ai0:2 --channels 1,2 --currents 2,3", 0, "both as a voltage and as a current"),
        ("ni:Dev1/ai0", -50103, "reserved by another program"),
        ("ni:Dev1/ai0", -200452, "does not support a property"),
    ],
)
@pytest.mark.mostly_slow(every=3)
def test_a_failure_at_the_start_gives_cause_and_remedy(driver, arguments, code, words):
    assert (
        words in run_pmu("monitor", *arguments.split(), "--headless", status=2, NI_START_ERROR=str(code), **driver)[1]
    )


def test_without_the_driver_one_message_says_what_to_install():
    (message,) = run_pmu("monitor", "ni:Dev1/ai0:2", "--headless", status=2)[1].splitlines()
    assert "Install NI-DAQmx" in message


@pytest.mark.slow
def test_a_read_that_never_returns_is_a_gap_and_does_not_hold_up_the_stop(driver):
    process = start_pmu("monitor", "ni:Dev1/ai0:2", "--headless", "--events", "e.csv", NI_FAULT="1", **driver)
    wait_for_text("e.csv", "data-loss")
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=20)
    assert process.returncode == 0


def test_devices_lists_sources_ready_to_paste(driver):
    sources = [line.split()[0] for line in run_pmu("devices", **driver)[0].splitlines()]
    assert sources[:2] == ["ni:Dev1/ai0:2", "ni:Mod1/ai0:2"]
    assert {"ni:mDAQ/ai0:1", "sim:demo"} <= set(sources)


@pytest.mark.slow
def test_an_analog_output_calibrates_its_own_device_but_not_its_clock(driver):
    out, err = run_pmu(
        "calibrate",
        "ni:Dev1/ai0:2",
        "--generator",
        "ni:Dev1/ao0",
        "--sample-rate",
        1000,
        "--output",
        "p.toml",
        **driver,
    )
    profile = tomllib.loads(Path("p.toml").read_text(encoding="utf-8"))
    assert [channel["gain"] for channel in profile["channel"]] == pytest.approx([1, 1.01, 1.02], abs=1e-4)
    assert [channel["skew_us"] for channel in profile["channel"]] == pytest.approx([0, 0, 0], abs=0.1)
    assert "cannot show the clock's error" in out
    assert "the output rests at 0 V" in err
