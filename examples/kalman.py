"""A linear Kalman filter whose model follows the frequency, beside the exact truth of a ramp."""

import numpy as np

import estimators
import pmu_app as pmu


class Kalman(estimators.Recursive):
    """The state of each phase is its peak phasor, which turns by `step` each sample. Its real part is measured."""

    def start(self, walk=0.01):
        self.walk, self.step = walk, 2 * np.pi * self.nominal_frequency / self.sample_rate
        self.x, self.covariance = np.zeros(self.channels, complex), 1e6 * np.eye(2)

    def update(self, samples):
        before, turn = self.x, np.exp(1j * self.step)
        rotation = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
        for sample in samples:
            p = rotation @ self.covariance @ rotation.T + self.walk * np.eye(2)
            gain = p[0] / (p[0, 0] + 1)
            self.x = self.x * turn + complex(*gain) * (sample - (self.x * turn).real)
            self.covariance = p - np.outer(gain, p[0])
        if before.any():
            self.step += 0.5 * np.angle(np.vdot(before * turn ** len(samples), self.x)) / len(samples)
        return self.x / np.sqrt(2), self.step * self.sample_rate / (2 * np.pi)


if __name__ == "__main__":
    ramp = pmu.scenario(duration=3, snr_db=60, frequency_change={"start": 1, "duration": 1, "to": 50.5})
    reports = pmu.analyze(ramp, estimator=Kalman, tuning={"walk": 0.02}).reports
    errors = ramp.errors(reports[reports["quality"] == 0])
    print(f"Worst of the good reports: {errors.tve.max():.2f} % TVE, {1e3 * errors.fe.max():.0f} mHz")
