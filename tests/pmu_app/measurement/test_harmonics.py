import random

import numpy as np
import pytest
from pqopen import powerquality as peer

from drivers.device import Channel, DeviceInfo
from tests.support.common import during, measure, metered, times, wave


def columns(volts, rate=6400, nominal=50, splits=()):
    """Gives the rows of a column by its key."""
    info = DeviceInfo("test", rate, tuple(map(Channel, "abc")), nominal_frequency=nominal, nominal_voltage=230)
    updates = measure(volts, info=info, splits=splits)[2]
    return lambda key: metered(updates, info, key)


@pytest.mark.parametrize("rate", [6400, 100_000])
def test_harmonics_and_thd(rate):
    rows = columns(wave(times(0.7, rate), 49.7, harmonics=[(5, 0.04), (50, 0.03)]), rate)
    assert [rows(key).values[-1] for key in ("va_h5", "va_h50")] == pytest.approx([4, 3], abs=1e-3)
    assert [rows(f"v{phase}_thd").values[-1] for phase in "abc"] == pytest.approx([5] * 3, abs=1e-3)


def test_a_subgroup_takes_in_the_lines_beside_it_and_leaves_ripple_control_out():
    rows = columns(wave(times(1.5), harmonics=[(5, 0.04), (5.1, 0.03), (3.5, 0.06)]))
    for key in ("va_h5", "vb_h5", "vc_h5", "va_thd", "vb_thd", "vc_thd"):
        assert rows(key).values[-1] == pytest.approx(5, abs=0.03)


def test_too_few_or_lost_samples_give_nothing_and_a_step_is_flagged():
    assert not len(columns(wave(times(0.19)))("va_thd").times)
    t = times(1.3)
    volts = wave(t, rms=230 * during(t, 0.9, 9, 0.92), harmonics=[(5, 0.04)])
    volts[round(0.3 * 6400)] = np.nan
    rows = columns(volts)("va_thd")
    assert np.isnan(rows.values[1])
    assert np.where(rows.flags, np.nan, rows.values) == pytest.approx(
        [4, np.nan, 4, 4, np.nan, 4], abs=0.01, nan_ok=True
    )


@pytest.mark.parametrize(("rate", "frequency"), [(6400, 50), (6400, 47.6), (2000, 52.4), (44_100, 49.9), (1000, 50.3)])
def test_thd_agrees_with_the_formula_off_nominal(rate, frequency):
    t, parts = times(1, rate), [(2, 0.01), (5, 0.06), (17 if rate > 1000 else 9, 0.02)]
    pure, distorted = (columns(wave(t, frequency, harmonics=each) + 30, rate)("va_thd").values for each in ([], parts))
    # Far from nominal, the first cycles of the RMS move as if there were a step.
    assert pure[1:].max() < 0.02
    assert distorted[1:] == pytest.approx(100 * np.linalg.norm([0.01, 0.06, 0.02]), rel=5e-3)


def test_orders_that_the_rate_cannot_carry_are_unknown():
    rows = columns(wave(times(0.7, 1000)), 1000)
    assert (np.isfinite(rows("va_h9").values).all(), np.isnan(rows("va_h10").values).all()) == (True, True)


def test_the_blocks_do_not_matter():
    t = times(3)
    volts = wave(t, 50.2, 230 * during(t, 1.1, 1.3, 0.5), harmonics=[(3, 0.02)], snr_db=50)
    whole, split = (columns(volts, splits=each) for each in ((), random.Random(2).sample(range(len(t)), 400)))
    for key in ("vb_thd", "vb_rms"):
        for part in range(3):
            np.testing.assert_array_equal(split(key)[part], whole(key)[part])


@pytest.mark.parametrize(("frequency", "nominal", "cycles"), [(49.8, 50, 10), (60.1, 60, 12)])
def test_the_subgroups_agree_with_pqopen(frequency, nominal, cycles):
    parts = [(3, 0.02), (5, 0.05), (7, 0.03), (23, 0.01), (49, 0.005), (4.334, 0.06), (11.07, 0.01)]
    rows = columns(wave(times(1.5, 10_000), frequency, harmonics=parts), 10_000, nominal)
    # pqopen takes whole cycles, so it gets the last window's wave on a grid that fits them.
    t = rows("va_thd").times[-1] + (np.arange(4096) / 4096 - 0.5) * cycles / frequency
    subgroups, _ = peer.calc_harmonics(peer.resample_and_fft(wave(t, frequency, harmonics=parts)[:, 0]), cycles, 50)
    found = [rows(f"va_h{order}").values[-1] for order in range(2, 51)]
    np.testing.assert_allclose(found, 100 * subgroups[2:] / subgroups[1], atol=0.01)
    assert rows("va_thd").values[-1] == pytest.approx(peer.calc_thd(subgroups, 50), abs=0.01)
