"""Estimators as a user would write them. Their expected values come from the waves' formulas."""

import numpy as np

import estimators


def least_squares(samples, sample_rate, nominal_frequency, passes=4):
    """A phasor and its slope, fitted again at the frequency that the slope gives. It is exact for a steady sine."""
    t, frequency = (np.arange(len(samples)) - len(samples) // 2) / sample_rate, nominal_frequency
    for _ in range(passes):
        carrier = np.exp(2j * np.pi * frequency * t)
        basis = np.column_stack([carrier.real, -carrier.imag, t * carrier.real, -t * carrier.imag])
        x = np.linalg.lstsq(basis, samples)[0]
        phasors, slopes = x[0] + 1j * x[1], x[2] + 1j * x[3]
        frequency += np.vdot(phasors, slopes).imag / np.vdot(phasors, phasors).real / (2 * np.pi)
    return phasors / np.sqrt(2), frequency


fit = estimators.windowed(cycles=3)(least_squares)


class SlidingFit(estimators.Recursive):
    """The same fit of its last cycles, which describes their middle."""

    delay_cycles = 1

    def start(self, passes=4):
        self.kept, self.passes = np.empty((0, self.channels)), passes

    def update(self, samples):
        count = 2 * round(self.sample_rate / self.nominal_frequency) + 1
        self.kept = np.concatenate([self.kept, samples])[-count:]
        return least_squares(self.kept, self.sample_rate, self.nominal_frequency, self.passes)


def after(calls, fault):
    """`fit`, until it has been called so often. Then `fault` is called in its place."""
    count = iter(range(10**9))

    @estimators.windowed(cycles=3)
    def fickle(samples, sample_rate, nominal_frequency):
        return least_squares(samples, sample_rate, nominal_frequency, 2) if next(count) < calls else fault()

    return fickle


FILE = """import pathlib
import numpy as np
import estimators

pathlib.Path("ran").touch()

@estimators.windowed(cycles=2)
def dft(samples, sample_rate, nominal_frequency, gain=1.0):
    if gain < 0:
        raise RuntimeError("no such gain")
    k = np.arange(len(samples) - 1) - len(samples) // 2
    bins = np.exp(-2j * np.pi * nominal_frequency / sample_rate * k) @ samples[:-1]
    return gain * np.sqrt(2) * bins / len(k), nominal_frequency
"""
