"""The exact zeros that many sound drivers deliver before the converter's first samples. They are no sag."""

import numpy as np

from drivers.device import Floats

LONGEST_SILENCE_S = 0.5
"""Longer silence is that of the input."""


def leading_zeros(samples: Floats) -> int:
    """How many of the first rows are zero in every channel."""
    return int(np.argmax(np.append(samples.any(axis=1), True)))
