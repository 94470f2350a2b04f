"""Rows without values. They may be lost samples, or no samples at all, as other packets in a packet list are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.device import Floats

# The wave tells only where its slopes on the two sides agree within this share.
_SAME_SLOPE = 0.5
# Of the places that tell, so many must show that it has gone on by one step.
_AGREEING = 0.9


class EmptyRows(NamedTuple):
    row_count: int
    first_filled: int | None
    filled_stop: int
    """The rows before the first and from the second on have no value at all."""
    inner_count: int
    are_no_samples: bool
    """The wave goes on across them as if they were not there."""


def is_empty(rows: Floats) -> np.ndarray:
    """A packet of another kind may still have a number and a length."""
    return np.isnan(rows).mean(axis=1) >= 0.5


def find_empty_rows(chunks: Iterable[Floats]) -> EmptyRows:
    first, stop, row, count, steps = None, 0, 0, 0, list[float]()
    for chunk in chunks:
        if len(filled := np.flatnonzero(~np.isnan(chunk).all(axis=1))):
            first, stop = row + int(filled[0]) if first is None else first, row + int(filled[-1]) + 1
        row += len(chunk)
        kept = np.flatnonzero(~is_empty(chunk))
        count += int(np.sum(np.diff(kept) - 1))
        places = np.flatnonzero(np.diff(kept) > 1)
        for at in places[(places > 0) & (places < len(kept) - 2)][: 1000 - len(steps)]:
            steps += _steps_across(chunk[kept[at - 1 : at + 3]][:, np.isnan(chunk[kept[at] + 1])])
    return EmptyRows(row, first, stop, count, bool(steps) and bool(np.mean(np.array(steps) < 1.5) >= _AGREEING))


def _steps_across(rows: Floats) -> list[float]:
    """From two rows before a place and two after: by how many steps the wave has moved on there, if it tells."""
    with np.errstate(all="ignore"):
        before, across, after = np.diff(rows, axis=0)
        slope = (before + after) / 2
        size = float(slope @ slope)
        tells = float((before - after) @ (before - after)) < _SAME_SLOPE**2 * size
        steps = float(across @ slope) / size if tells else 0.0
    # Where whole cycles are missing, it may have come back to anywhere.
    return [steps if steps > 0.5 else np.inf] if tells else []
