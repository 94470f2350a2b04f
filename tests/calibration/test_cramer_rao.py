import numpy as np

from calibration.benchmark.cramer_rao import cramer_rao
from drivers.simulated.scenario import Ambient, Scenario


def test_a_sine_with_an_ambient_mode_is_not_steady_and_has_no_bound():
    times, used_s, mode = np.arange(1.0, 3.0), (0.05, 0.05), Ambient(depth=1, frequency=1, damping=5)
    assert np.isfinite(cramer_rao(Scenario(snr_db=60), times, used_s)).all()
    assert np.isnan(cramer_rao(Scenario(snr_db=60, ambient=(mode,)), times, used_s)).all()
