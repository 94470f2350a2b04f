"""Warnings about the inputs, from what the estimator finds in them: each is said once in a run."""

import math

import numpy as np

from drivers.device import DeviceInfo
from estimators.judging.folding import folded_hertz
from estimators.kernel import Records
from estimators.reports import DEAD_LINE
from pmu_app.measurement.update import Message

# The odd orders that EN 50160 limits, and so expects in a voltage. A rectifier's current has strong ones far beyond.
_VOLTAGE_ORDERS, _CURRENT_ORDERS = np.arange(3, 26, 2), np.arange(3, 50, 2)
# As shares of the nominal frequency: how far a grid usually strays, and how near a tone passes for the fundamental.
_STRAYS, _TOO_NEAR, _FAR_ENOUGH = 0.004, 0.14, 0.3


def _nearest_fold(info: DeviceInfo, sample_rate: float, nominal_frequency: float) -> tuple[int, float]:
    """The low order that folds nearest to the fundamental, and its least distance as a share of the frequency."""
    orders = _CURRENT_ORDERS if info.currents else _VOLTAGE_ORDERS
    distances = np.abs(folded_hertz(orders, sample_rate / nominal_frequency) - 1) - _STRAYS * orders
    return int(orders[np.argmax(distances <= max(distances.min(), _TOO_NEAR))]), float(distances.min())


def better_rate(info: DeviceInfo, nominal_frequency: float) -> float:
    """The next round rate that folds no low harmonic near the fundamental."""
    step = 10 ** math.floor(math.log10(2 * nominal_frequency))
    rate = (math.floor(info.sample_rate / step) + 1) * step
    while _nearest_fold(info, rate, nominal_frequency)[1] < _FAR_ENOUGH:
        rate += step
    return rate


def unfiltered_rate_warning(info: DeviceInfo, nominal_frequency: float) -> str:
    """For a source with no known filter, at a rate where nothing in the samples may show what folds."""
    order, distance = _nearest_fold(info, info.sample_rate, nominal_frequency)
    if not info.may_alias or distance > _TOO_NEAR:
        return ""
    better = better_rate(info, nominal_frequency)
    return (
        f"At {info.sample_rate:.5g} S/s, harmonic {order} folds onto the fundamental (aliasing), unless a filter stops "
        f"it before the converter. The bounds may not show that error. Sample at {better:g} S/s, or set "
        "anti_alias_filter = true if there is a filter."
    )


class SignalWarnings:
    def __init__(self, info: DeviceInfo) -> None:
        self._info = info
        self._unsaid = {"slips": self._slip, "folded": self._folded}
        self._has_named_dead_line = False

    def of(self, instants: Records, nominal_frequency: float) -> list[Message]:
        """Takes a stream's drafts."""
        found = []
        for field in [field for field in self._unsaid if instants[field].any()]:
            row = int(instants[field].any(axis=1).argmax())
            found.append((row, Message(self._unsaid.pop(field)(instants[row], nominal_frequency), True)))
        if not self._has_named_dead_line and (is_dead := instants["fit_quality"] & DEAD_LINE).any():
            self._has_named_dead_line, row = True, int(is_dead.argmax())
            text = (
                f"At {self._time(instants[row])} the voltage decays at a frequency of its own, as a disconnected "
                "line's does. Such reports are flagged dead line, and raise no frequency alarm."
            )
            found.append((row, Message(text)))
        return [message for _, message in sorted(found)]

    def _time(self, draft: np.void) -> str:
        return f"{draft['position'] / self._info.sample_rate:.2f} s"

    def _slip(self, draft: np.void, _: float) -> str:
        channels = self._info.having(self._info.leading_role)
        hertz = (draft["fit_frequency"] + draft["slips"][: len(channels)]) * draft["frequency_scale"]
        odd = int(np.argmax(np.abs(hertz - np.median(hertz)))) if len(channels) == 3 else 1
        others = " and ".join(
            f"{channel.name} at {hertz[place]:.3f} Hz" for place, channel in enumerate(channels) if place != odd
        )
        return (
            f"The inputs are not one system: at {self._time(draft)}, {channels[odd].name} is at {hertz[odd]:.3f} Hz, "
            f"but {others}. The frequency's bound covers them all. To measure one, choose it with --channels."
        )

    def _folded(self, draft: np.void, nominal_frequency: float) -> str:
        (order, level), rate = draft["folded"].tolist(), self._info.sample_rate
        remedy = "Filter the input"
        if _nearest_fold(self._info, rate, nominal_frequency)[1] < _FAR_ENOUGH:
            remedy += f", or sample at {better_rate(self._info, nominal_frequency):g} S/s"
        return (
            f"Harmonics above half of the sample rate are folded into the band (aliasing): order {order:.0f} shows at "
            f"{folded_hertz(order * draft['fit_frequency'], rate):.0f} Hz, with {100 * level:.1f} %. "
            f"The bounds allow for those beside the fundamental. {remedy}."
        )
