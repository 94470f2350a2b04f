"""True RMS, power and energy, the wiring hints, and what a sag says of the current."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.device import Channel, DeviceInfo, Role
from pmu_app.results.summary import Summary
from tests.support.common import ABC, during, measure, measure_load, times, wave
from tests.support.peers import pqopen_power

AMPERES, LAGS = np.array([40, 25, 32]), np.radians([20, 45, 5])
OF_VOLTAGE, OF_CURRENT = {3: 0.02, 5: 0.04}, {3: 0.7, 5: 0.5, 7: 0.3}


def distorted(t, frequency):
    """With the active power of each phase."""
    volts = wave(t, frequency, harmonics=OF_VOLTAGE.items())
    amps = wave(t, frequency, AMPERES, shift=-LAGS, harmonics=OF_CURRENT.items())
    shares = np.cos(LAGS) + sum(level * OF_CURRENT[order] * np.cos(order * LAGS) for order, level in OF_VOLTAGE.items())
    return volts, amps, 230 * AMPERES * shares


def summarised(volts, amps, rate=6400, **options):
    currents = [Channel(f"I{phase}", "A", role=Role.CURRENT, phase=phase) for phase in options.get("phases", "ABC")]
    channels = (*[Channel("V")] * volts.shape[1], *currents)
    summary = Summary(DeviceInfo("test", rate, channels, line_to_line=options.get("line_to_line", False)))
    for update in measure_load(volts, amps, rate, **options)[2]:
        summary.handle(update)
    return summary.as_json()


def messages(updates):
    return " ".join(message.text for update in updates for message in update.messages)


@pytest.mark.parametrize(
    ("rate", "frequency"), [(6400, 50), (6400, 48.7), (10_000, 60.4), (1920, 59.1), (50_000, 51.3)]
)
def test_true_rms_thd_power_and_energy_follow_their_formulas(rate, frequency):
    volts, amps, powers = distorted(times(1.5, rate), frequency)
    found, thd = summarised(volts + 3, amps - 0.5, rate), np.hypot.reduce([*OF_CURRENT.values()])
    for name, true in (
        ("vb_true_rms", 230 * np.hypot.reduce([1, *OF_VOLTAGE.values()])),
        ("ib_true_rms", 25 * np.hypot(1, thd)),
        ("ic_thd", 100 * thd),
        ("p_total", powers.sum()),
    ):
        assert [*found[name].values()] == pytest.approx([true] * 3, rel=1e-3), name
    assert (found["energy_import"], found["energy_export"]) == (pytest.approx(powers.sum() * 1.5 / 3600, rel=2e-4), 0)


def test_energy_is_counted_in_each_direction_and_not_across_a_gap():
    t = times(3)
    volts, amps = wave(t), wave(t, rms=10) * during(t, 1, 3, -2)
    volts[(t > 2) & (t < 2.5)] = np.nan
    found = summarised(volts, amps)
    assert found["energy_import"] == pytest.approx(6900 / 3600, rel=0.02)
    assert found["energy_export"] == pytest.approx(2 * 6900 * 1.5 / 3600, rel=0.02)


def test_the_last_window_counts_though_it_is_not_complete():
    t = times(0.39)
    found = summarised(wave(t), wave(t, rms=10) * during(t, 0, 0.21, 0))
    assert found["p_total"]["mean"] == pytest.approx(6900 * 0.18 / 0.39, rel=0.04)


def test_the_pauses_of_a_burst_fired_heater_are_not_given_as_its_mean():
    t = times(2.4)
    found = summarised(wave(t), wave(t, rms=10) * (t % 0.12 < 0.06)[:, None])
    assert (found["p"]["mean"], found["ia_rms"]["max"]) == (None, None)
    assert found["p_total"]["mean"] == pytest.approx(3450, rel=0.01)


@pytest.mark.parametrize("frequency", [49.6, 50.25])
def test_active_power_agrees_with_pqopen(frequency):
    volts, amps, _ = distorted(times(3, 10_000), frequency)
    theirs = pqopen_power(volts, amps, 10_000)
    assert summarised(volts, amps, 10_000)["p_total"]["mean"] == pytest.approx(theirs, rel=2e-4)


def test_skew_and_line_voltages_leave_the_total_power_right():
    t, skews = times(1), np.array([0, 40e-6, 0, -6.2e-3, 0, -6.1e-3])
    amps = np.column_stack(
        [wave(t + skews[3 + at], 50.4, 20, shift=-0.6, harmonics=[(5, 0.6)])[:, at] for at in (0, 2)]
    )
    phases = [wave(t + skew, 50.4, harmonics=[(5, 0.05)]) for skew in skews[:2]]
    lines = np.column_stack([each[:, at] - each[:, at + 1] for at, each in enumerate(phases)])
    found = summarised(lines, amps, skews=skews[[0, 1, 2, 3, 5]], phases="AC", line_to_line=True)
    assert found["p"]["mean"] == pytest.approx(3 * 230 * 20 * np.cos(0.6), rel=1e-4)
    assert found["p_total"]["mean"] == pytest.approx(3 * 230 * 20 * (np.cos(0.6) + 0.03 * np.cos(3)), rel=1e-4)


@pytest.mark.parametrize(
    ("order", "signs", "words"),
    [
        ([0, 1, 2], [1, 1, 1], None),
        ([0, 1, 2], [1, -1, 1], "Ib seems reversed"),
        ([0, 1, 2], [-1, 1, -1], "Ia and Ic seem reversed"),
        ([0, 2, 1], [1, 1, 1], "Ib and Ic seem swapped"),
        ([1, 0, 2], [1, 1, -1], "Ia and Ib seem swapped, and Ic seems reversed"),
        ([0, 1, 2], [-1, -1, -1], "right for export"),
        ([1, 2, 0], [1, 1, 1], "next phase"),
        ([2, 0, 1], [1, 1, 1], "next phase"),
    ],
)
def test_wiring_hints(order, signs, words):
    t = times(1.5)
    amps = wave(t, rms=AMPERES, shift=-np.radians([22, 31, 18]), harmonics=[(5, 0.4)], snr_db=50)[:, order] * signs
    said = messages(measure_load(wave(t), amps * during(t, 0, 0.5, 0))[2])
    assert words in said if words else "transformer" not in said


@pytest.mark.parametrize(
    "currents", [[30, 0, 0], [0, -30j, 30j], [30, 20, 1]], ids=["one phase", "between two", "uneven"]
)
def test_an_uneven_load_is_no_wiring_fault(currents):
    t, phasors = times(0.5), np.array(currents) * (1 if np.iscomplexobj(currents) else np.exp(1j * ABC)) * np.exp(-0.4j)
    assert "transformer" not in messages(measure_load(wave(t), wave(t, 50, np.abs(phasors), np.angle(phasors)))[2])


def sag_on_a_feeder(kind, load, start=0.5, length=0.2, frequency=49.8, shape=None):
    """A source behind 0.02 + 0.06j Ω. `load` is in amperes at its nominal voltage, as a phasor."""
    t, source = times(1), 0.02 + 0.06j
    inside = during(t, start, start + length, 1, 0) * np.array(shape or [1, 0, 0])
    supply = 230 * (1 - 0.45 * inside * np.exp(0.3j) * kind.startswith("upstream"))
    amps = load * {"upstream, constant power": (230 / supply).conj()}.get(kind, supply / 230)
    amps = amps + inside * {"downstream": 1500 * np.exp(-0.9j), "upstream, with infeed": -400 * np.exp(-1.3j)}.get(
        kind, 0
    )
    carrier = np.sqrt(2) * np.exp(1j * (2 * np.pi * frequency * t[:, None] + ABC))
    return ((supply - source * amps) * carrier).real, (amps * carrier).real, np.abs(amps).max()


@pytest.mark.parametrize("shape", [[1, 0, 0], [0, 1, 1], [1, 1, 1]], ids=str)
@pytest.mark.parametrize(
    ("kind", "load", "cause"),
    [
        ("downstream", 70 - 30j, "downstream"),
        ("downstream", 0, "downstream"),
        ("downstream", -70, "downstream"),
        ("upstream", 70 - 30j, "upstream"),
        ("upstream", 50j, "upstream"),
        ("upstream, with infeed", 70 - 30j, "upstream"),
        ("upstream, constant power", -70, "upstream"),
        # Nothing flows, the current rises as for a cause downstream, or the transformers may as well be reversed.
        ("upstream", 0, ""),
        ("upstream, constant power", 70 - 30j, ""),
        ("upstream, with infeed", -70, ""),
    ],
)
def test_a_sag_has_its_current_and_the_side_of_its_cause(kind, load, cause, shape):
    volts, amps, largest = sag_on_a_feeder(kind, load, shape=shape)
    (sag,) = (event for event in measure_load(volts, amps)[1] if event.kind == "sag")
    assert sag.cause == cause
    assert sag.current_before == pytest.approx(abs(load), abs=0.01)
    assert sag.current_rms == pytest.approx(largest, rel=0.01)
    assert sag.current_peak == pytest.approx(np.sqrt(2) * largest, rel=0.01)


@pytest.mark.parametrize("load", [70 - 30j, 0, 50j])
def test_reversed_transformers_never_put_the_cause_on_the_wrong_side(load):
    volts, amps, _ = sag_on_a_feeder("downstream", load)
    assert [measure_load(volts, amps * signs)[1][0].cause for signs in ([-1, 1, 1], -1)] == ["", ""]


@settings(max_examples=25)
@given(st.floats(0.06, 0.7), st.floats(0.012, 0.2), st.lists(st.integers(0, 6400), max_size=60))
@pytest.mark.slow
def test_blocks_change_nothing_and_currents_change_no_alarm(start, length, splits):
    volts, amps, _ = sag_on_a_feeder("downstream", 70 - 30j, start, length, shape=[1, 1, 1])
    skews = np.arange(6) * -1e-3 * (len(splits) % 2)
    _, events, updates = measure_load(volts, amps, skews=skews)
    _, again, parts = measure_load(
        volts, amps, skews=skews, splits=[*splits, *range(round(start * 6400), round(start * 6400) + 900, 7)]
    )
    assert events == again != []
    assert b"".join(update.cycles.tobytes() for update in parts) == b"".join(
        update.cycles.tobytes() for update in updates
    )
    if not skews.any():
        blank = {"current_before": None, "current_rms": None, "current_peak": None, "cause": "", "number": 0}
        assert events[0].cause == "downstream"
        of_voltages = [
            [dataclasses.replace(event, **blank) for event in each if event.kind != "fault"]
            for each in (events, measure(volts, nominal_voltage=None)[1])
        ]
        assert of_voltages[0] == of_voltages[1]


def test_lost_and_clipped_currents_warn_but_raise_no_alarm():
    t = times(1)
    amps = wave(t, rms=10).clip(-12, 12)
    amps[3000:3100, 1] = np.nan
    reports, events, updates = measure_load(wave(t), amps)
    assert (events, reports["quality"].any()) == ([], False)
    assert "A current is clipping" in messages(updates) and "currents are missing" in messages(updates)


def test_the_summary_marks_a_row_whose_extremes_are_those_of_unsettled_reports(pmu):
    """Brief reactive pulses are never steady. They move the mean of Q far beyond the load's own, and leave P alone."""
    pulses = "".join(f"[[load]]\nstart = {at / 2}\nduration = 0.04\ncurrent = 100\nlag = 90\n" for at in range(1, 8))
    Path("s.toml").write_text(f"duration = 4\nsnr_db = 70\n[[load]]\ncurrent = 40\nlag = 0\n{pulses}")
    rows = {line.split()[0]: line for line in pmu("analyze", "sim:s.toml").out.splitlines()}
    assert [rows[name].endswith("*") for name in ("Va", "Q")] == [False, True]
    assert "unsettled" in rows["*"]
    assert rows["THD"].endswith("as the RMS over time")
