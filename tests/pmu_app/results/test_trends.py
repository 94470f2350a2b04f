import pytest

from pmu_app.results.trends import limits_in_reach


@pytest.mark.parametrize("limits", [[49.5, 50.5], [49.5, 50.2, 50.5]])
def test_a_plot_takes_in_only_the_limit_that_its_values_come_near(limits):
    assert limits_in_reach(limits, [49.99, 50.01]) == []
    assert limits_in_reach(limits, [50.0, 50.45]) == [50.5]
    assert limits_in_reach(limits, [49.6, 50.0]) == [49.5]
