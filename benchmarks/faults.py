"""Type, times, current and distance of seeded faults on a simulated line. It takes a first seed and a count."""

import sys

import numpy as np

from benchmarks.tools import print_table
from tests.support.fault_trials import trial


def main(first: int = 10_000, count: int = 500) -> None:
    trials = [trial(seed) for seed in range(first, first + count)]
    found = [each for each in trials if each.is_found]
    rows: list[list[object]] = [["Found once", "Type right", "Direction right"]]
    rows.append(
        [
            f"{100 * sum(getattr(each, it) for each in trials) / count:.1f} %"
            for it in ("is_found", "is_typed", "is_forward")
        ]
    )
    print_table(f"{count} faults", rows)
    rows = [["Error", "Median", "95 %", "Worst"]]
    for title, name in (
        ("Inception (cycles)", "inception"),
        ("Clearing (cycles)", "clearing"),
        ("Current (%)", "current"),
    ):
        rows.append([title, *np.quantile([abs(getattr(each, name)) for each in found], (0.5, 0.95, 1)).tolist()])
    print_table("Of those found", rows)
    rows = [["From", "Given", "Within 1 %", "Median error", "95 % error", "Median bound", "Covered"]]
    for title, name in (("One end", "one_end"), ("Two ends", "two_ends")):
        errors, bounds = np.abs([it for each in trials if (it := getattr(each, name))]).T
        shares = [len(errors) / count, np.sum(errors <= 1) / count]
        figures = [*np.quantile(errors, (0.5, 0.95)), np.median(bounds)]
        rows.append(
            [
                title,
                *(f"{100 * it:.1f} %" for it in shares),
                *map(float, figures),
                f"{100 * np.mean(errors <= bounds):.1f} %",
            ]
        )
    print_table("Distances, with errors and bounds in % of the line. The first two shares are of all faults", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
