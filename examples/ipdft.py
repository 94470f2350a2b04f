"""An interpolated DFT, through the standard's class P. It also runs as: pmu monitor --estimator ipdft.py:ipdft"""

import numpy as np

import estimators
import pmu_app as pmu


@estimators.windowed(cycles=3)
def ipdft(samples, sample_rate, nominal_frequency):
    """Three bins under a Hann window, which give the frequency between them."""
    n = len(samples) - 1
    k, peak = np.arange(n + 1) - n // 2, round(nominal_frequency * n / sample_rate)
    bins = np.exp(-2j * np.pi / n * np.outer(peak + np.arange(-1, 2), k)) * np.cos(np.pi * k / n) ** 2 @ samples
    low, middle, high = np.linalg.norm(bins, axis=1)
    shift = 2 * (high - low) / (low + 2 * middle + high)
    gain = np.sinc(shift) / (1 - shift**2) * n / 4
    return bins[1] / gain / np.sqrt(2), (peak + shift) * sample_rate / n


if __name__ == "__main__":
    print(pmu.conformance(ipdft, pmu_class="P"))
