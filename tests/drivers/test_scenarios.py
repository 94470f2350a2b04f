import json
from pathlib import Path

import numpy as np
import pytest

from drivers.simulated.scenario import Scenario, built_in_names, load_scenario
from drivers.simulated.waveform import Waveform
from tests.support.common import ABC, during, times, wave


def test_a_scenario_follows_its_formula_and_knows_its_truth():
    scenario = Scenario(
        frequency_change=[{"start": 0.2, "duration": 0.4, "to": 51}],
        sag=[{"start": 0.5, "phases": "B", "level_pu": 0.5, "phase_jump": 30}],
        harmonic=[{"order": 5, "level_pu": 0.1}],
        interharmonic=[{"frequency": 22, "level_pu": 0.05}],
        decaying_dc=[{"start": 0.5, "phases": "A", "level_pu": 0.3, "time_constant": 0.05}],
        modulation=[{"kind": "phase", "depth": 5, "frequency": 3}],
        dropout=[{"start": 0.9, "duration": 0.01}],
    )
    t, waveform = times(1), Waveform(scenario)
    sagged = np.outer(t >= 0.5, [0, 1, 0])
    common = 2 * np.pi * (np.clip(t - 0.2, 0, 0.4) ** 2 / 0.8 + np.clip(t - 0.6, 0, 1)) + np.radians(5) * np.cos(
        6 * np.pi * t
    )
    shift, rms = common[:, None] + np.radians(30) * sagged, 230 * (1 - 0.5 * sagged)
    expected = wave(t, 50, rms, shift=shift, harmonics=[(5, 0.1)]) + wave(t, 22, 11.5)
    expected[:, 0] += (t >= 0.5) * 0.3 * 230 * np.sqrt(2) * np.exp(-np.abs(t - 0.5) / 0.05)
    expected[5760:5824] = np.nan
    np.testing.assert_allclose(waveform.samples(0, 6400), expected, atol=1e-6)
    truth = waveform.truth(t)
    np.testing.assert_allclose(truth.phasors, rms * np.exp(1j * (shift + ABC)), atol=1e-6)
    np.testing.assert_allclose(truth.frequency[1:-1], 50 + np.gradient(common, t)[1:-1] / 2 / np.pi, atol=2e-4)


def test_noise_is_seeded_whatever_the_split_and_the_converter_rounds_and_clips():
    waveform = Waveform(Scenario(snr_db=40, seed=3))
    whole = waveform.samples(0, 20_000)
    np.testing.assert_array_equal(whole[4000:9000], Waveform(Scenario(snr_db=40, seed=3)).samples(4000, 5000))
    assert np.std(whole - wave(np.arange(20_000) / 6400)) == pytest.approx(2.3, rel=0.02)
    coarse = Waveform(Scenario(adc_bits=4, clip_pu=0.8)).samples(0, 640)
    assert (len(np.unique(coarse)), coarse.min()) == (16, pytest.approx(-0.8 * 230 * np.sqrt(2)))


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_scenario_plays(pmu, name):
    out = pmu("monitor", f"sim:{name}", "--headless", "--speed", "max", "--duration", 1).out
    assert f"Nominal    {load_scenario(name).nominal_frequency:g} Hz" in out
    assert "no valid value" not in out


def test_tones_turn_either_way_and_decay_or_grow():
    t = times(1)
    tones = [
        {"frequency": 20, "level_pu": 0.1, "sequence": "negative", "start": 0.2, "time_constant": 0.3},
        {"frequency": 80, "level_pu": 0.05, "sequence": "zero", "grows_from_pu": 0.01, "doubling_time": 0.25},
    ]
    decaying = wave(t, 20, 23 * during(t, 0.2, 9, np.exp((0.2 - t) / 0.3)[:, None], 0), -ABC)
    growing = wave(t, 80, 230 * np.minimum(0.01 * 16**t, 0.05)[:, None], np.zeros(3))
    found = Waveform(Scenario(interharmonic=tones)).samples(0, 6400)
    np.testing.assert_allclose(found, wave(t) + decaying + growing, atol=1e-6)


def test_loads_follow_ohms_law_and_their_truth_is_exact():
    fault = {"start": 0.2, "duration": 0.6, "fade": 0.4, "phases": "B", "current": 400, "lag": 70}
    values = {
        "frequency": 50.3, "amplitudes_pu": [1, 0.98, 1], "source_impedance": {"resistance": 0.05, "reactance": 0.1},
        "load": [{"current": 20, "lag": 30}, fault],
    }  # fmt: skip
    waveform, t = Waveform(Scenario(**values)), np.arange(6400) / 6400
    truth, samples = waveform.truth(t), waveform.samples(0, 6400)
    carrier = np.sqrt(2) * np.exp(2j * np.pi * 50 * t)[:, None]
    np.testing.assert_allclose(samples, (np.hstack([truth.phasors, truth.currents]) * carrier).real, atol=1e-8)
    source = 0.98 * np.exp(2j * np.pi * (0.3 * 0.3 - 1 / 3))
    amps = source * (20 * np.exp(-1j * np.radians(30)) + 400 * np.exp(-1j * np.radians(70)))
    assert (truth.currents[1920, 1], truth.phasors[1920, 1]) == pytest.approx(
        (amps, 230 * source - (0.05 + 0.1j) * amps)
    )
    turning = 50 + np.gradient(np.unwrap(np.angle(truth.phasors), axis=0).mean(axis=1), t) / (2 * np.pi)
    np.testing.assert_allclose(truth.frequency[2600:5000], turning[2600:5000], atol=1e-6)
    np.testing.assert_allclose(truth.rocof[2600:5000], np.gradient(turning, t)[2600:5000], atol=1e-5)


def test_a_load_with_an_offset_starts_from_zero_in_every_repeat():
    load = {"start": 0.1, "current": 100, "lag": 80, "offset_time_constant": 0.02}
    amps = Waveform(Scenario(frequency=50.3, repeat_every=0.5, load=[load])).samples(0, 6400)[:, 3:]
    np.testing.assert_allclose(amps[[640, 3840]], 0, atol=1e-6)
    assert np.abs(amps).max() > 1.5 * np.abs(amps[3000:3200]).max()


def test_the_feeder_shows_a_rectifier_a_motor_start_and_a_fault(pmu):
    pmu("simulate", "feeder", "f.cfg", "--duration", 20)
    found = json.loads(pmu("analyze", "f.cfg", "--json", "--events", "e.csv").out)
    assert [(event["phases"], event["cause"]) for event in found["events"]] == [
        ("ABC", "downstream"), ("AG", "downstream"), ("A", "downstream"), ("BC", "upstream"),
    ]  # fmt: skip
    assert (
        Path("e.csv").read_text().splitlines()[0].endswith(",frequency,current_before,current_rms,current_peak,cause")
    )
    assert (found["warnings"], found["ia_thd"]["max"] > 25) == ([], True)
