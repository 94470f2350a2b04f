"""A stretch of a stored signal."""

import contextlib
import dataclasses
import math
from collections.abc import Generator

from drivers.device import Block
from drivers.errors import InputError
from drivers.simulated.player import Signal


class Excerpt:
    """Its samples keep their indices, and so their times and dates."""

    def __init__(self, whole: Signal, start_s: float, end_s: float) -> None:
        self.whole: Signal = whole.whole if isinstance(whole, Excerpt) else whole
        info = whole.info
        rate, count = info.sample_rate, math.inf if info.sample_count is None else info.sample_count
        first, self._stop = (
            max(math.ceil(start_s * rate - 1e-6), info.first_index),
            math.ceil(min(end_s * rate - 1e-6, count)),
        )
        if first >= self._stop:
            raise InputError(
                f"{info.name} has no samples there. It runs from {info.first_index / rate:g} to {count / rate:g} s."
            )
        self.info = dataclasses.replace(info, first_index=first, sample_count=self._stop)

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        with contextlib.closing(self.whole.blocks(max(first_index, self.info.first_index))) as blocks:
            for block in blocks:
                if block.first_index >= self._stop:
                    return
                yield block._replace(samples=block.samples[: self._stop - block.first_index])
