"""Benches whose device is near its gain limit, and whose reference is as wrong as its uncertainty says."""

import numpy as np

from calibration.bench.procedure import Bench, calibrate_live
from calibration.bench.sampler import Sampler
from calibration.generators.reference import Reference
from calibration.generators.simple import SimulatedGenerator
from drivers.simulated.bench import AdcErrors, BenchAdc

LIMIT = 0.0025


def verdict_near_the_limit(seed):
    """Whether the device is truly outside, and its verdict as found. It lies within the uncertainty of the limit."""
    random = np.random.default_rng(seed)
    uncertainty = random.choice([0.0002, 0.0005, 0.001])
    error, wrong = (
        random.choice([-1, 1]) * (LIMIT + random.uniform(-1, 1) * uncertainty),
        random.normal(0, uncertainty / 1.96),
    )
    adc = BenchAdc(AdcErrors((1 + error,), (0.0,), (0.0,), 0.0), 400, seed)
    with SimulatedGenerator(1, 2, adc) as generator:
        meter = Reference("a meter", uncertainty, 0, lambda volts: volts * (1 + wrong))
        found = calibrate_live(Bench(generator, meter, Sampler(adc, adc.open(), lambda: None)), 50, lambda *_: None)
    return abs(error) > LIMIT, found.found.verdict
