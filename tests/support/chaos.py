"""A few random seconds of anything that an input can carry, and then a calm grid. A seed draws it all."""

from typing import NamedTuple

import numpy as np

from tests.support.common import ABC, EN_50160, ten_bits

CALM_S = 3.2


class Played(NamedTuple):
    rate: float
    nominal: float
    volts: np.ndarray
    amps: np.ndarray
    calm_from: int
    story: list


def _stretch(random, kind, t, nominal, angles):
    """Per unit of the nominal peak."""
    hertz = random.choice([random.uniform(25, 80), nominal + random.uniform(-8, 8), nominal])
    levels = random.choice([random.uniform(0.05, 1.4), 1], 3 if random.random() < 0.4 else 1)[: len(angles)]
    turns = hertz * t
    if kind == "ramp":
        turns = turns + (random.uniform(25, 80) - hertz) / t[-1] * t**2 / 2
    elif kind == "slipping":
        turns = turns + t * random.uniform(-3, 3, len(angles))
    angle = 2 * np.pi * turns + angles + random.uniform(0, 2 * np.pi)
    wave = levels * np.cos(angle)
    induced = np.cos(2 * np.pi * nominal * t + angles * random.integers(2))
    if kind == "dead":
        return random.choice([0, 0.002, 0.03]) * induced * random.integers(2) + 0 * wave
    if kind == "ringing":
        return wave * np.exp(-t / random.uniform(0.1, 3)) + random.choice([0, 0.01, 0.1]) * induced
    if kind == "jumps":
        return levels * np.cos(angle + random.uniform(-np.pi, np.pi, 40)[(t // random.uniform(0.05, 0.3)).astype(int)])
    if kind == "gaps":
        return np.where(random.random(t.shape) < random.choice([0.002, 0.05, 1]), np.nan, wave)
    if kind == "clipping":
        return np.clip(wave * random.uniform(1, 4), -(limit := random.uniform(0.5, 1.2)), limit)
    if kind == "tones":
        tones = random.uniform(3, 3 * nominal, random.integers(1, 4))
        return wave + sum(random.uniform(0.01, 0.5) * np.cos(2 * np.pi * each * t + angles) for each in tones)
    if kind == "harmonics":
        return wave + sum(level * np.cos(order * angle) for order, level in EN_50160.items())
    if kind == "offset":
        return wave + random.uniform(-1, 1, len(angles)) * np.exp(-t / random.choice([0.05, 10]))
    return wave + random.standard_normal(wave.shape) * random.uniform(0.01, 1) * (kind == "noise")


def play(seed):
    random = np.random.default_rng([seed, 27])
    nominal, rate = random.choice([50, 60]), random.choice([1000, 1388.889, 2000, 3840, 6400])
    angles = ABC[: random.choice([1, 3, 3])]
    kinds = ("steady", "ramp", "slipping", "dead", "ringing", "ringing", "jumps", "gaps", "clipping", "tones")
    story = [str(kind) for kind in random.choice((*kinds, "harmonics", "offset", "noise"), random.integers(1, 6))]
    hertz, level, lag = nominal + random.uniform(-0.3, 0.3), random.uniform(0.93, 1.06), random.uniform(-1, 1)
    # Between two harmonics, because one beside a harmonic is named only now and then.
    tone = (hertz * (random.integers(0, 7) + random.uniform(0.3, 0.7)), random.choice([0, 0, 0.012]))

    def calm(seconds):
        t = np.arange(round(seconds * rate))[:, None] / rate
        angle = 2 * np.pi * hertz * t + angles + random.uniform(0, 2 * np.pi)
        volts = np.cos(angle) + 0.02 * np.cos(3 * angle + 1) + 0.03 * np.cos(5 * angle)
        amps = np.cos(angle - lag) + 0.3 * np.cos(5 * angle + 2)
        return level * volts + tone[1] * np.cos(2 * np.pi * tone[0] * t + angles), amps

    parts = [calm(random.choice([0, 0.3, 1]))]
    for kind in story:
        t = np.arange(round(random.uniform(0.05, 1.8) * rate))[:, None] / rate
        volts = _stretch(random, kind, t, nominal, angles)
        own = _stretch(random, random.choice(kinds), t, nominal, angles)
        parts.append((volts, random.choice([0, 1, 20]) * (own if random.random() < 0.5 else volts)))
    calm_from = sum(len(volts) for volts, _ in parts)
    volts, amps = (np.concatenate(side) for side in zip(*parts, calm(CALM_S), strict=True))
    noise = 10 ** (-random.uniform(50, 80) / 20)
    volts, amps = (np.sqrt(2) * side + noise * random.standard_normal(side.shape) for side in (volts, amps))
    volts = ten_bits(230 * volts) if random.random() < 0.4 else 230 * volts
    return Played(float(rate), float(nominal), volts, 10 * amps[:, : 3 * random.integers(2)], calm_from, story)
