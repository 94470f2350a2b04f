"""Takes one tone out of the fit of `pm-class`, from a single window: no history is needed."""

from estimators.kernel import Floats, dot, fade, inner

# The tone is faded in between these shares of the residual.
_TONE_DOUBTFUL, _TONE_CERTAIN = 0.93, 0.98
_COARSE_STRIDE = 4
# Which part of a tone (cosine or sine) leaks into each row of the fit.
_LEAKING_PART = (0, 1, 1, 0, 0, 1)


@inner
def remove_lone_tone(
    whitened: Floats, unexplained: float, tones: Floats, gain: Floats, leak: Floats, taylor: Floats, work: Floats
) -> float:
    """If one tone explains nearly all of the residual, corrects `taylor`. Returns the share of the residual left.

    `work` is (2, 5).
    """
    best, most = -1, 0.0
    for tone in range(2, len(tones) - 2, _COARSE_STRIDE):
        explained = _explained(whitened, tones, gain, tone)
        if explained > most:
            best, most = tone, explained
    if most < 0.6 * unexplained:
        return 1.0
    for direction in (-1, 1):
        while 2 <= best + direction < len(tones) - 2:
            explained = _explained(whitened, tones, gain, best + direction)
            if explained <= most:
                break
            best, most = best + direction, explained
    # At the edge of the searched band, the residual is modulation or a step rather than a tone.
    if gain[best - 2, 0] == 0 or gain[best + 2, 0] == 0:
        return 1.0

    around, mix = work[0], work[1]
    for point in range(5):
        around[point] = _explained(whitened, tones, gain, best + point - 2)
    _peak_interpolation(around, mix)
    share = min(dot(mix, around) / unexplained, 1.0)
    trust = fade(share, _TONE_DOUBTFUL, _TONE_CERTAIN)
    if not trust > 0:
        return 1.0
    for point in range(5):
        tone = best + point - 2
        for channel in range(len(whitened)):
            cosine = dot(tones[tone, 0], whitened[channel]) * gain[tone, 0]
            sine = dot(tones[tone, 1], whitened[channel]) * gain[tone, 1]
            for term in range(6):
                amplitude = sine if _LEAKING_PART[term] else cosine
                taylor[channel, term] -= trust * mix[point] * amplitude * leak[tone, term]
    return 1 - share * trust * (2 - trust)


@inner
def _explained(whitened: Floats, tones: Floats, gain: Floats, tone: int) -> float:
    """How much of the squared residual a tone at this trial frequency removes."""
    total = 0.0
    if gain[tone, 0] > 0:
        for channel in range(len(whitened)):
            cosine, sine = 0.0, 0.0
            for index in range(whitened.shape[1]):
                cosine += tones[tone, 0, index] * whitened[channel, index]
                sine += tones[tone, 1, index] * whitened[channel, index]
            total += cosine**2 * gain[tone, 0] + sine**2 * gain[tone, 1]
    return total


@inner
def _peak_interpolation(y: Floats, mix: Floats) -> None:
    """Fills in the Lagrange weights of five equally spaced points, at the peak of the quartic through them."""
    a = (y[0] - 8 * y[1] + 8 * y[3] - y[4]) / 12
    b = (-y[0] + 16 * y[1] - 30 * y[2] + 16 * y[3] - y[4]) / 12
    c = (-y[0] + 2 * y[1] - 2 * y[3] + y[4]) / 2
    d = y[0] - 4 * y[1] + 6 * y[2] - 4 * y[3] + y[4]
    peak = 0.0
    for _ in range(3):
        curvature = b + peak * (c + peak * d / 2)
        if curvature < 0:
            peak -= (a + peak * (b + peak * (c / 2 + peak * d / 6))) / curvature
            peak = min(max(peak, -1.0), 1.0)
    for point in range(5):
        mix[point] = 1.0
        for other in range(5):
            if other != point:
                mix[point] *= (peak + 2 - other) / (point - other)
