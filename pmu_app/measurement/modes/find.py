"""From signals to their modes. The signals are cut at gaps and disturbances, and the parts are analysed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.device import Floats
from drivers.errors import InputError
from pmu_app.measurement.modes import stretches
from pmu_app.measurement.modes.mode import Found, Mode, are_one, note_on_length, power_of
from pmu_app.measurement.modes.model import HIGHEST_BIN_HZ, HIGHEST_HZ
from pmu_app.measurement.modes.unbroken import analyse
from pmu_app.quantities.rows import runs_of

AMBIENT_S, LONGEST_S = 120.0, 3600.0
"""From the first length on, a stretch with disturbances is also taken whole. One over the second is refused."""
_LONGEST_RING_DOWN_S, _MOST_RING_DOWNS = 60.0, 3
_SHORTEST_S, _LEAST_BINS = 4.0, 15
Pause = Callable[[], None]


def shortest_s(rate: float) -> float:
    return max(_SHORTEST_S, _LEAST_BINS / min(HIGHEST_BIN_HZ, rate / 2 - 0.05))


def check_length(seconds: float) -> None:
    if seconds > LONGEST_S + 1:
        raise InputError(
            f"A stretch of {seconds:.0f} s is too long. An analysis of modes takes {LONGEST_S:g} s at most."
        )


def find_modes(values: Floats, rate: float, start_s: float = 0.0, pause: Pause = lambda: None) -> Found:
    """`values` is (n, signals), with NaN for what is lost or flagged. `pause` is called every millisecond or so.

    A signal that lacks much more than the others is left out, and has NaN in the shapes.
    """
    check_length(len(values) / rate)
    if rate < 1:
        raise InputError(f"An analysis of modes needs at least one value a second, and this has {rate:.3g}.")
    if len(values) and not np.isfinite(values).any():
        raise InputError("That stretch has no good value: all are flagged or lost.")
    is_used, whole, is_broken = stretches.prepared(values, rate)
    parts = runs_of(~is_broken, shortest_s(rate) * rate)
    is_long = is_broken.any() and np.count_nonzero(~is_broken) >= AMBIENT_S * rate
    if not (parts or is_long):
        between = " between its disturbances and gaps" * bool(is_broken.any())
        raise InputError(f"That stretch is too short. An analysis of modes needs {shortest_s(rate):.3g} s{between}.")
    if is_long:
        parts = [slice(it.start, min(it.stop, it.start + round(_LONGEST_RING_DOWN_S * rate))) for it in parts]
    scales = np.diff(whole, axis=0).std(axis=0) + 1e-140
    parts.sort(key=lambda part: -float((whole[part][: round(10 * rate)] / scales).var(axis=0).sum()))
    modes, fitted = list[Mode](), np.full(values.shape, np.nan)
    for part in parts[:_MOST_RING_DOWNS]:
        own, fitted[part, is_used] = analyse(whole[part], rate, start_s + part.start / rate, pause)
        modes += [each for each in own if not (is_long and each.kind == "ambient")]
    if is_long:
        own = analyse(_calm(whole, is_broken, rate), rate, start_s, pause)[0]
        modes += [each for each in own if each.kind != "ringdown" and not any(are_one(each, it) for it in modes)]
    longest = len(whole) if is_long else max(part.stop - part.start for part in parts[:_MOST_RING_DOWNS])
    notes = note_on_length(longest / rate) + _notes(rate, is_used, len(parts))
    return Found([_for_all(each, is_used) for each in _distinct(modes)], fitted, notes)


def find_ambient(values: Floats, rate: float, start_s: float, pause: Pause) -> list[Mode]:
    """The ambient modes and the sustained lines of the stretch as a whole, and none if too little of it is good."""
    if np.isfinite(values).sum(axis=0).max() >= 0.9 * AMBIENT_S * rate:
        is_used, whole, is_broken = stretches.prepared(values, rate)
        if np.count_nonzero(~is_broken) >= 0.9 * AMBIENT_S * rate:
            modes = analyse(_calm(whole, is_broken, rate), rate, start_s, pause)[0]
            return [_for_all(each, is_used) for each in _distinct(modes) if each.kind != "ringdown"]
    return []


def _calm(values: Floats, is_broken: stretches.Mask, rate: float) -> Floats:
    """Without the disturbances and their ring-downs, any one of which would outweigh minutes of noise."""
    values = stretches.without(values, is_broken)
    return stretches.without(values, stretches.loud(values, rate))


def _distinct(modes: list[Mode]) -> list[Mode]:
    """The strongest first, without those that another part of the stretch has shown too."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda each: -power_of(each)):
        others = [each for each in kept if each.start != mode.start and are_one(mode, each)]
        if not any(abs(mode.damping - each.damping) < mode.damping_bound + each.damping_bound for each in others):
            kept.append(mode)
    return kept


def _for_all(mode: Mode, is_used: stretches.Mask) -> Mode:
    shape, bound = np.full(len(is_used), complex(np.nan, np.nan)), np.full(len(is_used), np.nan)
    shape[is_used], bound[is_used] = mode.shape, mode.shape_bound
    return replace(mode, shape=shape, shape_bound=bound)


def _notes(rate: float, is_used: stretches.Mask, parts: int) -> list[str]:
    notes = {
        f"At {rate:.3g} values a second, a swing over {rate / 2:.2g} Hz shows at a false frequency.": rate
        < 2 * HIGHEST_HZ,
        f"{np.count_nonzero(~is_used)} of the signals lack too many values, and were left out.": not is_used.all(),
        f"Disturbances and gaps cut it into {parts} parts. Only the {_MOST_RING_DOWNS} liveliest were searched for "
        "ring-downs.": parts > _MOST_RING_DOWNS,
    }
    return [text for text, holds in notes.items() if holds]
