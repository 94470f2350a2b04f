"""One merging unit's samples. Its counter puts them in order, and the capture's clock only counts the wraps."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.captures.sampled_values.frames import Sample
from drivers.captures.scratch import Spool
from drivers.device import Floats

# 80 and 256 samples a cycle of 50 and 60 Hz, and the other rates of IEC 61869-9.
RATES = (4000, 4800, 5760, 12_800, 14_400, 15_360, 96_000)
_BATCH = 8192
# The two lowest bits of a quality word. Both 1 and 2 mean invalid, because the editions of the standard disagree.
_VALIDITY, _GOOD, _QUESTIONABLE = 3, 0, 3


class SampledStream:
    def __init__(self, first: Sample) -> None:
        self.name = first.stream[0].decode(errors="replace")[:64]
        self.width = len(first.data) // 8
        self.is_on_utc = first.is_on_utc
        self._validities = np.zeros((_VALIDITY + 1, self.width), np.int64)
        # The time, the counter, the values and their validities.
        self._rows = Spool(2 + 2 * self.width)
        self._batch: list[tuple[float, Sample]] = []

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def never_good(self) -> np.ndarray:
        """The channels with questionable values and no good one. Those are kept, or nothing of them could be seen."""
        return (self._validities[_GOOD] == 0) & (self._validities[_QUESTIONABLE] > 0)

    @property
    def lost_values(self) -> dict[str, int]:
        """By the mark for which they count as lost."""
        counts = self._validities
        return {
            "invalid": int(counts[_GOOD + 1 : _QUESTIONABLE].sum()),
            "questionable": int(counts[_QUESTIONABLE, ~self.never_good].sum()),
        }

    def add(self, time: float, sample: Sample) -> None:
        self._batch.append((time, sample))
        if len(self._batch) >= _BATCH:
            self._flush()

    def finish(self) -> None:
        """Finds the counter's range, and the rate: 0 if the capture's clock cannot tell it."""
        self._flush()
        head = self._rows.get(0, 200_000)
        times, counts = head[:, 0] - head[0, 0], head[:, 1]
        self.first_time, self.first_count = float(head[0, 0]), int(counts[0])
        steps = np.diff(counts)
        before_wraps = counts[:-1][(steps < -16) & (counts[1:] < 0.1 * counts[:-1])]
        top = int(np.median(before_wraps)) + 1 if len(before_wraps) else 0
        self._wrap = next((rate for rate in (*RATES, 65_536) if 0.9 * rate < top <= rate), top)
        places = np.cumsum(np.r_[0, self._signed(steps)])
        # Frames of 2, 6 or 8 samples each have one time.
        lag = len(head) // 48 * 24 or max(1, len(head) - 1)
        with np.errstate(all="ignore"):
            paces = (places[lag:] - places[:-lag]) / (times[lag:] - times[:-lag])
        self.pace = float(np.median(paces[np.isfinite(paces)])) if np.isfinite(paces).any() else 0.0
        near = [rate for rate in (*RATES, self._wrap) if abs(self.pace - rate) < 0.015 * rate]
        self.is_rate_standard = self._wrap in RATES or bool(near)
        self.rate = float(self._wrap if self._wrap in RATES else near[0] if near else max(0, round(self.pace)))
        if not self._wrap and self.is_rate_standard and counts.max() < self.rate:
            self._wrap = round(self.rate)

    @property
    def start_ns(self) -> int:
        """A synchronised counter is 0 at the top of the second, which is more exact than the capture's clock."""
        if self.is_on_utc and self._wrap == self.rate:
            return round(self.first_time - self.first_count / self.rate) * 10**9 + round(
                self.first_count / self.rate * 1e9
            )
        return round(self.first_time * 1e6) * 1000

    def placed(self) -> Iterator[tuple[np.ndarray, Floats]]:
        """Each row's place, counted from the first, and its values."""
        last, place = self._rows.get(0, 1)[:, :2], 0.0
        trusts_clock = self._wrap >= self.rate and abs(self.pace / self.rate - 1) < 0.05
        for chunk in self._rows.chunks():
            elapsed, counted = np.diff(chunk[:, :2], axis=0, prepend=last).T
            steps = self._signed(counted)
            if trusts_clock:
                steps += self._wrap * np.rint((elapsed * self.rate - steps) / self._wrap)
            places = place + np.cumsum(steps)
            last, place = chunk[-1:, :2], float(places[-1])
            values, validities = np.split(chunk[:, 2:], 2, axis=1)
            is_kept = validities == np.where(self.never_good, _QUESTIONABLE, _GOOD)
            yield np.clip(places, -1, 2**52).astype(np.int64), np.where(is_kept, values, math.nan)

    def _signed(self, steps: Floats) -> Floats:
        """A frame may come twice, or a little late."""
        return (steps + self._wrap // 4) % self._wrap - self._wrap // 4 if self._wrap else steps

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        words = np.frombuffer(b"".join(sample.data for _, sample in batch), ">i4").reshape(-1, self.width, 2)
        validities = words[:, :, 1] & _VALIDITY
        self._validities += (validities == np.arange(_VALIDITY + 1)[:, None, None]).sum(axis=1)
        stamps = np.array([(time, sample.counter) for time, sample in batch]).reshape(-1, 2)
        self._rows.put(len(self._rows), np.column_stack([stamps, words[:, :, 0], validities]))
