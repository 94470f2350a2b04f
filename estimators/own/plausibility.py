"""Says why a user's estimates are flagged, where they are no numbers or have a wrong unit, angle or sign."""

import math
from collections.abc import Callable

import numpy as np

from estimators.decimator import Sampling
from estimators.kernel import Records
from estimators.method import Estimates
from estimators.reports import DISTURBED

# A mistake is named once so many cycles in a row are this far from `pm-class`. A filter has settled by then.
_FAR_CYCLES, _FAR_SHARE, _FAR_FREQUENCY_PU = 15, 0.15, 0.04
# In Hz/s, and in bounds of `pm-class`. Noise stays under their sum, even with a window of one cycle.
_FAR_ROCOF, _FAR_ROCOF_BOUNDS = 5.0, 10.0


class Plausibility:
    """It warns once of each kind."""

    def __init__(self, sampling: Sampling, warn: Callable[[str], None], instant: str) -> None:
        """`warn` takes the rest of a sentence about the estimator."""
        self._sampling, self._warn, self._instant = sampling, warn, instant
        self._has_told_of_nan = False
        self._far_cycles: float = 0

    def check(self, drafts: Records, out: Estimates) -> None:
        """The drafts have the reference fit. No bound flags a report for its ROCOF, so a wild one is flagged here."""
        sampling, count = self._sampling, len(drafts)
        allowed = _FAR_ROCOF * sampling.hertz**2 + _FAR_ROCOF_BOUNDS * drafts["rocof_bound"]
        is_wild = (np.abs(out.rocof[:count] - drafts["rocof"]) > allowed) & (drafts["quality"] == 0)
        out.quality[:count] |= DISTURBED * is_wild
        rows = np.flatnonzero((drafts["quality"] == 0) & drafts["is_anchor"])
        own, frequency, rocof, drafts = out.phasors[rows], out.frequency[rows], out.rocof[rows], drafts[rows]
        is_unknown = np.isnan(frequency + rocof + np.abs(own).sum(axis=1))
        if is_unknown.any() and not self._has_told_of_nan:
            self._has_told_of_nan, seconds = True, drafts["position"][is_unknown][0] / sampling.sample_rate
            self._warn(
                f"returned NaN or infinity for a live signal, first at {seconds:.2f} s. Such reports are flagged."
            )
        if math.isinf(self._far_cycles):
            return
        fitted = drafts["phasors"][:, : sampling.channels]
        is_far = is_wild[rows] | (np.linalg.norm(own - fitted, axis=1) > _FAR_SHARE * np.linalg.norm(fitted, axis=1))
        is_far |= np.abs(frequency - drafts["frequency"]) > _FAR_FREQUENCY_PU * sampling.nominal_frequency
        for row, is_row_far in enumerate(is_far.tolist()):
            self._far_cycles = self._far_cycles + 1 if is_row_far else 0
            if self._far_cycles == _FAR_CYCLES:
                self._far_cycles, size = math.inf, np.linalg.norm(own[row]) / np.linalg.norm(fitted[row])
                angles = ", ".join(f"{angle:z.0f}°" for angle in np.angle(own[row] * fitted[row].conj(), deg=True))
                self._warn(
                    f"is far from pm-class. Its phasors are {size:.3g} times as large and {angles} ahead. It gives "
                    f"{frequency[row]:.5g} Hz for {drafts['frequency'][row]:.5g}, and {rocof[row]:z.2f} Hz/s for "
                    f"{drafts['rocof'][row]:z.2f}. If noise does not explain that, check that it returns Hz, and "
                    f"RMS phasors with the angle of a cosine at the {self._instant} sample."
                )
                return
