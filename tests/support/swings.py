"""Random signals with known modes, and without any."""

import contextlib

import numpy as np
from scipy import signal

import pmu_app


def pole(hertz, percent):
    return 2 * np.pi * hertz * complex(-percent / np.sqrt(100**2 - percent**2), 1)


def random_modes(random, least_damping, most_damping, most=3):
    """They are at least a quarter apart in frequency."""
    hertz = [random.uniform(0.2, 1.2)]
    while len(hertz) < random.integers(1, most + 1) and (higher := hertz[-1] * random.uniform(1.3, 2)) < 2.8:
        hertz.append(higher)
    return [(each, random.uniform(least_damping, most_damping)) for each in hertz]


def random_shape(random, count):
    """The first signal is the strongest."""
    return np.append(1, random.uniform(-0.9, 0.9, count - 1) * np.exp(0.3j * random.standard_normal(count - 1)))


def ring_down(seed):
    """The values, their rate, and each mode's frequency, damping, amplitude and shape, the main one first."""
    random = np.random.default_rng([1, seed])
    rate, count, modes = random.choice([10, 25, 30, 50, 60]), random.integers(1, 6), random_modes(random, -1, 15)
    t = np.arange(round(random.uniform(12, 30) * rate)) / rate
    modes = [
        (*each, 1.0 if not at else random.uniform(0.2, 0.7), random_shape(random, count))
        for at, each in enumerate(modes)
    ]
    values = sum(
        (size * np.outer(np.exp(pole(hertz, percent) * t + 1j * random.uniform(0, 7)), shape)).real
        for hertz, percent, size, shape in modes
    )
    noise = 10 ** random.uniform(-3, -1.2) * random.standard_normal((len(t), count))
    if random.random() < 0.5:
        noise += 0.3 * noise[::-1].cumsum(axis=0) / np.sqrt(rate)
    values += (
        noise
        + 50
        + np.outer(t / t[-1], random.standard_normal(count))
        + np.exp(-t / random.uniform(2, 8))[:, None] * random.uniform(-1, 1)
    )
    if random.random() < 0.3:
        first = random.integers(2 * rate, len(t) - 2 * rate)
        values[first : first + random.integers(1, rate // 3 + 1)] = np.nan
    return values, float(rate), modes


def ambient(seed, minutes=None, count=None, rate=None):
    """As `ring_down`. The modes are driven by white noise, under noise of measurement and a wandering system."""
    random = np.random.default_rng([2, seed])
    rate, count, modes = (
        rate or random.choice([10, 25, 30]),
        count or random.integers(1, 5),
        random_modes(random, 1.5, 12),
    )
    length = round(60 * (minutes or random.uniform(4, 15)) * rate)
    modes = [
        (*each, 1.0 if not at else random.uniform(0.3, 0.8), random_shape(random, count))
        for at, each in enumerate(modes)
    ]
    values = random.uniform(0.03, 0.3) * random.standard_normal((length, count))
    values += random.uniform(0, 0.5) * random.standard_normal((length, 1)).cumsum(axis=0) / np.sqrt(rate)
    for hertz, percent, size, shape in modes:
        z = np.exp(pole(hertz, percent) / rate)
        state = signal.lfilter([1], [1, -z], random.standard_normal(length + 200 * rate))[-length:] * np.sqrt(
            1 - abs(z) ** 2
        )
        values += (size * np.outer(state * np.exp(1j * random.uniform(0, 7)), shape)).real
    return values, float(rate), modes


def no_mode(seed):
    """White noise, a random walk, or steps in noise."""
    random = np.random.default_rng([3, seed])
    rate = random.choice([10, 30, 50])
    values = random.standard_normal((round(10 ** random.uniform(1, 2.7) * rate), random.integers(1, 4)))
    if seed % 3 == 1:
        values = values.cumsum(axis=0)
    for first in random.integers(0, len(values), random.integers(1, 6)) if seed % 3 == 2 else ():
        values[first:] += 10 ** random.uniform(0, 3) * random.standard_normal(values.shape[1])
    return values, float(rate)


def modes_of_none(seed):
    """Steps may leave no stretch that is long enough, and that refusal is no mode either."""
    with contextlib.suppress(pmu_app.InputError):
        return pmu_app.modes(*no_mode(seed))
    return []


def judged(make, seeds):
    """For the main mode's figures: the share within their bounds, and those bounds over the real 95th percentile.

    A mode that was missed counts as outside its bounds. Each error counts in units of its own bound.
    """
    shares, extra = [], 0
    for seed in seeds:
        values, rate, truth = make(seed)
        modes, (hertz, percent, size, shape) = pmu_app.modes(values, rate), truth[0]
        extra += sum(all(abs(mode.frequency / each[0] - 1) > 0.15 for each in truth) for mode in modes)
        mode = min(modes, key=lambda it: abs(it.frequency - hertz), default=None)
        if mode and abs(mode.frequency / hertz - 1) < 0.15:
            size *= np.exp(pole(hertz, percent).real * mode.start) if make is ring_down else 1
            at = np.argmax(np.abs(mode.shape))
            shares.append([
                abs(mode.frequency - hertz) / mode.frequency_bound, abs(mode.damping - percent) / mode.damping_bound,
                abs(mode.amplitude - size * abs(shape[at])) / mode.amplitude_bound,
                abs(mode.shape[at - 1] - shape[at - 1] / shape[at]) / (mode.shape_bound[at - 1] or np.nan),
            ])  # fmt: skip
    found, missed = {"found": len(shares), "extra": extra}, len(seeds) - len(shares)
    for name, own in zip(("frequency", "damping", "amplitude", "shape"), np.array(shares).T, strict=True):
        own = own[~np.isnan(own)]
        found[name] = (np.sum(own <= 1) / (len(own) + missed), 1 / np.percentile(own, 95))
    return found
