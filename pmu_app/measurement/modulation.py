"""The modulations that the estimator has named, for the outputs."""

from typing import NamedTuple

import numpy as np

from estimators.kernel import Records

# Of a modulation's power, in the amplitude: over the first it is named for that, and under the second for the phase.
_OF_AMPLITUDE, _OF_PHASE = 0.8, 0.2
_SAME_HZ, _SAME_S = 1.0, 1e-7


class Modulation(NamedTuple):
    """A symmetric pair of tones about the fundamental."""

    time: float
    frequency: float
    """Its rate, in Hz."""
    percent: float
    """Its depth: how far it moves the phasor either way, in % of the fundamental. 1 % is 0.57° of phase."""
    kind: str
    """Either "amplitude", "phase" or "mixed"."""

    def has_tone(self, report: np.void) -> bool:
        """True if the tone that this report names is one of the pair."""
        return abs(abs(report["tone_frequency"] - report["frequency"]) - self.frequency) < _SAME_HZ


def modulations_of(instants: Records, sample_rate: float) -> tuple[Modulation, ...]:
    """From a stream's drafts: one for each at which a modulation is known."""
    known = instants[np.flatnonzero(instants["modulation"][:, 1] > 0)] if (instants["modulation"] > 0).any() else ()
    return tuple(
        Modulation(
            float(draft["position"]) / sample_rate, rate * float(draft["frequency_scale"]), percent, _kind(share)
        )
        for draft in known
        for rate, percent, share in [draft["modulation"].tolist()]
    )


def modulation_at(modulations: tuple[Modulation, ...], time: float) -> Modulation | None:
    """The one that was known at a report's time."""
    return next((each for each in reversed(modulations) if abs(each.time - time) < _SAME_S), None)


def _kind(amplitude_share: float) -> str:
    return "amplitude" if amplitude_share > _OF_AMPLITUDE else "phase" if amplitude_share < _OF_PHASE else "mixed"
