"""A report while it is being made. One array of records is much quicker to hand to compiled code than many arrays."""

import math
from typing import Any

import numpy as np

from estimators.kernel import Records, inner, leaf, power
from estimators.reports import TONE_FIELDS

# A phase under this share of the strongest has no angle to speak of. Its error counts against the strongest.
_LEAST_JUDGED_SHARE = 0.1

DRAFT = np.dtype(
    [
        ("position", np.float64),  # The instant, as a fractional index of the input.
        ("place", np.float64),  # The same, in the method's window.
        ("reference_turns", np.float64),
        ("frequency_scale", np.float64),
        ("quality", np.int64),
        ("frequency", np.float64),
        ("rocof", np.float64),
        ("phasors", np.complex128, (3,)),  # RMS, with the phase that the wave has at the instant.
        ("frequency_bound", np.float64),
        ("rocof_bound", np.float64),
        ("phasor_bounds", np.float64, (3,)),  # In the unit of the phasors.
        # Errors that every method shares, so that no comparison shows them. They are added to its bounds.
        *((f"shared_{name}", np.float64) for name in ("frequency", "rocof", "tve")),
        ("tones", np.float64, (len(TONE_FIELDS),)),
        # What the reference fit found, whichever method is chosen. No report has these.
        ("fit_quality", np.int64),
        ("fit_frequency", np.float64),
        ("fit_frequency_bound", np.float64),
        ("slips", np.float64, (3,)),  # Hz from `fit_frequency`, while an input slips against the others.
        ("modulation", np.float64, (3,)),  # As `strongest_modulation` gives it.
        ("folded", np.float64, (2,)),  # The order and the level of the plainest folded harmonic, or zeros.
        ("is_report", np.bool_),  # False for the instants that only fill the time between slow reports.
        ("is_anchor", np.bool_),  # True about once a cycle: the history that bounds rest on.
    ],
    align=True,
)


@leaf
def judged_power(phasors: Records, channel: int) -> float:
    """The squared size against which a phase's error counts."""
    strongest = 0.0
    for phasor in phasors:
        strongest = max(strongest, power(phasor))
    own = power(phasors[channel])
    return own if own >= _LEAST_JUDGED_SHARE**2 * strongest else strongest


@inner
def relative_bound(draft: Any, channels: int) -> float:
    """On the vector error of the worst phase."""
    worst = 0.0
    for channel in range(channels):
        # TVE is a share of the true size, which may be smaller than the measured one.
        size, bound = math.sqrt(judged_power(draft.phasors[:channels], channel)), draft.phasor_bounds[channel]
        share = bound / max(size - bound, size / 2)
        worst = share if share > worst or np.isnan(share) else worst
    return worst + draft.shared_tve
