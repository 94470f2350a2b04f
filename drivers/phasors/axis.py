"""Gives each frame its place on the grid of the reports, however its stamp wavers or jumps."""

import math
from typing import Generic, NamedTuple, TypeVar

_Item = TypeVar("_Item")
# A stamp that is further than this from what the passing of time explains is a step of the PMU's clock.
_JUMP_S = 10.0
# A missing frame is waited for this long, because datagrams may overtake each other.
_REORDER_S = 0.1
# Frames that stay too late for this long are taken for the present ones.
_LATE_S = 1.0
# A stamp this near to the next place, in frames, takes it, so that jitter makes no gaps and no doubles.
_NEAR = 0.75


class Placed(NamedTuple, Generic[_Item]):
    place: int
    shift: int
    """The stamp is that of the place plus this."""
    item: _Item


class FrameAxis(Generic[_Item]):
    """The places only rise. They count from the whole second before the first frame."""

    def __init__(self, rate: float, longest_gap_s: float = math.inf) -> None:
        self.rate, self._longest_gap = rate, longest_gap_s * rate
        self.start_slot: int | None = None
        """The number of frames from 1970 to place 0."""
        self.first = self.next = 0
        """The first place, and the first that has not been handed on."""
        self.late = 0
        self.off_grid_s = 0.0
        """The furthest that a stamp has been from its place."""
        self._shift, self._newest, self._heard_s, self._late_since_s = 0, -1, 0.0, math.inf
        self._held: dict[int, Placed[_Item]] = {}

    @property
    def start_ns(self) -> int:
        slot = self.start_slot or 0
        return slot // round(self.rate) * 10**9 if self.rate % 1 == 0 else round(slot / self.rate * 1e6) * 1000

    def add(self, stamp_s: float, arrival_s: float, item: _Item) -> None:
        """`arrival_s` is by any clock that runs on steadily."""
        rate, slot = self.rate, stamp_s * self.rate
        if self.start_slot is None:
            self.first = self.next = round(slot) % round(rate) if rate % 1 == 0 else 0
            self.start_slot, self._newest, self._heard_s = round(slot) - self.first, self.first - 1, arrival_s
        wanted, newest = slot - self.start_slot - self._shift, self._newest
        expected = newest + min(max(arrival_s - self._heard_s, 0) * rate, self._longest_gap)
        place = newest + 1 if abs(wanted - newest - 1) < _NEAR else round(wanted)
        is_lasting = place < self.next and arrival_s - self._late_since_s > _LATE_S
        if is_lasting or not newest - _JUMP_S * rate - 1 < wanted < expected + _JUMP_S * rate + 2:
            place = max(round(expected), newest + 1, self.next)
            self._shift += round(wanted) - place
        if place < self.next or place in self._held:
            self.late, self._late_since_s = self.late + 1, min(self._late_since_s, arrival_s)
            return
        self.off_grid_s = max(self.off_grid_s, abs(slot - self.start_slot - self._shift - place) / rate)
        self._held[place], self._late_since_s = Placed(place, self._shift, item), math.inf
        if place > newest:
            self._newest, self._heard_s = place, arrival_s

    def place_at(self, arrival_s: float) -> int:
        """That of a frame which would arrive then."""
        return self._newest + math.floor((arrival_s - self._heard_s) * self.rate)

    def take(self, missed_to: int = 0, is_last: bool = False) -> list[Placed[_Item]]:
        """The frames that wait for no other, in order. The places before `missed_to` are given up."""
        given_up = self._newest + 1 if is_last else max(missed_to, self._newest - max(round(_REORDER_S * self.rate), 2))
        found = []
        for place in sorted(self._held):
            if place > max(self.next, given_up):
                break
            found.append(self._held.pop(place))
            self.next = place + 1
        self.next = max(self.next, given_up)
        return found
