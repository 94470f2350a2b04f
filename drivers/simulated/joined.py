"""Several signals of one rate and length, as the channels of one."""

import contextlib
import dataclasses
from collections.abc import Generator, Mapping

import numpy as np

from drivers.device import Block
from drivers.simulated.player import Signal


class Joined:
    """Each channel gets the name of its signal before its own. The signals must give blocks of the same lengths."""

    def __init__(self, signals: Mapping[str, Signal]) -> None:
        self._signals = list(signals.values())
        channels = tuple(
            dataclasses.replace(channel, name=f"{name} {channel.name}", circuit=name)
            for name, signal in signals.items()
            for channel in signal.info.channels
        )
        self.info = dataclasses.replace(self._signals[0].info, channels=channels)

    def blocks(self, first_index: int = 0) -> Generator[Block]:
        with contextlib.ExitStack() as stack:
            parts = [stack.enter_context(contextlib.closing(each.blocks(first_index))) for each in self._signals]
            for blocks in zip(*parts, strict=True):
                yield Block(blocks[0].first_index, np.hstack([each.samples for each in blocks]))
