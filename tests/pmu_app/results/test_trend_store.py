import numpy as np
import pytest

from pmu_app.results.trend_store import TrendStore


@pytest.mark.parametrize("span_s", [1, 600, 3600, 86_400])
def test_a_one_cycle_sag_shows_at_any_zoom_and_a_gap_is_a_gap(span_s):
    store = TrendStore(("v",))
    for hour in range(30):
        t = hour * 3600 + np.arange(360_000) / 100
        values = np.where(np.abs(t - 50_000.5) < 0.006, 100.0, np.where((t > 60_000) & (t < 61_000), np.nan, 230.0))
        store.add(values[:, None], t)
    trend = store.between(50_000.5 - span_s / 3, 50_000.5 + span_s * 2 / 3, 700)
    assert (np.nanmin(trend.low), np.nanmax(trend.high)) == (100, 230)
    assert len(trend.times) <= 1400
    assert np.isnan(store.between(60_200, 60_300, 700).low).all()


@pytest.mark.parametrize("shift", [0, 0.01, 0.02, 0.03])
def test_a_merged_sag_is_drawn_as_one_dip(shift):
    store, t = TrendStore(("v",)), np.arange(2000) / 100
    store.add(np.where((t > 3 + shift) & (t < 3.2 + shift), 140.0, 230.0)[:, None], t)
    _, line = store.between(0, 20, 400).as_line(0)
    assert np.count_nonzero(np.diff(line)) == 2
