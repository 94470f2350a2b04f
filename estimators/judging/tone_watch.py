"""Looks at the spectrum from time to time: it names the tones, and has the reference fit adapt to them.

It looks only backwards, so it adds no latency, and only at stretches without a transient, so that
no step is learnt as a tone. In between, what it knows stays in force.
"""

import math
from typing import Any

import numpy as np

from estimators.decimator import Decimator, Sampling
from estimators.judging.folding import HIGHEST_ORDER, NO_FOLDS, allow_for_folds, find_folds, may_fold, without_folds
from estimators.judging.modulation import NO_MODULATION, strongest_modulation
from estimators.judging.spectrum import LOBE_BINS, Spectrum, autocorrelation, is_broadband, measure_spectrum
from estimators.kernel import Floats, inner
from estimators.reports import DEAD_LINE, GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING, TONE_FIELDS
from estimators.sample_window import Window
from estimators.synchrophasor.pm_adaptation import AdaptiveDesign

# Seconds and hertz are for a 50 or 60 Hz grid.
_STEP_S = 0.16
# In steps. The shortest look names tones, but cannot yet tell those 15 Hz away from the fundamental.
_SHORTEST_LOOK, _LEAST_TO_ADAPT, _LONGEST_LOOK = 2, 3, 4
# Folded harmonics spoil the reports from the first, and a shorter look can already show them.
_LOOK_FOR_FOLDS = 1
# Between looks at a calm signal. A rise of the fit's residual brings a look at once.
_CALM_STEPS = 8
_OLDEST_S = 1.5
_LEAST_TONE = 0.001
# A peak this strong is named even where other tones or noise crowd it.
_SURE_TONE = 0.015
# Nulling a nearer tone would cost too much noise, and would bend the response to modulation.
_LEAST_DISTANCE_HZ = 12.5
# A peak this near to a harmonic is taken for it. Noise moves a strong one less.
_HARMONIC_MARGIN_BINS, _STRONG_MARGIN_BINS, _STRONG_TONE = 1.0, 0.3, 0.01
# Enough to show order 50 with no alias.
_SAMPLES_A_CYCLE = 128.0
_TIMES_CALM = 3.0
# A peak is nulled only if its power is this many times that of the valley beside the fundamental.
_TIMES_VALLEY = 30.0
# What was named a tone is the fundamental itself once that has come this near, in Hz.
_SAME_WAVE_HZ = 3.0
_NO_GRID = NO_SIGNAL | OUT_OF_RANGE | DEAD_LINE
# A tone can be so strong that it counts as a transient for ever. No real transient lasts this many steps.
_LONGEST_TRANSIENT = 3

# Instants and lengths are in input samples.
LOOKS = np.dtype(
    [
        *((name, np.float64) for name in ("clean_from", "last", "interval", "step", "oldest")),
        *((name, np.float64) for name in ("lowest_hz", "highest_hz", "residual", "settled_at")),
        *((name, np.float64) for name in ("shortest", "named_at", "sample_rate", "hertz", "looked_hz")),
        ("is_adapted", np.int64),
        ("tones", np.float64, (len(TONE_FIELDS),)),
        ("modulation", np.float64, (3,)),
        ("folded_order", np.int64),
        ("folded_levels", np.float64, (HIGHEST_ORDER + 1,)),
    ]
)


class ToneWatch:
    def __init__(self, sampling: Sampling, source: Window, first_index: int, lag: int, design: AdaptiveDesign) -> None:
        """A look may end up to `lag` input samples before the newest."""
        self._design = design
        self._sampling = own = Sampling(
            sampling.sample_rate, sampling.nominal_frequency, sampling.channels, 1, _SAMPLES_A_CYCLE
        )
        second = sampling.sample_rate / sampling.hertz
        history = math.ceil((_LONGEST_LOOK * _STEP_S * second + lag) / own.factor) + 8
        self.decimator = Decimator(own, source, history) if own.factor > 1 else None
        self._window = self.decimator.window if self.decimator else source
        self._window.history = max(self._window.history, history)
        self._origin = first_index + own.delay
        self._folds, self._may_fold = NO_FOLDS, may_fold(sampling.sample_rate, sampling.nominal_frequency)
        self.looks = looks = np.zeros(1, LOOKS)
        looks["clean_from"], looks["last"] = self._origin + 2 * own.factor, -math.inf
        looks["settled_at"], looks["sample_rate"], looks["hertz"] = self._origin, sampling.sample_rate, sampling.hertz
        looks["step"], looks["oldest"], looks["lowest_hz"] = _STEP_S * second, _OLDEST_S * second, math.inf
        looks["shortest"] = (_LOOK_FOR_FOLDS if self._may_fold else _SHORTEST_LOOK) * _STEP_S * second
        self.forget()

    def forget(self) -> None:
        """Drops the tones, which were those of another fundamental."""
        self._tones: Floats = np.empty((0, 3))
        self._adapted_to: Floats = np.empty((0, 2))
        self.looks["tones"], self.looks["modulation"], self.looks["is_adapted"] = math.nan, NO_MODULATION, False
        self._design.forget()

    def look(self, position: float, peak: float) -> float:
        """At the samples up to `position`. Returns the residual up to which the signal counts as calm."""
        looks, sampling, window = self.looks[0], self._sampling, self._window
        clean_from, step, lowest, highest = (
            float(looks[name]) for name in ("clean_from", "step", "lowest_hz", "highest_hz")
        )
        steps = min(math.floor((position - clean_from) / step + 1e-9), _LONGEST_LOOK)
        stop = math.floor((position - self._origin) / sampling.factor) + 1 - window.first
        length = math.floor(steps * step / sampling.factor)
        stretch = window.samples[:, stop - length : stop]
        if np.isnan(stretch).any():
            # Where the timebase has stepped back, a gap can lie between two instants that do not see it.
            looks["clean_from"], looks["lowest_hz"], looks["highest_hz"] = position, math.inf, 0.0
            return 0.0
        spectrum = measure_spectrum(window.samples, stop, length, sampling, peak, (lowest + highest) / 2)
        if self._may_fold:
            self._folds = find_folds(stretch, sampling.sample_rate, spectrum, self._folds)
            looks["folded_levels"], looks["folded_order"], looks["looked_hz"] = self._folds[:3]
        if steps < _SHORTEST_LOOK:
            looks["last"], looks["interval"] = position, clean_from + _SHORTEST_LOOK * step - position
            return 0.0
        tones = _without_harmonics(spectrum, highest - lowest)
        if steps >= _LEAST_TO_ADAPT:
            self._adapt(spectrum, tones)
        elif len(self._tones):
            distances = np.abs(self._tones[:, 0] - spectrum.fundamental_hz)
            tones = np.concatenate([tones, self._tones[distances < (LOBE_BINS + 1) * spectrum.resolution_hz]])
        self._tones = tones
        self._name(spectrum, tones)
        is_calm = not (len(tones) or looks["is_adapted"])
        looks["last"], looks["named_at"], looks["lowest_hz"], looks["highest_hz"] = position, position, math.inf, 0.0
        looks["interval"] = (_CALM_STEPS if is_calm else 1) * step
        if steps < _LONGEST_LOOK:
            looks["interval"] = clean_from + (_LONGEST_LOOK if is_calm else steps + 1) * step - position
        return _TIMES_CALM * float(looks["residual"]) if is_calm else 0.0

    def _name(self, spectrum: Spectrum, tones: Floats) -> None:
        looks, sampling = self.looks[0], self._sampling
        if self._folds.order:
            tones = without_folds(tones, self._folds, sampling.sample_rate, spectrum)
        looks["modulation"] = strongest_modulation(tones, spectrum)
        lines = tones[(tones[:, 2] > 0) | (tones[:, 1] >= _SURE_TONE), :2]
        looks["tones"] = (*_strongest(lines, math.inf), *_strongest(lines, 2 * sampling.nominal_frequency))

    def _adapt(self, spectrum: Spectrum, tones: Floats) -> None:
        design, clear_hz = self._design, _LEAST_DISTANCE_HZ * self._sampling.hertz
        if len(tones):
            # The decimator has already dealt with what lies far above its band.
            is_passed = tones[:, 1] * design.sampling.gain(tones[:, 0]) >= _LEAST_TONE
            stands_out = spectrum.level_at(tones[:, 0]) ** 2 > _TIMES_VALLEY * spectrum.valley(clear_hz)
            tones = tones[is_passed & stands_out & (np.abs(tones[:, 0] - spectrum.fundamental_hz) >= clear_hz)]
        is_broad = is_broadband(spectrum, design.sampling, clear_hz)
        self.looks["is_adapted"] = len(tones) or is_broad
        if not self.looks["is_adapted"]:
            self._adapted_to = tones[:, :2]
            design.forget()
            return
        found = np.vstack([tones[:, :2], [spectrum.fundamental_hz, 1.0]])
        if found.shape == self._adapted_to.shape and design.is_settled and not is_broad:
            hertz_change, level_change = np.abs(found - self._adapted_to).T
            if (hertz_change[:-1] < 0.02).all() and hertz_change[-1] < 0.1 and (level_change < 0.1 * found[:, 1]).all():
                return
        self._adapted_to = found
        by_lag = autocorrelation(spectrum, clear_hz, self._sampling, design.sampling, len(design.long_times))
        design.adapt(spectrum.fundamental_hz, by_lag, is_broad)


def _without_harmonics(spectrum: Spectrum, spread_hz: float) -> Floats:
    """A frequency that has moved by `spread_hz` smears each harmonic by that much times its order."""
    kept = []
    for hertz, level, is_line in spectrum.peaks.tolist():
        order = round(hertz / spectrum.fundamental_hz)
        bins = _STRONG_MARGIN_BINS if level >= _STRONG_TONE else _HARMONIC_MARGIN_BINS
        margin = bins * spectrum.resolution_hz + order * spread_hz
        if level >= _LEAST_TONE and (order < 2 or abs(hertz - order * spectrum.fundamental_hz) > margin):
            kept.append((hertz, level, is_line))
    return np.array(kept).reshape(-1, 3)


def _strongest(tones: Floats, under_hz: float) -> tuple[float, float]:
    """Of a pair that is equal but for noise, as a modulation's is, always the lower."""
    found = [(hertz, 100 * level) for hertz, level in tones.tolist() if hertz < under_hz]
    least = 0.97 * max((percent for _, percent in found), default=0.0)
    return min((tone for tone in found if tone[1] >= least), default=(math.nan, math.nan))


@inner
def _is_break(looks: Any, draft: Any) -> bool:
    if draft.quality & (GAP | _NO_GRID):
        return True
    return draft.quality & SETTLING != 0 and draft.position - looks.settled_at < _LONGEST_TRANSIENT * looks.step


@inner
def is_look_due(looks: Any, draft: Any, is_calm: bool) -> bool:
    waited = draft.position - looks.last
    return (
        not _is_break(looks, draft)
        and draft.position - looks.clean_from >= looks.shortest
        and looks.highest_hz > 0
        and (waited >= looks.interval or (waited >= looks.step and (not is_calm or looks.last < looks.clean_from)))
    )


@inner
def is_outdated(looks: Any, draft: Any) -> bool:
    """True if there are tones, but the fundamental that they were found beside has gone."""
    if not (looks.is_adapted or looks.tones[0] > 0):
        return False
    is_met = not draft.quality and abs(draft.frequency - looks.tones[2]) < _SAME_WAVE_HZ * looks.hertz
    return bool(draft.quality & _NO_GRID) or is_met


@inner
def pass_over_look(looks: Any, draft: Any) -> None:
    looks.last, looks.interval, looks.lowest_hz, looks.highest_hz = draft.position, looks.step, np.inf, 0.0


@inner
def note_fit(looks: Any, draft: Any, relative_residual: float) -> None:
    """Keeps what the next look needs, and gives the draft the tones and the folded harmonics that are known."""
    has_just_settled = not draft.quality & SETTLING and draft.position - looks.settled_at > looks.step
    if not draft.quality & SETTLING:
        looks.settled_at = draft.position
    if _is_break(looks, draft) or has_just_settled or not draft.frequency > 0:
        looks.clean_from, looks.lowest_hz, looks.highest_hz = draft.position, np.inf, 0.0
    else:
        looks.lowest_hz, looks.highest_hz = (
            min(looks.lowest_hz, draft.frequency),
            max(looks.highest_hz, draft.frequency),
        )
        looks.residual += 0.25 * (relative_residual - looks.residual)
    is_known = draft.position - looks.named_at < looks.oldest
    for field in range(len(draft.modulation)):
        draft.modulation[field] = looks.modulation[field] if is_known else np.nan
    if looks.folded_order:
        draft.folded[0], draft.folded[1] = looks.folded_order, looks.folded_levels[looks.folded_order]
        allow_for_folds(looks.folded_levels, looks.sample_rate, looks.hertz, looks.looked_hz, draft)
    for field in range(len(draft.tones)):
        draft.tones[field] = looks.tones[field] if is_known else np.nan
