"""Whether a waveform runs on across a place where its counter says that it does not."""

import numpy as np

from drivers.device import Floats
from drivers.sines import fitted, sine_model

ROWS_AFTER, ROWS_BEFORE = 10, 128
_FEWEST_ROWS, _FEWEST_CYCLES, _PADDING, _ROUNDS = 40, 2, 16, 3
_ORDERS = np.array([1, 3, 5, 7])
# In variances of the noise: how much worse the fit must get with a row more or less.
_LEAST_CONTRAST = 40.0
# In squared steps of one row. Other rows that are missing leave about a twelfth.
_MOST_MISFIT = 1 / 40


def is_seamless(rows: Floats, at: int) -> bool:
    """Before the row `at`. False also where a missing row would not show, as on a dead input."""
    if not 0 < at < len(rows) or len(rows) < _FEWEST_ROWS:
        return False
    values, places = rows[:, rows.std(axis=0).argmax()], np.arange(len(rows))
    spectrum = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), _PADDING * len(values)))
    speed = 2 * np.pi * int(spectrum.argmax()) / (_PADDING * len(values))
    if speed * len(values) < 2 * np.pi * _FEWEST_CYCLES:
        return False
    as_sent, *shifted = (_misfit(values, places + shift * (places >= at), speed) for shift in (0, 1, -1))
    noise = as_sent / len(values)
    return min(shifted) - as_sent > _LEAST_CONTRAST * noise and noise < _MOST_MISFIT * speed**2 * float(values.var())


def _misfit(values: Floats, places: np.ndarray, speed: float) -> float:
    """The squared error of a wave with odd harmonics, at the best frequency near `speed`, in radians a row."""
    places, orders = places - places.mean(), _ORDERS[: max(1, np.sum(_ORDERS * speed < 3))]
    for _ in range(_ROUNDS):
        model = sine_model(places * speed, orders)
        weights, count = fitted(model, values)[0], len(orders)
        slope = places * (weights[count] * model[:, 0] - weights[0] * model[:, count])
        weights, misfit = fitted(np.column_stack([model, slope]), values)
        speed += weights[-1]
    return misfit
