"""What a summary says of power quality: how many intervals of ten minutes it has, and their highest values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.device import DeviceInfo
from pmu_app.measurement.update import Update
from pmu_app.quantities.class_a import measured_columns
from pmu_app.quantities.quantity import Column
from pmu_app.results import formatting

# By the keys of their quantities.
_TITLES = {"v{x}_pst": "Flicker", "v{x}_thd": "THD", "v{x}_h{order}": "Harmonic", "window_unbalance": "Unbalance"}


class PowerQualitySummary:
    def __init__(self, info: DeviceInfo) -> None:
        self._columns = [column for column in measured_columns(info) if column.quantity.key in _TITLES]
        self._counts = dict.fromkeys(("intervals", "complete", "flagged"), 0)
        self._highest = np.full((2, len(self._columns)), np.nan)
        """Of the complete intervals without a flag, and of all."""

    def handle(self, update: Update) -> None:
        for rows in (each for each in update.intervals if each.interval == "10min"):
            is_complete, is_flagged = (rows.of(name) > 0 for name in ("complete", "flagged"))
            for name, found in zip(self._counts, (is_complete | True, is_complete, is_flagged), strict=True):
                self._counts[name] += int(found.sum())
            values = rows.having(tuple(column.field for column in self._columns)).values
            for highest, own in zip(self._highest, (values[is_complete & ~is_flagged], values), strict=True):
                highest[:] = np.fmax.reduce([highest, *own])

    def as_json(self) -> dict[str, Any]:
        highest = {column.field: value for _, column, value in self._leaders()}
        return {**self._counts, "highest": highest, "highest_are_of_valid_intervals": self._has_valid}

    def lines(self) -> Iterator[tuple[str, str]]:
        counts = self._counts
        which = "the complete ones without a flag" if self._has_valid else "all, since none is complete and unflagged"
        yield (
            "Intervals",
            f"{counts['intervals']} of ten minutes: {counts['complete']} complete, {counts['flagged']} flagged",
        )
        if leaders := self._leaders():
            yield "", f"The highest values are of {which}."
        for title, column, value in leaders:
            yield title, f"up to {formatting.value_of(column, value)}" + f", {column.label}" * (title != "Unbalance")

    @property
    def _has_valid(self) -> bool:
        return bool(np.isfinite(self._highest[0]).any())

    def _leaders(self) -> list[tuple[str, Column, float]]:
        """For each quantity, the column with the highest value."""
        pairs = list(zip(self._columns, self._highest[0 if self._has_valid else 1].tolist(), strict=True))
        return [
            (title, *max(own, key=lambda pair: pair[1]))
            for key, title in _TITLES.items()
            if (own := [(column, value) for column, value in pairs if column.quantity.key == key and value >= 0])
        ]
