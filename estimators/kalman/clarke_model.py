"""What `mmae` shares with its baselines: two Clarke axes in the filter, and the third beside it."""

import cmath

import numpy as np

from estimators.kalman.kf import track_sine
from estimators.kalman.method import NOISE, STEP, KalmanMethod, Start
from estimators.kalman.track import write_phasor
from estimators.kernel import Floats, kernel

PAPER_TUNING = {
    "noise_variance": 1e-5, "state_variance": 1e-4, "prefilter": False, "decimate": False, "restart": False,
}  # fmt: skip


class ClarkeMethod(KalmanMethod):
    """The Clarke voltage has no zero sequence. A linear filter tracks it at the model's frequency."""

    uses_clarke = True

    def start_axes(self, start: Start) -> Floats:
        """Returns the four states. A single phase leaves the second axis empty."""
        parts = np.zeros(6)
        parts[: 2 * self.sampling.channels] = start.harmonics[0].view(np.float64)
        self._third = parts[4:].copy()
        self._third_covariance = np.eye(2) * self.start_variances(start)[1]
        return parts[:4].copy()

    def finish_axes(self, inputs: Floats, track: Floats, walks: Floats | None = None) -> None:
        """`walks` has the process noise of each row, if that is not the tuning's."""
        if self.sampling.channels == 3:
            walks = np.full(len(inputs), self.state_variance()) if walks is None else walks
            _follow_third(inputs, track, self._third, self._third_covariance, walks)


@kernel
def _follow_third(inputs: Floats, track: Floats, x: Floats, covariance: Floats, walks: Floats) -> None:
    work = np.empty((4, 2))
    for row in range(len(inputs)):
        track_sine(x, covariance, cmath.exp(1j * track[row, STEP]), walks[row], inputs[row, 2], track[row, NOISE], work)
        write_phasor(track, row, 2, x[0], x[1])
