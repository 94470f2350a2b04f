"""The modes of an unbroken stretch: which mixtures of its signals are fitted, and what a fit says of each mode."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from drivers.device import Floats
from pmu_app.measurement.modes import shapes
from pmu_app.measurement.modes.mode import LEAST_CYCLES, Kind, Mode, are_one, power_of
from pmu_app.measurement.modes.model import COVERAGE, HIGHEST_HZ, LOWEST_HZ, Bins, Complexes, Fit, solve
from pmu_app.measurement.modes.search import find_terms

MOST_DAMPING = 40.0
_MOST_MIXTURES = 4
# Against a signal's RMS: the noise that keeps a clean one from being fitted to its rounding, and the weakest mode that
# is reported.
_DITHER, _FAINTEST = 1e-4, 0.02
# A line is sustained if it surely changes by less than the first of these nepers within its stretch, or if it may not
# change at all, and surely does by less than the second.
_STEADY, _PERHAPS_STEADY = 0.2, 2.5
# A free response with this many times the amplitude that noise gives its mode is a ring-down.
_RINGING = 3.0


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
    dither = np.random.default_rng(0).standard_normal((len(bins.hertz), values.shape[1], 2)) @ [1, 1j]
    spectra, candidates = (bins.of(rest) + _DITHER * scales * dither) * is_alive, list[_Candidate]()
    for mixture in _mixtures(bins, spectra[:, is_alive]):
        candidates += _candidates(find_terms(bins, mixture, pause), start_s)
    chosen: list[_Candidate] = []
    for each in sorted(candidates, key=lambda each: -each.prominence):
        if _is_swing(each.mode) and not any(it.fit is not each.fit and are_one(each.mode, it.mode) for it in chosen):
            chosen.append(each)
    modes = [shapes.with_ambient_shape(*each[:3], spectra) for each in chosen if each.mode.kind == "ambient"]
    if free := [each for each in chosen if each.mode.kind != "ambient"]:
        rests = [each for each in candidates if each.fit is free[0].fit and not _is_swing(each.mode)]
        poles = [each.pole for each in free + rests]
        phasors, *bounds = shapes.free_responses(free[0].fit, poles, spectra)
        modes += [shapes.with_free_shape(each.mode, *own) for each, *own in zip(free, phasors, *bounds, strict=False)]
        waves = (np.exp(np.outer(np.arange(len(values)) / rate, poles)) @ phasors).real
        fitted = values[0] + waves + trend @ (to_trend @ (centred - waves))
    modes = [
        each
        for each in modes
        if math.sqrt(power_of(each)) * (np.abs(each.shape[is_alive]) / scales[is_alive]).max() > _FAINTEST
        and (
            each.amplitude > each.amplitude_bound
            or each.final_amplitude > each.final_amplitude_bound
            or each.kind == "ambient"
        )
    ]
    return modes, fitted if any(each.kind != "ambient" for each in modes) else np.full(values.shape, np.nan)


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
    """Their amplitudes and shapes are still to be found."""
    bins, information = fit.bins, fit.information()[0]
    covariance = solve(information, np.eye(len(information)))
    # Student's factor, for few degrees of freedom.
    factor = COVERAGE * (1 + 8 / max(fit.freedom - len(fit.background), 4))
    for place, (sigma, omega, level, _) in enumerate(fit.terms):
        own, size = covariance[(at := fit.first_of(place)) : at + 2, at : at + 2], math.hypot(sigma, omega)
        slope, parts = np.array([omega**2, -sigma * omega]) / size**3, slice(2 * place, 2 * place + 2)
        free, noise = fit.columns[:, parts] @ fit.amplitudes[parts], fit.shares[1 + place] * fit.powers
        nepers, doubt = abs(sigma) * bins.seconds, factor * math.sqrt(abs(own[0, 0])) * bins.seconds
        kind: Kind = "ringdown"
        if nepers + doubt < (_PERHAPS_STEADY if level is None and nepers < doubt else _STEADY):
            kind = "sustained"
        elif sigma > 0 and math.hypot(*fit.amplitudes[parts]) < _RINGING * shapes.peak_of(noise, bins):
            kind = "ambient"
        mode = Mode(
            float(omega) / (2 * math.pi), factor * math.sqrt(abs(own[1, 1])) / (2 * math.pi), 100 * float(sigma) / size,
            100 * factor * math.sqrt(abs(slope @ own @ slope)), 0.0, np.empty(0, complex), kind, 0.0, np.empty(0),
            start_s, start_s + bins.seconds, 0.0, 0.0,
        )  # fmt: skip
        prominence = (np.abs(free) ** 2 + noise) / (fit.powers - noise + 1e-12 * noise)
        yield _Candidate(mode, fit, place, float(prominence.sum()))


def _is_swing(mode: Mode) -> bool:
    """The model's other terms only serve to fit the background, or what lies beside the band."""
    has_cycles = mode.frequency * (mode.end - mode.start) >= LEAST_CYCLES and mode.frequency_bound < mode.frequency / 4
    is_in_band = 0.9 * LOWEST_HZ <= mode.frequency <= 1.05 * HIGHEST_HZ
    return has_cycles and is_in_band and abs(mode.damping) + mode.damping_bound / 2 < MOST_DAMPING
