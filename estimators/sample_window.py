"""The newest stretch of a stream of samples, kept in place so that a live block allocates nothing."""

import numpy as np

from estimators.kernel import Floats, Marks, leaf

# Squares of anything larger would overflow. No voltage is this large, so it counts as lost.
LARGEST_SAMPLE = 1e100


class Window:
    """The first `count` columns of `samples` (channels, n) and `marks` are in use. Column 0 has the index `first`."""

    def __init__(self, channels: int, history: int) -> None:
        """At least `history` samples stay when room is made for more."""
        self.samples: Floats = np.empty((channels, 0))
        self.marks: Marks = np.empty(0, np.uint8)
        self.first = self.count = 0
        self.history = history

    def extend(self, more: int) -> int:
        """Returns the column at which the caller must write `more` samples."""
        if self.count + more > len(self.marks):
            kept = min(self.count, self.history)
            samples, marks = self.samples[:, self.count - kept : self.count], self.marks[self.count - kept : self.count]
            if 2 * kept + more > len(self.marks):
                size = 2 * self.history + 2 * more
                self.samples, self.marks = np.empty((len(samples), size)), np.empty(size, np.uint8)
            self.samples[:, :kept], self.marks[:kept] = samples, marks
            self.first, self.count = self.first + self.count - kept, kept
        self.count += more
        return self.count - more

    def append(self, block: Floats, marks: Marks, further: Floats | None = None) -> None:
        """Takes (n, channels) samples, and perhaps as many of further channels."""
        at = self.extend(len(block))
        _copy_in(block, marks, self.samples[: block.shape[1]], self.marks, at)
        if further is not None:
            _copy_in(further, marks, self.samples[block.shape[1] :], self.marks, at)


@leaf
def _copy_in(block: Floats, block_marks: Marks, samples: Floats, marks: Marks, at: int) -> None:
    for channel in range(len(samples)):
        row = samples[channel, at:]
        for index in range(len(block)):
            value = block[index, channel]
            row[index] = value if abs(value) < LARGEST_SAMPLE else np.nan
    new_marks = marks[at:]
    for index in range(len(block)):
        new_marks[index] = block_marks[index]
