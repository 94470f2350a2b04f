import contextlib
import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from calibration.bench.procedure import Bench, calibrate_live
from calibration.bench.sampler import Sampler
from calibration.generators import visa
from calibration.generators.reference import Reference
from calibration.generators.scpi import ScpiGenerator
from calibration.generators.simple import SimulatedGenerator
from drivers.errors import DeviceError, InputError
from drivers.simulated.bench import WITH_CURRENTS, AdcErrors, BenchAdc
from pmu_app.engine.source import Source
from pmu_app.jobs import calibration as bench_job
from pmu_app.settings.model import Settings
from tests.support.common import SAMPLES, good, read_reports, times, wave
from tests.support.instruments import IDENTITIES, ONE_OUTPUT, LoopbackGenerator


def random_errors(seed):
    draw = np.random.default_rng(seed).uniform
    return AdcErrors(
        tuple(draw(0.97, 1.03, 3)), tuple(draw(-0.02, 0.02, 3)), tuple(draw(0, 100e-6, 3)), draw(-100, 100)
    )


def misses(profile, errors):
    """Rows of what remains and its stated uncertainty: gains, offsets, skews in µs, and the clock in ppm."""
    channels = profile.channel
    return np.array(
        [
            *((c.gain - gain, c.gain_uncertainty) for c, gain in zip(channels, errors.gains, strict=True)),
            *((c.offset - offset, c.offset_uncertainty) for c, offset in zip(channels, errors.offsets, strict=True)),
            *(
                (c.skew_us - (skew - errors.skews_s[0]) * 1e6, c.skew_uncertainty_us)
                for c, skew in zip(channels[1:], errors.skews_s[1:], strict=True)
            ),
            (profile.clock_error_ppm - errors.clock_ppm, profile.clock_uncertainty_ppm),
        ]
    )


def assert_within_targets(remaining):
    worst = np.abs(remaining).reshape(-1, 9).max(axis=0)
    assert worst[:3].max() < 2e-4
    assert worst[6:8].max() * 360 * 50e-6 < 0.01
    assert worst[8] < 1


@pytest.mark.slow
def test_over_100_benches_little_remains_and_the_intervals_cover_the_truth():
    found = []
    for seed in range(100):
        adc = BenchAdc(errors := random_errors(seed), 1600, seed)
        with SimulatedGenerator(1 + seed % 3, 2, adc) as generator:
            bench = Bench(generator, Reference("exact", 0, 0), Sampler(adc, adc.open(), lambda: None))
            calibration = calibrate_live(bench, 50, lambda *_: None)
        assert calibration.passed
        found.append(misses(calibration.profile, errors))
    remaining, stated = np.moveaxis(found, 2, 0)
    assert_within_targets(remaining)
    covered = np.abs(remaining) <= stated
    assert 0.925 < covered.mean() < 0.975
    assert covered.mean(axis=0).min() >= 0.88


@pytest.fixture
def bench(monkeypatch):
    """Puts a simulated ADC, with errors that the procedure cannot see, in the place of hardware."""
    with contextlib.ExitStack() as stack:

        def make(family="keysight", errors=None, **options):
            adc = BenchAdc(errors or random_errors(7), 2000)
            hardware = type("Hardware", (), {"open": adc.open, "read": adc.read, "close": adc.close})()
            monkeypatch.setattr(bench_job, "make_source", lambda text, settings: Source(text, hardware, settings))
            return stack.enter_context(contextlib.closing(LoopbackGenerator(family, adc, **options)))

        yield make


def calibrate(pmu, instrument, *options, status=0):
    return pmu(
        "calibrate", "serial:x", "--generator", instrument.resource, "--output", "p.toml", *options, status=status
    )


def saved():
    from calibration.profile import Profile
    from drivers.stored_files import load_toml

    return load_toml(Profile, Path("p.toml"))


@pytest.mark.parametrize(
    ("family", "outputs"),
    [*((each, 1) for each in IDENTITIES), *((each, 2) for each in IDENTITIES if each not in ONE_OUTPUT)],
)
def test_each_dialect_through_pyvisa(pmu, bench, family, outputs):
    instrument = bench(family, outputs=outputs)
    calibrate(pmu, instrument, "--generator-channels", outputs, "--max-rms", 1.5, "--report", "r.html")
    assert_within_targets(misses(saved(), random_errors(7))[:, 0])
    assert saved().channel[0].gain_uncertainty == pytest.approx(0.01, rel=0.04)
    assert 1.49 < instrument.highest_rms <= 1.5
    assert [(state["on"], state["OFST"]) for state in instrument.state[:outputs]] == [("OFF", 0)] * outputs
    assert "<b>" not in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("meter", ["scpi", "typed"])
def test_a_reference_meter_takes_out_the_generators_error(pmu, bench, meter):
    instrument = bench(amplitude_error=-0.008)
    options = ("--meter", instrument.resource) if meter == "scpi" else ("--reference-rms", 5.656 / np.sqrt(8) * 0.992)
    calibrate(pmu, instrument, *options, "--rms-uncertainty", 0.05)
    assert_within_targets(misses(saved(), random_errors(7))[:, 0])
    assert saved().channel[0].gain_uncertainty == pytest.approx(5e-4, rel=0.04)


def once(trigger, outcome):
    pending = [outcome]
    return lambda command: pending.pop() if trigger in command and pending else None


@pytest.mark.parametrize(
    ("family", "errors", "fault", "words"),
    [
        ("keysight", AdcErrors(gains=(1, 0, 1)), None, "Vb has no signal"),
        ("keysight", AdcErrors(gains=(1, 1, 1.8)), None, "Vc is clipping"),
        ("keysight", AdcErrors(gains=(1, -1, 1)), None, "not inverted"),
        ("keysight", AdcErrors(noise_rms=0.3), None, "unstable"),
        ("rigol", None, ("FREQ 45", "reject"), "rejected the command :SOUR1:FREQ 45"),
        ("siglent", None, ("FRQ,45", "ignore"), "reads back 50"),
        ("tektronix", None, ("AMPL?", "silence"), "timed out"),
        ("keysight", None, ("FREQ 45", "drop"), "Check its cable"),
    ],
)
def test_a_failure_stops_the_run_turns_the_output_off_and_keeps_the_old_profile(
    pmu, bench, monkeypatch, family, errors, fault, words
):
    monkeypatch.setattr(visa, "TIMEOUT_S", 0.5)
    Path("p.toml").write_text("old")
    instrument = bench(family, errors)
    instrument.fault = once(*fault) if fault else instrument.fault
    assert words in calibrate(pmu, instrument, status=1).err
    assert (instrument.state[0]["on"], Path("p.toml").read_text()) == ("OFF", "old")


def test_ctrl_c_turns_the_output_off_and_the_limit_cannot_be_passed(bench):
    instrument = bench()
    with pytest.raises(KeyboardInterrupt), ScpiGenerator(1, 1.0, instrument.resource) as generator:
        generator.set_sine(1.0, 50)
        with pytest.raises(InputError, match="limit"):
            generator.set_sine(1.01, 50)
        assert instrument.state[0]["on"] == "ON"
        raise KeyboardInterrupt
    assert instrument.state[0]["on"] == "OFF"
    with (
        pytest.raises(DeviceError, match="turn it off by hand"),
        ScpiGenerator(1, 1.0, instrument.resource) as generator,
    ):
        generator.set_sine(1.0, 50)
        instrument.fault = lambda command: command.endswith("OFF")


def test_a_manual_generator_tells_the_operator_what_to_set(bench):
    instrument, said = bench(), []

    def ask(question):
        said.append(question)
        words = question.partition("Set a sine of ")[2].split()
        instrument.adc.feed([float(words[0])], float(words[4].rstrip(",")), [0])
        return ""

    job = bench_job.BenchJob("serial:x", "manual")
    bench_job.calibrate(job, Settings(), bench_job.Operator(ask, said.append, lambda *_: None), Path("p.toml"), None)
    assert "High-Z" in said[0]
    assert said[-1] == "Turn the generator's output off."
    assert_within_targets(misses(saved(), random_errors(7))[:, 0])


def test_a_manual_generator_without_an_operator_fails_cleanly(pmu, bench, monkeypatch):
    bench()
    monkeypatch.setattr("sys.stdin", io.StringIO())
    assert (
        "needs an operator" in pmu("calibrate", "serial:x", "--generator", "manual", "--output", "p.toml", status=1).err
    )


def test_the_simulated_bench_and_its_profile_in_the_monitor(pmu):
    pmu(
        "calibrate",
        "sim:bench",
        "--generator",
        "sim",
        "--output",
        "p.toml",
        "--transformer-ratio",
        100,
        "--transformer-phase",
        "0,0,0.5",
    )
    assert tomllib.loads(Path("p.toml").read_text(encoding="utf-8"))["format_version"] == 1
    arguments = ("--headless", "--speed", "max", "--duration", 2, "--calibration", "p.toml", "--nominal-voltage")
    assert "warning" not in pmu("monitor", "sim:bench", *arguments, 200, "--reports", "r.csv").err
    reports = good(read_reports("r.csv"))
    assert reports["frequency"].mean() == pytest.approx(50, abs=5e-5)
    assert [reports[f"v{phase}_rms"].mean() for phase in "abc"] == pytest.approx([200] * 3, rel=1e-4)
    assert [reports[f"v{phase}_angle"].mean() for phase in "abc"] == pytest.approx([0, -120, 119.5], abs=0.01)
    err = pmu("monitor", "sim:steady", *arguments, 230, "--sample-rate", 3200).err
    assert "another device" in err
    assert "another sample rate" in err


def test_from_a_capture_with_no_prompts(pmu):
    t = times(2)
    gains, skews = np.array([1.02, 0.99, 1.0]), np.array([0, 40e-6, -25e-6])
    volts = wave(t, 50 / 1.00008, 3 * gains, 2 * np.pi * 50 * skews, snr_db=70) + 0.05
    np.savetxt("c.csv", np.column_stack([t, volts]), delimiter=",", header="time,Va,Vb,Vc", comments="")
    arguments = (
        "calibrate",
        "c.csv",
        "--generator",
        "manual",
        "--reference-rms",
        3,
        "--reference-frequency",
        50,
        "--output",
        "p.toml",
    )
    pmu(*arguments, "--report", "r.html")
    assert_within_targets(misses(saved(), AdcErrors(gains, [0.05] * 3, skews, 80))[:, 0])
    summary = json.loads(pmu("analyze", "c.csv", "--calibration", "p.toml", "--json").out)
    assert (summary["frequency"]["mean"], summary["va_rms"]["mean"]) == pytest.approx((50, 3), abs=1e-4)
    before = Path("p.toml").read_bytes()
    volts[t >= 4 / 3] *= 1.01
    np.savetxt("c.csv", np.column_stack([t, volts]), delimiter=",", header="time,Va,Vb,Vc", comments="")
    assert "Calibration: FAIL" in pmu(*arguments, status=1).out
    assert Path("p.toml").read_bytes() == before


@pytest.mark.slow
def test_conformance_through_the_bench_fails_as_found_and_passes_as_left(pmu):
    bench = ("sim:bench", "--generator", "sim", "--sample-rate", 1600)
    found = json.loads(pmu("conformance", "--source", *bench, "--class", "P", "--json", "--test", "magn", status=1).out)
    assert {check["quantity"] for check in found["checks"] if not check["passed"]} == {"TVE"}
    assert any("Harmonics" in text for text in found["not_run"])
    pmu("calibrate", *bench, "--output", "p.toml")
    out = pmu("conformance", "--source", *bench, "--class", "P", "--calibration", "p.toml").out
    assert ("FAIL" in out, out.count("Not run"), out.splitlines()[-1]) == (False, 1, "Class P: INCOMPLETE")


def test_current_inputs_are_calibrated_from_a_voltage_and_take_the_probes_ratio_and_phase(pmu):
    bench = ("calibrate", "sim:bench", "--generator", "sim", "--output", "p.toml", "--currents", "Ia,Ib,Ic")
    assert "--probe-ratio" in pmu(*bench, status=2).err
    pmu(*bench, "--generator-channels", 3, "--probe-ratio", 10, "--probe-phase", 1.5, "--report", "p.html")
    # 2 V and 15 A at 40°, through probes that lead, into the converter's six flawed inputs.
    t, errors = times(1), WITH_CURRENTS
    true = [*[(2, 0)] * 3, *[(1.5, np.radians(1.5 - 40))] * 3]
    inputs = [
        gain * wave(t + skew, 50, rms, shift=shift)[:, at % 3] + offset
        for at, ((rms, shift), gain, offset, skew) in enumerate(
            zip(true, errors.gains, errors.offsets, errors.skews_s, strict=True)
        )
    ]
    np.savetxt("c.csv", np.column_stack([t, *inputs]), delimiter=",", header="t,Va,Vb,Vc,Ia,Ib,Ic", comments="")
    found = json.loads(pmu("analyze", "c.csv", "--calibration", "p.toml", "--json").out)
    expected = 3 * 2 * 15 * np.exp(1j * np.radians(40))
    assert found["p"]["mean"] + 1j * found["q"]["mean"] == pytest.approx(expected, rel=2e-4)
    assert found["p_total"]["mean"] == pytest.approx(expected.real, rel=2e-4)
    assert "no currents" in pmu("analyze", "c.csv", "--calibration", SAMPLES / "version-1/profile.toml").err
