"""A whole record: its store, and what the cursors read in it."""

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_app.jobs.open_record import OpenRecord
from pmu_app.results.record.disk_series import DiskSeries
from pmu_app.results.record.episodes import main_episodes
from pmu_app.results.record.instant import cycles_between, read_instant
from pmu_app.results.record.tables import beginning
from pmu_app.settings.model import Settings
from tests.support.common import CAPTURES, during, needs_captures, times, wait_until, wave


def opened(path, **settings):
    record = OpenRecord(str(path), Settings(**settings))
    wait_until(lambda: record.poll() or not record.activity)
    assert not record.errors
    return record.shown


def saved(t, volts):
    np.savetxt("c.csv", np.column_stack([t, volts]), delimiter=",", header="time,Va,Vb,Vc", comments="")
    return "c.csv"


@given(st.integers(1, 60_000), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.integers(0, 99))
def test_any_stretch_keeps_its_extremes(count, one, other, is_timed, seed):
    random = np.random.default_rng(seed)
    t, values = np.arange(count) / 100, random.standard_normal((count, 2)).astype(np.float32)
    series = DiskSeries(("a", "b"), None if is_timed else 100.0)
    for part in np.split(np.arange(count), np.sort(random.integers(0, count, 4))):
        series.add(values[part], t[part] if is_timed else None)
    first, last = sorted(round(share * (count - 1)) for share in (one, other))
    trend = series.between(t[first] - 0.001, t[last] + 0.001, 50)
    margin = (last - first) // 25 + 2
    inside, near = values[first : last + 1], values[max(first - margin, 0) : last + margin]
    assert (inside.max(axis=0) <= trend.high.max(axis=0)).all()
    assert (trend.high.max(axis=0) <= near.max(axis=0)).all()
    assert (inside.min(axis=0) >= trend.low.min(axis=0)).all()
    assert len(trend.times) <= 110


@needs_captures
@pytest.mark.filterwarnings("ignore:Unsupported datetime")
@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("ct-275kv-reclose/test1.cfg", (0.5, 0.99, 1.0, 1.01, 1.03, 1.06, 3, 6.09, 6.5)),
        ("ct-2013-float32/Comtrade1.cfg", (0.1, 0.5, 1.0, 1.05, 2)),
    ],
)
def test_cursors_match_the_textbook_dft_of_another_readers_samples(name, seconds):
    """That DFT takes the nominal cycle, and so leaks up to 0.5 % on these grids."""
    record, shown = comtrade.load(str(CAPTURES / name), use_double_precision=True), opened(CAPTURES / name)
    rate, names = record.cfg.sample_rates[0][0], record.analog_channel_ids
    count = round(rate / record.frequency)
    samples = np.array([record.analog[names.index(each.name)] for each in shown.analysis.info.measured])
    worst = 0
    for time in seconds:
        last = round(time * rate)
        expected = np.fft.fft(samples[:, last - count + 1 : last + 1])[:, 1] * np.sqrt(2) / count
        expected = (expected * np.exp(-1j * np.angle(expected[0]))).reshape(2, 3)
        instant = read_instant(shown, time)
        found = np.reshape([each.phasor.value for each in instant.channels], (2, 3))
        worst = max(worst, (np.abs(found - expected) / np.abs(expected).max(axis=1, keepdims=True)).max())
        assert [each.sample for each in instant.channels] == pytest.approx(samples[:, last], rel=1e-6)
    assert worst < 0.005


@pytest.mark.parametrize(("frequency", "rate"), [(47.3, 1000), (61.7, 4321), (50.4, 100_000)])
def test_cursors_are_right_off_nominal_and_no_steady_reading_is_wrong(frequency, rate):
    t = times(1, rate)
    levels = during(t, 0.5, 0.7, [230, 180, 230], 230.0)
    shown = opened(saved(t, wave(t, frequency, levels, harmonics=[(5, 0.05)])))
    instants = [read_instant(shown, time) for time in np.arange(0.4, 0.8, 0.002)]
    for instant in instants:
        error = abs(abs(instant.voltages[1].phasor.value) / (180 if 0.5 <= instant.time < 0.7 else 230) - 1)
        is_inside_a_step = any(0 <= instant.time - edge < 1 / frequency for edge in (0.5, 0.7))
        assert error < 1e-3 or is_inside_a_step
    assert all(each.flag == "settling" for each in instants if 0.505 < each.time < 0.52)
    assert not any(each.flag for each in instants if 0.54 < each.time < 0.69)


def test_the_cycles_between_two_cursors_follow_the_frequency_between_them():
    t = times(20, 1000)
    swing = 10 * (1 - np.cos(np.pi * np.clip(t - 2, 0, 16) / 16))
    shown = opened(saved(t, wave(t, shift=swing[:, None])))
    first, second = (read_instant(shown, time) for time in (1, 19))
    assert cycles_between(shown.analysis, first, second) == pytest.approx(900 + 20 / (2 * np.pi), abs=0.02)


def test_a_cycle_with_lost_samples_has_no_value():
    t = times(1, 2000)
    shown = opened(saved(t, wave(t) * during(t, 0.5, 0.51, np.nan)))
    flags = [read_instant(shown, time).flag for time in (0.01, 0.49, 0.52, 0.54)]
    assert flags == ["no whole cycle", "", "no whole cycle", ""]


def test_the_gravest_event_comes_first_with_its_three_places():
    t = times(2, 2000)
    shown = opened(saved(t, wave(t) * during(t, 0.5, 0.6, 0.8) * during(t, 1.2, 1.4, [1, 1, 0.3])))
    first, second = main_episodes(shown.analysis, 5)
    assert (first.event.phases, second.event.phases) == ("C", "ABC")
    sizes = [abs(read_instant(shown, time).voltages[2].phasor.value) for time in first[3:]]
    assert sizes == pytest.approx([230, 69, 230], rel=1e-3)


def test_a_fault_is_told_from_the_dead_line_that_follows_it():
    t = times(1, 2000)
    shown = opened(saved(t, wave(t) * during(t, 0.5, 0.56, [1, 0.3, 1]) * during(t, 0.56, 2, 0.0)))
    assert (shown.events[0].phases, beginning(shown, shown.events[0])) == ("ABC", "B, to 30 %")


def test_a_cursor_on_a_ringing_line_reads_it_at_its_own_frequency():
    t = times(1.5)
    ringing = wave(t, 43, 230 * np.exp(-(t - 0.5) / 2)[:, None])
    instant = read_instant(opened(saved(t, np.where(t[:, None] < 0.5, wave(t), ringing))), 0.9)
    assert instant.frequency == pytest.approx(43, abs=0.01)
    middle = 0.9 - 0.5 / 43
    assert abs(instant.voltages[0].phasor.value) == pytest.approx(230 * np.exp(-(middle - 0.5) / 2), rel=0.003)
