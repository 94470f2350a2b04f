"""The error bounds of the reference fit, from its residual and from its own recent track.

- The residual gives the noise, and any tone far from the fundamental.
- A near tone hardly shows in the residual. It makes the phasor wiggle, faster than a grid moves. The
  wiggle is read from the bend, (ln V)'', of the last anchors, which lie about a cycle apart.
- A slower change of the bend is real, and the fit lags it by an amount that its filters give.

Time is in decimated samples, and angles are in radians.
"""

import math
from typing import Any

import numpy as np

from estimators.decimator import Sampling
from estimators.drafts import judged_power
from estimators.judging.neutral import foreign_zero_sequence
from estimators.judging.slip import SLIP, input_slip, name_slips
from estimators.kernel import Complexes, Floats, Records, fade, inner, power
from estimators.reports import LARGEST_FE_PU, SETTLING
from estimators.synchrophasor.pm_design import CUBIC, NOISE, QUARTIC, SMOOTHING_CYCLES

_ANCHORS = 11
_LEAST_ANCHORS = 5
# The standard's modulation ends at 5 Hz. A wiggle counts as interference, by degrees, between these.
_MODULATION_HZ, _INTERFERENCE_HZ = 5.8, 7.2
# From an RMS error to its bound.
_NOISE_FACTOR, _WIGGLE_FACTOR = 2.2, 1.65
_LAG_FACTOR = 1.1
_SLIP_DROOP_CYCLES = 0.35
# Noise whose bound is just under the flag's limit would leave one good report in twenty 50 mHz off. So between these Hz
# the bound is widened by degrees, until the second reaches that limit.
_CAUTION_FROM_HZ, _CAUTION_FULL_HZ = 0.03, 0.046
# For white noise: the variance of the bend's first and second differences and the RMS of its third, against its own.
_NOISE_FIRST, _NOISE_SECOND, _NOISE_THIRD = 3.0, 10.0, 6.0
# The track limits the noise: by the bend's largest step, by what its best sinusoid leaves, and by the frequency's
# ripple. The noise is still taken for this share of what the residual says.
_NOISE_IN_STEEPEST, _NOISE_IN_REST, _NOISE_IN_RIPPLE, _LEAST_NOISE_SHARE = 0.35, 0.2, 3.0, 0.002
# What the fit makes of a pure sine between two of its bins, in units of nominal and of a cycle.
_LEAST_PHASOR, _LEAST_FREQUENCY, _LEAST_ROCOF = 3e-5, 6e-7, 4e-7
# A residual this many times its recent level is a jolt.
_JOLT = 4.0
# The series of the track, after one for each phase.
_COMMON, _FREQUENCY = 3, 4

TRACK = np.dtype(
    [
        *(
            (name, np.float64)
            for name in ("spacing", "cycle", "hertz", "scale", "caution", "least_step", "position", "residual")
        ),
        ("channels", np.int64),
        ("count", np.int64),
        ("is_settling", np.int64),
        ("is_jolted", np.int64),
        ("drifts", np.complex128, (2,)),  # For `foreign_zero_sequence`.
        ("slips", SLIP, (3,)),
        ("bends", np.complex128, (5, _ANCHORS)),  # The newest first.
        ("newest", np.complex128, (5,)),
    ]
)


def new_track(sampling: Sampling, instant_rate: float) -> Records:
    track = np.zeros(1, TRACK)
    stride = max(1, math.floor(instant_rate / sampling.nominal_frequency + 0.25))
    track["spacing"], track["cycle"] = stride * sampling.rate / instant_rate, sampling.cycle
    track["least_step"] = (stride - 0.5) * sampling.sample_rate / instant_rate
    track["hertz"], track["position"] = 2 * math.pi * sampling.hertz / sampling.rate, -math.inf
    track["scale"], track["channels"] = sampling.hertz, sampling.channels
    track["caution"] = LARGEST_FE_PU * sampling.nominal_frequency / (_CAUTION_FULL_HZ * sampling.hertz) - 1
    return track


@inner
def bound_fit(track: Any, fit: Any, errors: Floats, channels: int, draft: Any) -> None:
    """Gives the draft its bounds, in the units of `fit_at`. `errors` are those of the fit's filters."""
    values = fit.values[:channels]
    _remember(track, fit, values, draft)
    if not fit.is_led:
        _bound_frequency(track, fit, errors, channels, draft)
    foreign = foreign_zero_sequence(track, fit, errors, draft.is_anchor) if channels == 3 else 0.0
    for channel in range(channels):
        size = judged_power(values, channel)
        share, speed, _ = _errors_of(track, channel, fit.residuals[channel] / size, errors)
        if channels > 1 and not fit.is_led:
            slip = input_slip(track, fit, channel, (share, speed), draft)
            draft.shared_frequency = max(draft.shared_frequency, slip / (2 * math.pi))
            # The filters are made for the shared frequency, and droop beside it.
            draft.shared_tve = max(draft.shared_tve, (_SLIP_DROOP_CYCLES * track.cycle * slip) ** 2)
        draft.phasor_bounds[channel] = math.sqrt(power(fit.to_rms)) * (
            max(share, _LEAST_PHASOR) * math.sqrt(size) + foreign
        )
    name_slips(track, draft)


@inner
def _bound_frequency(track: Any, fit: Any, errors: Floats, channels: int, draft: Any) -> None:
    # The residual that each phase has in the frequency, against its size.
    residual = 0.0
    for channel in range(channels):
        if fit.weights[channel] > 0:
            residual += fit.weights[channel] ** 2 * fit.residuals[channel] / power(fit.rotating[0, channel])
    if fit.sequence_share > 0:
        total = fit.residuals[0] + fit.residuals[1] + fit.residuals[2]
        rotating = max(1 - 3 * fit.common_residual / total, 0.0) if total > 0 else 0.0
        residual *= 1 + fit.sequence_share * (1.5 * rotating - 1)

    _, slope, bend = _errors_of(track, _COMMON, residual, errors)
    draft.frequency_bound = max(slope / (2 * math.pi), _LEAST_FREQUENCY / track.cycle)
    draft.rocof_bound = max(bend / (2 * math.pi), _LEAST_ROCOF / track.cycle**2)


@inner
def _remember(track: Any, fit: Any, values: Complexes, draft: Any) -> None:
    for channel in range(len(values)):
        track.newest[channel] = 0
        if judged_power(values, channel) == power(values[channel]):
            inverse = values[channel].conjugate() * (1 / power(values[channel]))
            first = fit.slopes[channel] * inverse
            track.newest[channel] = fit.curvatures[channel] * inverse - first * first
    track.newest[_COMMON], track.newest[_FREQUENCY] = fit.bend, 2j * math.pi * draft.frequency
    is_settling = draft.quality & SETTLING
    # A transient that has left the window says nothing about this report.
    if track.is_settling and not is_settling:
        track.count = 0
    track.is_settling = is_settling
    draft.is_anchor = track.count == 0 or draft.position - track.position > track.least_step
    # A small step can hide among tones. It shows in the residual, at once, and only later in the track.
    track.is_jolted = fit.relative_residual > _JOLT * track.residual
    if draft.is_anchor:
        lowest, highest = (0.9 * track.residual, 1.3 * track.residual) if track.count else (0.0, np.inf)
        track.residual = min(max(fit.relative_residual, lowest, 1e-30), highest)
        track.position, track.count = draft.position, min(track.count + 1, _ANCHORS)
        for series in range(len(track.newest)):
            for age in range(track.count - 1, 0, -1):
                track.bends[series, age] = track.bends[series, age - 1]
            track.bends[series, 0] = track.newest[series]


@inner
def _errors_of(track: Any, series: int, residual: float, errors: Floats) -> tuple[float, float, float]:
    """Bounds on the relative error of a phasor, and on the errors of its angle's two derivatives."""
    # The frequency has only the angle's part of each error, and a phasor has both.
    parts = 1 if series == _COMMON else 2
    bends, spacing = track.bends[series, : track.count], track.spacing
    is_full = track.count == _ANCHORS and not track.is_jolted
    first, cross, third, steepest, sharpest = _differences(bends, parts - 1.0)
    to_bend_noise, most_slope2 = 4 * parts * errors[2, NOISE], _NOISE_FACTOR**2 * residual * errors[1, NOISE]
    if is_full:
        # What the fit rejects well is in the residual too. A track too calm for that much noise shows it.
        residual = max(min(residual, _NOISE_IN_STEEPEST * steepest**2 / to_bend_noise), _LEAST_NOISE_SHARE * residual)
    bend_noise, noise = to_bend_noise * residual, _NOISE_FACTOR**2 * residual
    value2, slope2, bend2 = 1.5 * noise * errors[0, NOISE], noise * errors[1, NOISE], 4 * noise * errors[2, NOISE]
    droop = _LAG_FACTOR * (SMOOTHING_CYCLES * track.cycle) ** 2 / 2 * math.sqrt(power(track.newest[series]))

    if track.count < _LEAST_ANCHORS or track.is_settling or track.is_jolted:
        # Nothing tells how fast the bend changes, so it is taken for the worst interference.
        largest = power(track.newest[series])
        for bend in bends[: _LEAST_ANCHORS - 1]:
            largest = max(largest, power(bend))
        wiggle2, speed2 = max(largest - 8 * bend_noise / parts, 0.0), (_INTERFERENCE_HZ * track.hertz) ** 2
        return (
            math.sqrt(value2 + wiggle2 / speed2**2) + droop,
            math.sqrt(slope2 + wiggle2 / speed2),
            math.sqrt(bend2 + wiggle2),
        )

    speed, wiggle2, rest2 = _wiggle(track, first, cross, third, bend_noise)
    # The rest is taken for noise, if that is more than the residual shows.
    more = max(rest2 / (4 * parts * errors[2, NOISE]), noise)
    value2, slope2, bend2 = 1.5 * more * errors[0, NOISE], more * errors[1, NOISE], 4 * more * errors[2, NOISE]
    ripple2 = 0.0
    if series == _COMMON:
        # A filter may pass a tone into the frequency far more, or far less, than into the bend.
        ripple2 = _frequency_ripple(track)
        slope2 = max(slope2, min(ripple2, most_slope2))
        if is_full:
            slope2 = min(slope2, max(_NOISE_IN_RIPPLE * ripple2, _LEAST_NOISE_SHARE * most_slope2))
        slope2 *= (1 + track.caution * fade(math.sqrt(slope2) / track.hertz, _CAUTION_FROM_HZ, _CAUTION_FULL_HZ)) ** 2
    if wiggle2 > 0:
        value2 += wiggle2 / math.sqrt(parts) * (spacing / (2 * math.sin(speed * spacing / 2))) ** 4
        slope2, bend2 = slope2 + min(wiggle2 / speed**2, 1.5 * ripple2), bend2 + wiggle2

    p3 = _LAG_FACTOR * math.sqrt(max(steepest**2 - _NOISE_FIRST * bend_noise, 0.0)) / (6 * spacing)
    p4 = _LAG_FACTOR * math.sqrt(max(sharpest**2 - _NOISE_SECOND * bend_noise, 0.0)) / (24 * spacing**2)
    return (
        math.sqrt(value2 + (errors[0, CUBIC] * p3) ** 2 + (errors[0, QUARTIC] * p4) ** 2 + droop**2),
        math.sqrt(slope2 + (errors[1, CUBIC] * p3) ** 2 + (errors[1, QUARTIC] * p4) ** 2),
        math.sqrt(bend2 + (2 * errors[2, CUBIC] * p3) ** 2 + (2 * errors[2, QUARTIC] * p4) ** 2),
    )


@inner
def _wiggle(track: Any, first: float, cross: float, third: float, noise: float) -> tuple[float, float, float]:
    """The speed of the sinusoid that fits the bend best, and squared bounds: on it, if it is fast, and on the rest."""
    if not first > 0:
        return 0.0, 0.0, 0.0
    # For a sinusoid the third difference is −chord² times the first, over any stretch. Noise would raise that.
    noise_in_cross = 2 * _NOISE_SECOND * min(noise, _NOISE_IN_REST * max(third - cross**2 / first, 0.0))
    chord2 = min(max(cross - noise_in_cross, 0.0) / first, 4.0)
    rest2 = _WIGGLE_FACTOR**2 * max(third - 2 * chord2 * cross + chord2**2 * first, 0.0) / _NOISE_THIRD**2
    speed = 2 * math.asin(math.sqrt(chord2) / 2) / track.spacing
    share = fade(speed / track.hertz, _MODULATION_HZ, _INTERFERENCE_HZ)
    above_noise = max(first - 2.5 * _NOISE_FIRST * noise, 0.0)
    return speed, (share * _WIGGLE_FACTOR) ** 2 * above_noise / chord2 if share > 0 else 0.0, rest2


@inner
def _frequency_ripple(track: Any) -> float:
    """The squared bound on whatever moves the frequency faster than modulation does."""
    first, cross, third, _, _ = _differences(track.bends[_FREQUENCY, : track.count], 0.0)
    slowest = (2 * math.sin(_MODULATION_HZ * track.hertz * track.spacing / 2)) ** 2
    return _WIGGLE_FACTOR**2 * third / min(max(cross / first, slowest), 4.0) ** 3 if first > 0 else 0.0


@inner
def _differences(bends: Complexes, real_weight: float) -> tuple[float, float, float, float, float]:
    """The means of first², −first·third and third², and the largest first and second difference."""
    first, cross, third, steepest, sharpest = 0.0, 0.0, 0.0, 0.0, 0.0
    for age in range(len(bends) - 3):
        newer, middle = bends[age] - bends[age + 1], bends[age + 1] - bends[age + 2]
        wiggle, second = newer - 2 * middle + bends[age + 2] - bends[age + 3], newer - middle
        first += real_weight * middle.real**2 + middle.imag**2
        cross -= real_weight * middle.real * wiggle.real + middle.imag * wiggle.imag
        third += real_weight * wiggle.real**2 + wiggle.imag**2
        steepest = max(steepest, real_weight * newer.real**2 + newer.imag**2)
        sharpest = max(sharpest, real_weight * second.real**2 + second.imag**2)
    count = max(len(bends) - 3, 1)
    return first / count, cross / count, third / count, math.sqrt(steepest), math.sqrt(sharpest)
