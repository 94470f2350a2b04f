"""The amplitude that a signal has at one frequency, moment by moment. It needs no model, and so it can check one."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.device import Floats
from pmu_app.measurement.modes.model import HIGHEST_HZ, LOWEST_HZ, Complexes

_CYCLES, _SHORTEST_S, _STEPS = 2.0, 1.0, 8
# A swing is switched on if it rises to so many times all that came before, within a window and a second.
_RISE = 3.0
# What came before must be level, as noise is and a growing swing is not, or else be this many times smaller.
_LEVEL, _NOTHING = 0.3, 30.0
# One that is switched off has kept this share of its amplitude over the window before.
_STEADY = 0.8
_BACKGROUND_HZ = 0.4


class Envelope(NamedTuple):
    places: Floats
    """The middle row of each window."""
    phasors: Complexes
    """Those of a steady sine are all alike. They are NaN where a window has a NaN."""
    length: int
    """Of a window, in rows."""

    @classmethod
    def of(cls, values: Floats, rate: float, hertz: float) -> "Envelope":
        """A sine and a parabola are fitted to each two cycles."""
        length = max(round(max(_CYCLES / hertz, _SHORTEST_S) * rate), 7)
        if len(values) < length:
            return cls(np.empty(0), np.empty(0, complex), length)
        firsts = np.arange(len(values) - length, -1, -max(length // _STEPS, 1))[::-1]
        turns = np.exp(2j * np.pi * hertz / rate * np.arange(length))
        fit = np.linalg.pinv(np.column_stack([turns.real, -turns.imag, np.vander(np.linspace(-1, 1, length), 3)]))
        parts = sliding_window_view(values, length)[firsts] @ fit[:2].T
        phasors = (parts[:, 0] + 1j * parts[:, 1]) * np.exp(-2j * np.pi * hertz / rate * firsts)
        return cls(firsts + (length - 1) / 2, phasors, length)

    @property
    def sizes(self) -> Floats:
        return np.abs(self.phasors)

    def coherence(self, decay_in_a_row: float) -> float:
        """The share of its energy that a free response with that decay explains."""
        free = np.exp(-decay_in_a_row * (self.places - self.places.mean()))
        return float(abs(free @ self.phasors) ** 2 / (free @ free) / (self.sizes @ self.sizes + 1e-280))


def switchings(values: Floats, rate: float) -> list[slice]:
    """The rows of (n, signals) in which the plainest swing is switched on or off, where noise hides that instant."""
    signal, hertz = _plainest_line(values, rate)
    envelope, found = Envelope.of(values[:, signal], rate, hertz), []
    span = min(round(_STEPS * (1 + rate / envelope.length)), 2 * _STEPS)
    for step in (1, -1):
        sizes, places = envelope.sizes[::step], envelope.places[::step]
        for at in range(_STEPS // 4, len(sizes) - span):
            before, level = sizes[: at + 1], sizes[at + span : at + span + _STEPS].min()
            is_calm = level > _RISE * before.max() and (
                np.median(before) > _LEVEL * before.max() or level > _NOTHING * before.max()
            )
            # A swing that has died away was not switched off.
            if is_calm and (
                step > 0 or (len(sizes) >= at + span + _STEPS and level > _STEADY * sizes[at + span :][:_STEPS].max())
            ):
                middle = places[at + int(np.argmax(sizes[at:] > sizes[at : at + span + _STEPS // 2].max() / 2))]
                found.append(slice(max(round(middle - envelope.length / 4), 0), round(middle + envelope.length / 4)))
                break
    return found


def _plainest_line(values: Floats, rate: float) -> tuple[int, float]:
    """The signal and the frequency at which the spectrum of the changes stands highest over its surroundings."""
    count = 2 * len(values)
    hertz = np.fft.rfftfreq(count, 1 / rate)
    hertz = hertz[hertz <= HIGHEST_HZ + _BACKGROUND_HZ]
    changes = np.diff(values, axis=0)
    powers = np.abs(np.fft.rfft(changes - changes.mean(axis=0), count, axis=0)[: len(hertz)]) ** 2
    reach = min(max(round(_BACKGROUND_HZ / hertz[1]), 2), len(hertz) - 1)
    around = sliding_window_view(np.pad(powers, ((reach, reach), (0, 0)), "reflect"), 2 * reach + 1, axis=0)[
        ::4, :, ::2
    ]
    heights = powers / (np.median(around, axis=2).repeat(4, axis=0)[: len(hertz)] + 1e-280)
    heights[(hertz < 0.9 * LOWEST_HZ) | (hertz > 1.05 * HIGHEST_HZ)] = 0
    place, signal = np.unravel_index(np.argmax(heights), heights.shape)
    return int(signal), float(max(hertz[place], LOWEST_HZ))
