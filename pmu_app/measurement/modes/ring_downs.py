"""Which of the pencil's poles are modes that the data supports, and their bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes.mode import Mode, are_one, is_swing, mode_of, power_of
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
# A mode with less than this share of another's power may be a product of it, if its pole is this near to one.
_PRODUCT_POWER, _PRODUCT_NEAR = 0.01, 0.06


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
    places = np.flatnonzero((poles.imag > 0) & (responses.evidence > needed_evidence(bins))).tolist()
    responses.widen(_DOUBT * doubts)
    if np.count_nonzero(poles[places].imag > np.abs(poles[places].real)) >= _CROWDED:
        responses.widen(np.hypot(_PULL * poles.real, _LEAST_PULL * poles.imag) * (1 + 1j))
    modes = {}
    for at in places:
        mode = mode_of(poles[at], responses.covariance(at), False, bins.seconds, start_s)
        same = [each for each in driven if are_one(mode, each)]
        bounds = {
            name: max(getattr(each, name) for each in (mode, *same)) for name in ("frequency_bound", "damping_bound")
        }
        if is_swing(mode := replace(mode, **bounds)) and all(each.kind != "ambient" for each in same):
            modes[at] = mode
    free = Free.of(responses, poles, spectra, modes)
    found = list(zip(free.modes, poles[list(modes)], strict=True))
    return free._replace(modes=[each[0] for each in found if not any(_is_product(*each, *other) for other in found)])


def _is_product(mode: Mode, pole: complex, other: Mode, its_pole: complex) -> bool:
    """The sine in a machine's power makes the square and the cube of a large swing, which are no modes."""
    is_near = any(
        abs(pole - it) < _PRODUCT_NEAR * abs(it) for it in (2 * its_pole, 2 * its_pole + its_pole.conjugate())
    )
    return is_near and power_of(mode) < _PRODUCT_POWER * power_of(other)
