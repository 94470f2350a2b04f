import numpy as np
import pytest
from pqopen import powerquality as peer

from pmu_app.measurement.harmonics import measure_harmonics
from tests.support.common import times, wave


@pytest.mark.parametrize("rate", [6400, 100_000])
def test_harmonics_and_thd(rate):
    found = measure_harmonics(wave(times(0.25, rate), 49.7, harmonics=[(5, 0.04), (50, 0.03)]), rate, 49.7)
    assert found.percent[[3, 48], 0] == pytest.approx([4, 3], abs=1e-3)
    assert found.thd_percent == pytest.approx([5] * 3, abs=1e-3)


def test_a_subgroup_takes_in_the_lines_beside_it_and_leaves_ripple_control_out():
    t = times(0.2)
    found = measure_harmonics(wave(t, harmonics=[(5, 0.04), (5.1, 0.03), (3.5, 0.06)]), 6400, 50)
    assert found.percent[3] == pytest.approx([5] * 3, abs=0.03)
    assert found.thd_percent == pytest.approx([5] * 3, abs=0.03)


def test_too_few_or_lost_samples_give_nothing():
    volts = wave(times(0.2))
    assert measure_harmonics(volts[:1200], 6400, 50) is None
    volts[5] = np.nan
    assert measure_harmonics(volts, 6400, 50) is None


@pytest.mark.parametrize(("frequency", "cycles"), [(49.8, 10), (60.1, 12)])
def test_the_subgroups_agree_with_pqopen(frequency, cycles):
    parts = [(3, 0.02), (5, 0.05), (7, 0.03), (23, 0.01), (49, 0.005), (4.334, 0.06), (11.07, 0.01)]
    # pqopen takes whole cycles, so it gets the same wave on a grid that fits them.
    whole = wave(np.arange(4096) * cycles / frequency / 4096, frequency, harmonics=parts)[:, 0]
    subgroups, _ = peer.calc_harmonics(peer.resample_and_fft(whole), cycles, 50)
    found = measure_harmonics(
        wave(times(cycles / frequency, 10_000), frequency, harmonics=parts), 10_000, frequency, cycles
    )
    np.testing.assert_allclose(found.percent[:, 0], 100 * subgroups[2:] / subgroups[1], atol=0.01)
    assert found.thd_percent[0] == pytest.approx(peer.calc_thd(subgroups, 50), abs=0.01)
