"""A scenario's modulations and ambient modes. Each gives a share of the amplitude or radians, and two derivatives."""

import cmath
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.device import Floats
from drivers.simulated.scenario import Ambient, Modulation

# An ambient mode is a spline through these knots, and repeats after them. Its noise ends at this frequency.
_KNOTS, _KNOTS_A_SECOND, _HIGHEST_HZ = 1 << 18, 64, 8.0


def modulated(part: Modulation, local: Floats, during: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    pole = complex(-part.decay, 2 * math.pi * part.frequency)
    first = part.depth * cmath.exp(1j * (pole.imag * part.start + math.radians(part.angle)))
    elapsed = np.clip(local - part.start, 0, part.duration)
    # Real functions are several times faster than the complex one.
    sizes, angles = abs(first) * np.exp(pole.real * elapsed), pole.imag * elapsed + cmath.phase(first)
    cosine, sine = sizes * np.cos(angles), sizes * np.sin(angles)

    def times(factor: complex) -> Floats:
        return factor.real * cosine - factor.imag * sine

    if part.kind == "frequency":
        # The angle that it has gained stays when it ends.
        gained = times(2 * math.pi / pole) - (2 * math.pi * first / pole).real
        return gained, 2 * math.pi * cosine * during, times(2 * math.pi * pole) * during
    unit = math.radians(1) if part.kind == "phase" else 1.0
    return unit * cosine * during, times(unit * pole) * during, times(unit * pole**2) * during


def ambient(part: Ambient, seed: int, times: Floats, during: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    spline = _spline(
        complex(-part.decay, 2 * math.pi * part.frequency), part.angle, seed if part.seed is None else part.seed
    )
    size = during * (math.radians(part.depth) if part.kind == "phase" else part.depth)
    return size * spline(times), size * spline(times, 1), size * spline(times, 2)


@functools.lru_cache(maxsize=64)
def _spline(pole: complex, degrees: float, seed: int) -> Any:
    """The position of a damped oscillator under a white force, with an expected RMS of 1."""
    from scipy.interpolate import BSpline

    hertz = np.fft.rfftfreq(_KNOTS, 1 / _KNOTS_A_SECOND)
    answer = (hertz <= _HIGHEST_HZ) / ((2j * np.pi * hertz - pole) * (2j * np.pi * hertz - pole.conjugate()))
    random = np.random.default_rng([seed, round(pole.imag * 1e6), round(-pole.real * 1e6)])
    spectrum = random.standard_normal((len(hertz), 2)) @ [1, 1j] * answer * cmath.exp(1j * math.radians(degrees))
    # The sinc undoes the smoothing of the spline.
    spectrum *= _KNOTS / 2 / np.linalg.norm(answer) / np.sinc(hertz / _KNOTS_A_SECOND) ** 4
    weights = np.fft.irfft(spectrum)
    knots = np.arange(-3, _KNOTS + 4) / _KNOTS_A_SECOND
    return BSpline(knots, np.concatenate([weights[-1:], weights, weights[:2]]), 3, extrapolate="periodic")
