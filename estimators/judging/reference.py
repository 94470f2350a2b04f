"""The fit of `pm-class` with its bounds and tones, made for every method. The others are judged against it."""

import dataclasses
import math
from typing import Any

import numpy as np

from estimators.decimator import LEAST_CYCLE, Decimator, place_in_window
from estimators.drafts import relative_bound
from estimators.judging.dead_line import LINE, flag_dead_line, new_line
from estimators.judging.fit_bounds import bound_fit, new_track
from estimators.judging.tone_watch import ToneWatch, is_look_due, is_outdated, note_fit, pass_over_look
from estimators.kernel import Floats, Records, dot, inner, leaf, power
from estimators.method import Method
from estimators.reports import GAP, NO_SIGNAL, OUT_OF_RANGE, SETTLING
from estimators.synchrophasor.pm_adaptation import LONG_LOOKBACK_CYCLES, AdaptiveDesign
from estimators.synchrophasor.pm_class import FIT, NOMINAL_BIN, PMClass, Tables, fit_at

# Tones that need the long window can hide a step from the signal watch. The residual then rises by more than this.
_STEP = 10.0
# A led set names no tones. So its spectrum is looked at only where its residual is over what 100 % THD leaves, or
# where its bounds are wider than this share.
_LED_CALM_RESIDUAL, _LED_CALM_BOUND = 1e-4, 0.003
# Adapted filters that find under this share of the amplitude that the plain ones find have lost the fundamental.
_BLIND_SHARE = 0.4

_STATE = np.dtype(
    [
        ("origin", np.float64),  # The input index of the first decimated sample.
        ("rate", np.float64),
        ("is_outdated", np.int64),  # The tones must be forgotten before the next fit.
        ("line", LINE),
    ]
)


class Reference:
    def __init__(self, method: Method, own: Decimator, first_index: int, instant_rate: float) -> None:
        """`own` gives the method its samples. The fit needs none that the method does not."""
        theirs, source, window = own.sampling, own.source, own.window
        sampling = dataclasses.replace(theirs, least_cycle=LEAST_CYCLE)
        reach = min(method.lookback, method.lookahead)
        lag = (method.lookahead + 6) * theirs.factor
        self.decimators: list[Decimator] = []
        """The stream must keep these up to date."""
        if sampling.factor != theirs.factor:
            reach = math.floor(((reach - 0.5) * theirs.factor + theirs.delay - sampling.delay) / sampling.factor - 0.5)
            history = lag // sampling.factor + math.ceil(LONG_LOOKBACK_CYCLES * sampling.cycle) + 8
            self.decimators.append(Decimator(sampling, source, history))
            window = self.decimators[0].window
        self._window = window
        reach = min(reach, PMClass(sampling).lookahead)
        self._design = AdaptiveDesign(sampling, reach)
        self._tables, _ = self._design.tables(may_be_long=False)
        self._tone_watch = ToneWatch(sampling, source, first_index, lag, self._design)
        if self._tone_watch.decimator:
            self.decimators.append(self._tone_watch.decimator)
        self._fit = fit = np.zeros(1, FIT)
        fit["cycle"], fit["factor"], fit["lookahead"], fit["bin"] = sampling.cycle, sampling.factor, reach, NOMINAL_BIN
        self._least_calm = _LED_CALM_RESIDUAL if sampling.is_led else 0.0
        fit["is_led"], fit["calm_residual"] = sampling.is_led, self._least_calm
        self._track = new_track(sampling, instant_rate)
        self._state = state = np.zeros(1, _STATE)
        state["origin"], state["rate"], state["line"] = first_index + sampling.delay, sampling.rate, new_line(sampling)
        self._plain_rows = np.ascontiguousarray(self._tables[0][:, :2])
        self._states = (fit, self._track, self._tone_watch.looks, state)
        self._scratch = np.empty((2, sampling.channels, self._tables[0].shape[2]))

    def estimate(self, drafts: Records) -> None:
        window, tone_watch = self._window, self._tone_watch
        while True:
            done = _estimate(
                drafts, window.samples, window.first, self._tables, self._plain_rows, self._scratch, self._states
            )
            if done == len(drafts):
                return
            drafts, fit = drafts[done:], self._fit[0]
            is_flagged, before = bool(drafts[0]["quality"]), (self._design.is_adapted, self._tables[0].shape)
            if self._state["is_outdated"]:
                tone_watch.forget()
                self._state["is_outdated"], fit["calm_residual"], fit["bin"] = False, self._least_calm, NOMINAL_BIN
            elif not (is_flagged and _is_long(self._tables, fit["lookahead"])):
                peak = max(map(abs, fit["values"].tolist()))
                fit["calm_residual"] = max(tone_watch.look(float(drafts[0]["position"]), peak), self._least_calm)
            self._tables, fit["first_bin"] = self._design.tables(may_be_long=not is_flagged)
            self._scratch = np.empty((2, len(window.samples), self._tables[0].shape[2]))
            if self._design.is_adapted and before != (True, self._tables[0].shape):
                # The track shows what leaked through other filters.
                self._track["count"] = 0


@leaf
def _is_long(tables: Tables, lookahead: int) -> bool:
    return bool(tables[0].shape[2] > 2 * lookahead + 1)


@inner
def _needs_look(fit: Any, looks: Any) -> bool:
    is_calm = fit.relative_residual <= _LED_CALM_RESIDUAL and fit.relative_bound <= _LED_CALM_BOUND
    return not is_calm or looks.tones[0] > 0 or looks.is_adapted or looks.folded_order > 0


@inner
def _is_blind(samples: Floats, place: float, plain_rows: Floats, fit: Any) -> bool:
    """True if the adapted filters have nulled the fundamental, which has then moved to where a tone was."""
    first, found = int(place + 0.5) - fit.lookahead, 0.0
    for channel in range(len(samples)):
        found += power(fit.values[channel])
    for bin_ in (NOMINAL_BIN, fit.bin):
        plain = 0.0
        for channel in range(len(samples)):
            plain += dot(plain_rows[bin_, 0], samples[channel, first:]) ** 2
            plain += dot(plain_rows[bin_, 1], samples[channel, first:]) ** 2
        if found < _BLIND_SHARE**2 * plain:
            return True
    return False


@leaf
def _estimate(
    drafts: Records,
    samples: Floats,
    first: int,
    tables: Tables,
    plain_rows: Floats,
    scratch: Floats,
    states: tuple[Records, Records, Records, Records],
) -> int:
    """Returns how many drafts it has done. It stops where a look is due, or its filters must be given up."""
    fit, track, looks, state = states[0][0], states[1][0], states[2][0], states[3][0]
    rate = state.rate
    for row in range(len(drafts)):
        draft = drafts[row]
        if state.is_outdated:
            return row
        if is_look_due(looks, draft, fit.relative_residual <= fit.calm_residual) and not state.line.is_dead:
            if not fit.is_led or _needs_look(fit, looks):
                return row
            pass_over_look(looks, draft)
        if draft.quality and _is_long(tables, fit.lookahead):
            return row
        if not draft.quality & GAP:
            given, place = draft.frequency, place_in_window(draft.position, state.origin, fit.factor, first)
            fit.given_step = 2 * math.pi * given / rate if fit.is_led else 0.0
            fit_at(samples, place, tables, scratch, fit, draft)
            if _is_long(tables, fit.lookahead) and track.count and fit.relative_residual > _STEP * track.residual:
                draft.quality, draft.frequency = draft.quality | SETTLING, given
                return row
            if looks.is_adapted and _is_blind(samples, place, plain_rows, fit):
                state.is_outdated, draft.frequency = True, given
                return row
            bound_fit(track, fit, tables[2][fit.bin - fit.first_bin], len(samples), draft)
            draft.frequency, draft.frequency_bound = draft.frequency * rate, draft.frequency_bound * rate
            draft.rocof, draft.rocof_bound = draft.rocof * rate**2, draft.rocof_bound * rate**2
            draft.shared_frequency *= rate
            fit.relative_bound = relative_bound(draft, len(samples)) if fit.is_led else 0.0
            flag_dead_line(state.line, fit, samples, int(place + 0.5), draft)
        if draft.quality & (GAP | NO_SIGNAL | OUT_OF_RANGE):
            track.count = 0
        state.is_outdated = is_outdated(looks, draft)
        note_fit(looks, draft, fit.relative_residual)
        draft.fit_quality, draft.fit_frequency = draft.quality, draft.frequency
        draft.fit_frequency_bound = draft.frequency_bound + draft.shared_frequency
    return len(drafts)
