"""Swings that are no exponential, such as one that is large, wanders or levels off.

The pencil writes each as a family of poles with one shape and nearly one frequency. None of them is a mode.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmu_app.measurement.modes.mode import Mode, mode_of
from pmu_app.measurement.modes.model import COVERAGE, Complexes

# Shapes are one from this cosine on, and frequencies are within this share of each other.
_ONE_SHAPE, _NEAR = 0.98, 0.25
# The pencil cannot tell frequencies apart any better in a stretch that is longer than this.
_LONGEST_S = 25.0
# The bounds are this many times the RMS of how the pole moves, and this share of an amplitude.
_SPREAD, _VAGUENESS = 1.5, 0.1


def find_families(poles: Complexes, phasors: Complexes, seconds: float) -> Iterator[list[int]]:
    """The places of each one's poles. `phasors` is (poles, signals), and the signals must be of one size."""
    families: list[list[int]] = []

    def are_kin(one: int, other: int) -> bool:
        apart, pair = poles[one] - poles[other], phasors[[one, other]]
        reach = min(max(1.5 * abs(apart.real), 3 * np.pi / min(seconds, _LONGEST_S)), _NEAR * poles[one].imag)
        return bool(abs(apart.imag) < reach and abs(np.vdot(*pair)) > _ONE_SHAPE * np.linalg.norm(pair, axis=1).prod())

    for at in np.flatnonzero(poles.imag > 0).tolist():
        kin = [family for family in families if any(are_kin(at, other) for other in family)]
        families = [*(each for each in families if each not in kin), [at, *(other for each in kin for other in each)]]
    energies = (np.abs(np.exp(np.outer(np.linspace(0, seconds, 200), poles))) ** 2).sum(axis=0) * (
        np.abs(phasors) ** 2
    ).sum(axis=1)
    for family in families:
        strong = [at for at in family if energies[at] > 0.003 * energies[family].max()]
        apart = poles[strong[0]] - poles[strong[-1]]
        # Two that differ more in frequency than in decay are two modes, which beat.
        if len(strong) > 2 or abs(apart.real) > 0.7 * abs(apart.imag):
            yield family


def as_one(poles: Complexes, phasors: Complexes, seconds: float, start_s: float) -> Mode:
    """It has the mean frequency and decay of their sum, and its bounds take in how those change within the stretch.

    One that rises and dies away again is taken from its peak.
    """
    times = np.linspace(0, seconds, 400)
    waves = np.exp(np.outer(times, poles))
    sums = waves @ phasors
    sizes = np.abs(sums[:, at := int(np.argmax((np.abs(sums) ** 2).sum(axis=0)))])
    first = int(np.argmax(sizes)) if sizes[-100:].max() < 0.5 * sizes.max() else 0
    waves, sums, sizes, skipped_s = waves[first:], sums[first:], sizes[first:], float(times[first])
    momentary = waves @ (poles * phasors[:, at]) / sums[:, at]
    pole = complex(np.average(momentary, weights=sizes))
    variances = np.average((momentary - pole).view(float).reshape(-1, 2) ** 2, 0, sizes) * (_SPREAD / COVERAGE) ** 2
    shape, ends = sums.T @ sums[:, at].conj() / (sizes @ sizes), sizes[[0, -1]].tolist()
    return replace(
        mode_of(pole, np.diag(variances), False, seconds - skipped_s, start_s + skipped_s),
        amplitude=ends[0], amplitude_bound=_VAGUENESS * ends[0], final_amplitude=ends[1],
        final_amplitude_bound=_VAGUENESS * ends[1], shape=shape, shape_bound=_VAGUENESS * (np.arange(len(shape)) != at),
    )  # fmt: skip
