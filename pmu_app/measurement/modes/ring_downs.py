"""Which of the pencil's poles are modes that the data supports, and their bounds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.families import as_one, find_families
from pmu_app.measurement.modes.mode import Mode, are_one, energy_of, is_swing, mode_of, power_of
from pmu_app.measurement.modes.model import Bins, Complexes
from pmu_app.measurement.modes.pencil import find_poles
from pmu_app.measurement.modes.responses import Responses
from pmu_app.measurement.modes.search import needed_evidence
from pmu_app.measurement.modes.shapes import with_free_shape

# How far a pole moves with the start and the order counts as this many standard deviations.
_DOUBT = 0.7
# A stretch with so many oscillations has others that it cannot resolve. They pull each pole by this share of its decay,
# and by the second share of its own size, as a swing does that is large enough to move the operating point.
_CROWDED, _PULL, _LEAST_PULL = 4, 0.03, 0.001
# A mode with less than this share of another's power may be its harmonic, if its pole is this near to that.
_HARMONIC_POWER, _HARMONIC_NEAR = 0.02, 0.05
# A mode is all of its family if their energies agree within so many nepers.
_ALL_OF_IT = 0.1


class Free(NamedTuple):
    """The free responses of a stretch."""

    modes: list[Mode]
    poles: Complexes
    phasors: Complexes
    """(poles, signals). These two have all that was fitted."""

    @classmethod
    def of(cls, responses: Responses, poles: Complexes, spectra: Complexes, modes: Mapping[int, Mode]) -> "Free":
        """The modes are by the places of their poles, and get their amplitudes and shapes."""
        phasors, first, last = responses.in_signals(spectra)
        return cls(
            [with_free_shape(mode, phasors[at], first[at], last[at]) for at, mode in modes.items()], poles, phasors
        )


def find_ring_downs(
    bins: Bins, values: Floats, driven: Sequence[Mode], start_s: float, pause: Callable[[], None]
) -> Free | None:
    """`driven` has the modes that noise drives, which the pencil would take for better known than they are."""
    is_alive, spectra = values.any(axis=0), bins.of(values)
    poles, doubts, weights = find_poles(values[:, is_alive], bins.rate, pause)
    if not len(poles):
        return None
    responses = Responses(bins, poles, bins.trend[:, :1], spectra[:, is_alive] @ weights, None)
    pause()
    needed = needed_evidence(bins)
    places = [at for at, pole in enumerate(poles) if pole.imag > 0 and responses.evidence([at]) > needed]
    responses.widen(_DOUBT * doubts)
    if np.count_nonzero(poles[places].imag > np.abs(poles[places].real)) >= _CROWDED:
        responses.widen(np.hypot(_PULL * poles.real, _LEAST_PULL * poles.imag) * (1 + 1j))
    own = {at: mode_of(poles[at], responses.covariance(at), False, bins.seconds, start_s) for at in places}
    free = Free.of(responses, poles, spectra, own)
    found = dict(zip(places, free.modes, strict=True))
    for family in find_families(poles, free.phasors / np.maximum(values.std(axis=0), 1e-140), bins.seconds):
        members = [found[at] for at in family if at in found]
        whole = as_one(poles[family], free.phasors[family], bins.seconds, start_s)
        # Poles that only fit the noise beside a mode do not change it.
        is_one = len(members) == 1 and abs(math.log(energy_of(members[0]) / energy_of(whole))) < _ALL_OF_IT
        if not is_one and responses.evidence(family) > needed + 3 * len(family):
            found = {at: each for at, each in found.items() if at not in family} | {family[0]: whole}
    modes = []
    for mode in found.values():
        same = [each for each in driven if are_one(mode, each)]
        if is_swing(mode := _widened(mode, same)) and all(each.kind != "ambient" for each in same):
            modes.append(mode)
    return free._replace(modes=[mode for mode in modes if not any(_is_harmonic(mode, it) for it in modes)])


def _widened(mode: Mode, others: Sequence[Mode]) -> Mode:
    hertz, percent = (max(getattr(it, name) for it in (mode, *others)) for name in ("frequency_bound", "damping_bound"))
    return replace(mode, frequency_bound=hertz, damping_bound=percent)


def _is_harmonic(mode: Mode, other: Mode) -> bool:
    """The sine in a machine's power makes the square and the cube of a large swing, which have its damping ratio."""
    ratio = mode.frequency / other.frequency
    is_near = round(ratio) in (2, 3) and abs(ratio / round(ratio) - 1) < _HARMONIC_NEAR
    is_alike = abs(mode.damping - other.damping) < 100 * _HARMONIC_NEAR and other.kind == "ringdown"
    return is_near and is_alike and power_of(mode) < _HARMONIC_POWER * power_of(other)
