"""The ITIC (CBEMA) envelope, within which computers are made to keep working."""

import numpy as np

from pmu_app.measurement.alarms.events import Event

# Corners, in seconds and percent of nominal.
UPPER = ((1e-3, 200), (3e-3, 140), (3e-3, 120), (0.5, 120), (0.5, 110), (1e3, 110))
LOWER = ((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (1e3, 90))
TICKS = ((1e-3, "1 ms"), (1e-2, "10 ms"), (0.1, "100 ms"), (1, "1 s"), (10, "10 s"), (100, "100 s"))
REGIONS = (("May be damaged", (1, 165)), ("Keeps working", (-2.4, 95)), ("May stop", (2, 45)))
"""Each is placed by the logarithm of the seconds, and by the percent."""
LONGEST_S, HIGHEST_PERCENT = 800, 200


def point_of(event: Event) -> tuple[float, float] | None:
    """Seconds and percent, of a sag or a swell that has ended."""
    if event.kind in ("sag", "swell") and event.duration and event.extreme_pu is not None:
        return event.duration, 100 * event.extreme_pu
    return None


def is_tolerated(duration_s: float, percent: float) -> bool:
    lower, upper = np.array(LOWER), np.array(UPPER)
    lowest, highest = np.interp(duration_s, lower[:, 0], lower[:, 1]), np.interp(duration_s, upper[:, 0], upper[:, 1])
    return bool(lowest <= percent <= highest)
