"""Signals whose frequency is not the grid's: ringing lines, inputs of two systems, and folded harmonics."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import estimators
from drivers.device import Channel, DeviceInfo, Role
from estimators import Quality
from tests.support.common import ABC, EN_50160, ROOT, during, good, measure, ten_bits, times, tve, wave

T = times(3)
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "misread").is_dir(), reason="the sample files are not in ../shared")


def said(updates):
    return " ".join(message.text for update in updates for message in update.messages)


def kinds(events):
    return {event.kind for event in events}


def tripped(ring_hz, time_constant, second_mode=0.0, angles=ABC):
    """A fault on A from 0.9 s, a trip at 1 s, and a reclosure at 2 s."""
    decay = np.exp(-np.maximum(T - 1, 0) / time_constant)[:, None]
    ringing = wave(T, ring_hz, 230 * decay, angles) + wave(T, ring_hz + 4, 230 * second_mode * decay**2, 0 * angles)
    live = wave(T, 50.02, 230 * during(T, 0.9, 1, [0.6, 1, 1][: len(angles)]), angles)
    return (
        np.where(during(T, 1, 2, True, False), ringing, live)
        + wave(T, rms=230, angles=angles, snr_db=60)
        - wave(T, angles=angles)
    )


@pytest.mark.parametrize("angles", [ABC, ABC[:1]], ids=["three", "one"])
@pytest.mark.parametrize(
    ("ring_hz", "time_constant", "second_mode"), [(43, 0.4, 0), (49.2, 2.5, 0), (46, 1, 0.25), (33, 1, 0), (54, 1, 0)]
)
def test_a_ringing_line_is_flagged_and_raises_no_frequency_alarm(ring_hz, time_constant, second_mode, angles):
    reports, events, updates = measure(tripped(ring_hz, time_constant, second_mode, angles))
    assert not kinds(events) & {"under-frequency", "over-frequency", "rocof", "oscillation"}
    assert good(reports)["frequency"] == pytest.approx(50.02, abs=0.01)
    assert (reports["quality"][np.abs(reports["time"] - 1.7) < 0.2] & Quality.DEAD_LINE).all()
    assert not reports["quality"][reports["time"] > 2.2].any()
    assert said(updates).count("disconnected line") == 1


@pytest.mark.parametrize(
    ("turns", "level"),
    [
        (-1.0 * np.maximum(T - 1, 0), 1.0),
        (-1.0 * np.maximum(T - 1, 0), during(T, 1, 9, 0.7) * during(T, 1.3, 9, 0.8)),
        (-1.5 * np.maximum(T - 1, 0) ** 2, np.exp(-0.25 * np.maximum(T - 1, 0))[:, None] * during(T, 1, 9, 0.95)),
        (-2.5 * np.maximum(T - 1, 0) ** 2, np.exp(-0.3 * np.maximum(T - 1, 0))[:, None]),
    ],
    ids=["a generator's step", "with sags", "an island that collapses", "at 5 Hz/s"],
)
def test_a_real_under_frequency_is_no_dead_line(turns, level):
    reports, events, _ = measure(wave(T, rms=230 * level, shift=2 * np.pi * turns[:, None], snr_db=60))
    assert not (reports["quality"] & Quality.DEAD_LINE).any()
    assert [event.end for event in events if event.kind == "under-frequency"] == [None]


@pytest.mark.parametrize("angles", [ABC, ABC[:1]], ids=["three", "one"])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(("hertz", "tone_hz", "level"), [(50, 57, 0.19), (50, 44, 0.12), (48.7, 34.2, 0.1)])
def test_a_tone_that_beats_is_no_dead_line(hertz, tone_hz, level, start, angles):
    tone = wave(T, tone_hz, 230 * level * (start <= T)[:, None], angles)
    reports, _, _ = measure(wave(T, hertz, angles=angles, snr_db=60) + tone, report_rate=25)
    assert np.count_nonzero(reports["quality"] & Quality.DEAD_LINE) <= 4
    assert reports["oscillation_frequency"][-1] == pytest.approx(tone_hz, abs=0.2) or abs(tone_hz - hertz) < 8


def test_a_line_that_trips_again_after_a_reclosure_is_flagged_again():
    rings = during(T, 0.6, 1, True, False) | during(T, 1.5, 9, True, False)
    decay = np.exp(-np.where(T < 1.5, T - 0.6, T - 1.5) / 2)[:, None]
    reports, events, _ = measure(np.where(rings, wave(T, 46, 230 * decay, snr_db=60), wave(T, snr_db=60)))
    assert (reports["quality"][reports["time"] > 1.75] & Quality.DEAD_LINE).all()
    assert "under-frequency" not in kinds(events)


@pytest.mark.parametrize("method", ["pm-class", "m-class", "ukf-recurrence"])
@pytest.mark.parametrize(("hertz", "odd"), [((49.4, 50.4), "b"), ((50, 50, 50.3), "c"), ((49.1, 50, 50), "a")])
def test_inputs_of_two_systems_are_flagged_and_the_odd_one_is_named(hertz, odd, method):
    reports, events, updates = measure(wave(T, np.array(hertz), angles=ABC[: len(hertz)], snr_db=50), estimator=method)
    assert reports["quality"].all()
    late = reports[reports["time"] > 0.5]
    assert (np.abs(late["frequency"][:, None] - hertz).max(axis=1) <= late["frequency_bound"]).mean() > 0.95
    name, named_hz = re.search(r"not one system: .*?, (\w) is at (\S+) Hz", said(updates)).groups()
    assert (name, float(named_hz)) == (odd, pytest.approx(hertz["abc".index(odd)], abs=0.01))
    assert not kinds(events) & {"under-frequency", "over-frequency", "rocof"}


def test_a_slight_slip_is_in_the_bound_and_is_named_in_time():
    reports, _, updates = measure(wave(times(8), np.array([50, 50.03]), angles=ABC[:2], snr_db=60))
    assert (reports["frequency_bound"][reports["time"] > 1] >= 0.015).all()
    assert "not one system" in said(updates)


def test_a_dead_phase_a_ringing_neutral_and_tones_are_one_system():
    neutral = wave(T, 49, 150 * during(T, 1, 9, 1, 0) * np.exp(-np.abs(T - 1) / 0.5)[:, None], np.zeros(3))
    for other in (
        neutral,
        wave(T, 57, 230 * 0.05, -ABC),
        wave(T, 47, np.array([0, 0, 8])) - wave(T, rms=np.array([0, 0, 230])),
    ):
        assert "not one system" not in said(measure(wave(T, snr_db=60) + other)[2])


def test_an_open_phase_that_rings_is_not_named_as_another_system():
    ringing = wave(T, 42, 200 * np.exp(-np.abs(T - 1) / 0.8)[:, None]) + wave(T, rms=30)
    volts = np.where(during(T, 1, 2.2, [1, 0, 0], 0), ringing, wave(T, snr_db=60))
    assert "not one system" not in said(measure(volts)[2])


@needs_shared
def test_the_files_that_release_cc15449_misread(pmu):
    def analyzed(*arguments):
        return json.loads(pmu("analyze", *arguments, "--json").out)

    grids = analyzed(SHARED / "misread/two_grids.csv", "--channels", "1,2")
    assert (grids["good_reports"], "Island V is at 50.40" in grids["warnings"][0]) == (0, True)
    (sag,) = analyzed(f"sim:{SHARED}/misread/sag_never_ends.toml")["events"]
    assert sag["start"] + sag["duration"] == pytest.approx(4, abs=0.04)
    line = analyzed(SHARED / "faults/line_side.cfg")
    assert ([event["kind"] for event in line["events"]], line["frequency"]["min"]) == (
        ["fault", "sag"],
        pytest.approx(60, abs=0.01),
    )


@pytest.mark.parametrize("hertz", [38, 41, 46, 61])
@pytest.mark.parametrize("phases", [1, 3])
def test_the_cycle_rms_is_right_three_cycles_after_the_frequency_has_come_back(hertz, phases):
    volts = np.where(T[:, None] < 2, wave(T, hertz, 80), wave(T, 50.05))[:, :phases]
    series = measure(volts)[2][0].rms
    assert series.values[series.times > 2.06] == pytest.approx(230, rel=0.01)
    assert series.values[series.times > 2.12] == pytest.approx(230, rel=0.001)


def unfiltered(rate, hertz, phases, scale=1.0):
    harmonics = [(order, scale * level) for order, level in EN_50160.items()]
    return ten_bits(wave(times(4, rate), hertz, angles=ABC[:phases], harmonics=harmonics, snr_db=65))


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("hertz", [49.9, 50, 50.08])
def test_harmonics_that_the_first_sketch_folds_are_named_and_in_the_bounds(hertz, phases):
    reports, events, updates = measure(unfiltered(1004.016, hertz, phases), 1004.016)
    late = reports[reports["time"] > 0.4]
    assert late["quality"].all()
    assert (np.abs(late["frequency"] - hertz) <= late["frequency_bound"]).all()
    assert np.mean(100 * tve(late, "va", 230, hertz) <= late["tve_bound"]) > 0.95
    assert np.isnan(late["tone_percent"]).all()
    assert (events, said(updates).count("are folded into the band")) == ([], 1)


def test_folded_harmonics_stay_known_while_they_drift_through_the_fundamental():
    t = times(40, 1200)
    shift = 2 * np.pi * np.sin(0.1 * t)[:, None]
    volts = wave(t, angles=ABC[:1], shift=shift, harmonics=list(EN_50160.items()), snr_db=65)
    reports = estimators.estimate(volts, 1200, 50)
    assert reports["quality"][reports["time"] > 2].all()


def test_weak_folded_harmonics_leave_the_reports_good():
    reports, _, updates = measure(unfiltered(1004.016, 50, 1, 0.2), 1004.016)
    late = good(reports[reports["time"] > 1])
    assert (len(late) > 140, "are folded" in said(updates)) == (True, True)
    assert (np.abs(late["frequency"] - 50) <= late["frequency_bound"]).all()


def test_a_folded_harmonic_is_no_oscillation_but_a_tone_beside_it_is():
    """At this rate the 17th folds to 75 Hz, and the 19th to 25 Hz."""
    volts = unfiltered(925, 50, 3, 1.4)
    assert measure(volts, 925)[1] == []
    (event,) = measure(volts + wave(times(4, 925), 84, 230 * 0.04), 925)[1]
    assert (event.kind, event.frequency) == ("oscillation", pytest.approx(84, abs=0.2))


@pytest.mark.parametrize(
    ("rate", "nominal", "words"),
    [
        (1000, 50, "harmonic 19 folds"),
        (1004.016, 50, "Sample at 1400 S/s"),
        (1200, 60, "harmonic 19 folds"),
        (1000, 60, ""),
        (2000, 50, ""),
    ],
)
def test_a_rate_that_folds_onto_the_fundamental_is_warned_of_unless_there_is_a_filter(rate, nominal, words):
    def warnings(may_alias, **settings):
        info = DeviceInfo(
            "board", rate, (Channel("a"),), may_alias=may_alias, nominal_frequency=nominal, nominal_voltage=230
        )
        return said(measure(wave(times(1, rate), nominal)[:, :1], info=info, **settings)[2])

    assert words in warnings(True) if words else warnings(True) == ""
    assert warnings(False) == warnings(True, anti_alias_filter=True) == ""


def test_a_current_is_warned_of_up_to_a_rectifiers_orders():
    channels = (Channel("v"), Channel("i", role=Role.CURRENT, phase="A"))
    info = DeviceInfo("board", 1400, channels, may_alias=True, nominal_frequency=50, nominal_voltage=230)
    text = said(measure(wave(times(1, 1400))[:, :2], info=info)[2])
    assert ("harmonic 27 folds" in text, "Sample at 2600 S/s" in text) == (True, True)


def test_a_filtered_source_at_such_a_rate_is_left_alone():
    harmonics = [(order, level) for order, level in EN_50160.items() if order < 10]
    reports = estimators.estimate(wave(times(4, 1004), 50, harmonics=harmonics, snr_db=60), 1004, 50)
    assert not reports["quality"].any()


@pytest.mark.parametrize(
    ("kind", "depth", "percent", "words"),
    [("amplitude", 0.02, 2, "amplitude modulation of ±2.0"), ("phase", 1.146, 2, "phase modulation of ±1.1")],
)
@pytest.mark.parametrize("rate", [8.8, 21])
def test_a_symmetric_pair_of_tones_is_named_as_a_modulation(pmu, kind, depth, percent, words, rate):
    modulation = f'modulation = [{{ kind = "{kind}", depth = {depth}, frequency = {rate} }}]'
    Path("s.toml").write_text(f"duration = 2\nfrequency = 49.93\nsnr_db = 70\n{modulation}")
    found = json.loads(pmu("analyze", "sim:s.toml", "--json").out)["modulation"]
    assert found["kind"] == kind
    assert (found["frequency"], found["percent"]) == pytest.approx((rate, percent), rel=0.02)
    text = pmu("analyze", "sim:s.toml").out
    assert (words in text, "Tone" in text) == (True, False)


def test_one_tone_and_an_uneven_pair_are_no_modulation():
    for upper in (0, 0.01):
        assert not measure(wave(T, snr_db=60) + wave(T, 30, 230 * 0.03) + wave(T, 70, 230 * upper))[2][0].modulations
