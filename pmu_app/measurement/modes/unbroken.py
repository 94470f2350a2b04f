"""The modes of an unbroken stretch.

The likelihood of its spectrum gives the ambient modes and the sustained lines, and tells whether anything rings down.
If so, the matrix pencil gives the ring-downs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes import shapes
from pmu_app.measurement.modes.mode import Mode, are_one, is_swing, mode_of, power_of
from pmu_app.measurement.modes.model import Bins, Complexes, Fit, solve
from pmu_app.measurement.modes.responses import Responses
from pmu_app.measurement.modes.ring_downs import Free, find_ring_downs
from pmu_app.measurement.modes.search import find_terms

_MOST_MIXTURES = 4
# Against a signal's RMS: the noise that keeps a clean one from being fitted to its rounding, and the weakest mode that
# is reported.
_DITHER, _FAINTEST = 1e-4, 0.02
# A free response with this many times the amplitude that noise gives its mode is a ring-down.
_RINGING = 3.0
# A longer stretch is mostly noise, which the pencil does not know of.
_LONGEST_PENCIL_S = 120.0
# In a stretch not much longer than this, a mode is found only when chance has made it sharp, and so too little damped.
_SELECTED_S = 35.0


class _Candidate(NamedTuple):
    mode: Mode
    fit: Fit
    place: int
    prominence: float

    @property
    def pole(self) -> complex:
        return self.fit.terms[self.place].pole


def analyse(values: Floats, rate: float, start_s: float, pause: Callable[[], None]) -> tuple[list[Mode], Floats]:
    """`values` is (n, signals), with no NaN. Also gives the fit, which is NaN unless it has a free response."""
    bins, fitted = Bins(len(values), rate), np.full(values.shape, np.nan)
    trend = np.column_stack([np.ones(len(values)), bins.trend_in_time[:, :-1]])
    to_trend, centred = solve(trend.T @ trend, trend.T), values - values[0]
    rest = centred - trend @ (to_trend @ centred)
    scales = rest.std(axis=0)
    is_alive = scales > 1e-7 * np.abs(centred).max(axis=0) + 1e-13 * np.abs(values[0]) + 1e-140
    if not is_alive.any():
        return [], fitted
    dither = _DITHER * scales * np.random.default_rng(0).standard_normal(rest.shape)
    spectra, candidates = bins.of((rest + dither) * is_alive), list[_Candidate]()
    for mixture in _mixtures(bins, spectra[:, is_alive]):
        candidates += _candidates(find_terms(bins, mixture, pause), start_s)
    chosen: list[_Candidate] = []
    for each in sorted(candidates, key=lambda each: -each.prominence):
        if is_swing(each.mode) and not any(it.fit is not each.fit and are_one(each.mode, it.mode) for it in chosen):
            chosen.append(each)
    modes = [shapes.with_ambient_shape(*each[:3], spectra) for each in chosen if each.mode.kind == "ambient"]
    if bins.seconds <= _LONGEST_PENCIL_S and any(each.mode.kind == "ringdown" for each in candidates):
        driven = [each.mode for each in chosen if each.fit.terms[each.place].level is not None]
        free = find_ring_downs(bins, (centred + dither) * is_alive, driven, start_s, pause)
    else:
        free = _lines([each for each in chosen if each.mode.kind != "ambient"], candidates, spectra)
    # What is left over beside a free response is no mode of its own.
    near = [each.frequency for each in (free.modes if free else ())]
    modes = [
        it
        for it in modes
        if it.amplitude > it.amplitude_bound or all(abs(it.frequency / each - 1) > 0.15 for each in near)
    ]
    modes = [
        each
        for each in modes + (free.modes if free else [])
        if math.sqrt(power_of(each)) * (np.abs(each.shape[is_alive]) / scales[is_alive]).max() > _FAINTEST
        and (
            each.amplitude > each.amplitude_bound
            or each.final_amplitude > each.final_amplitude_bound
            or each.kind == "ambient"
        )
    ]
    if free and any(each.kind != "ambient" for each in modes):
        waves = (np.exp(np.outer(np.arange(len(values)) / rate, free.poles)) @ free.phasors).real
        fitted = values[0] + waves + trend @ (to_trend @ (centred - waves))
    return modes, fitted


def _lines(chosen: list[_Candidate], candidates: list[_Candidate], spectra: Complexes) -> Free | None:
    """The free responses as the likelihood has them. Their fit's other terms stay, to take up the background."""
    if not chosen:
        return None
    fit = chosen[0].fit
    poles = np.array(
        [each.pole for each in chosen + [it for it in candidates if it.fit is fit and not is_swing(it.mode)]]
    )
    responses = Responses(fit.bins, poles, fit.bins.trend, fit.spectrum[:, None], fit.powers)
    return Free.of(responses, poles, spectra, {at: each.mode for at, each in enumerate(chosen)})


def _mixtures(bins: Bins, spectra: Complexes) -> Iterator[Complexes]:
    """The principal components, once all signals have one level and the common slope of their spectra is taken out."""
    smooth = bins.background[:, :3]
    logs = np.log(np.abs(spectra) ** 2)
    slope = smooth @ np.linalg.lstsq(smooth, logs.mean(axis=1))[0]
    levelled = spectra * np.exp(-0.5 * logs.mean(axis=0))
    whitened = levelled * np.exp(-0.5 * slope)[:, None]
    for weights in np.linalg.eigh((whitened.conj().T @ whitened).real)[1].T[::-1][:_MOST_MIXTURES]:
        yield levelled @ weights


def _candidates(fit: Fit, start_s: float) -> Iterator[_Candidate]:
    bins, information = fit.bins, fit.information()[0]
    covariance = solve(information, np.eye(len(information)))
    # Student's factor, for few degrees of freedom.
    covariance *= (1 + 8 / max(fit.freedom - len(fit.background), 4)) ** 2
    for place, term in enumerate(fit.terms):
        own, parts = covariance[(at := fit.first_of(place)) : at + 2, at : at + 2], slice(2 * place, 2 * place + 2)
        free, noise = fit.columns[:, parts] @ fit.amplitudes[parts], fit.shares[1 + place] * fit.powers
        mode = mode_of(term.pole, own * [[1, -1], [-1, 1]], term.level is not None, bins.seconds, start_s)
        # With hardly any damping, the model has far more power than this stretch shows.
        peak = min(shapes.peak_of(each, bins) for each in (noise, fit.shares[1 + place] * np.abs(fit.residual) ** 2))
        is_driven = term.sigma > 0 and math.hypot(*fit.amplitudes[parts]) < _RINGING * peak
        prominence = (np.abs(free) ** 2 + noise) / (fit.powers - noise + 1e-12 * noise)
        mode = _as_ambient(mode, term.sigma) if is_driven and mode.kind == "ringdown" else mode
        yield _Candidate(mode, fit, place, float(prominence.sum()))


def _as_ambient(mode: Mode, decay: float) -> Mode:
    """The scatter of a decay grows with the true one, so Fisher's bound is too narrow for one that has come out low."""
    seconds = mode.end - mode.start
    reach = (1 + _SELECTED_S / seconds) / math.sqrt(seconds)
    highest = (reach + math.sqrt(decay + reach**2)) ** 2
    least = 100 * highest / math.hypot(highest, 2 * math.pi * mode.frequency) - mode.damping
    return replace(mode, kind="ambient", damping_bound=max(mode.damping_bound, least))
