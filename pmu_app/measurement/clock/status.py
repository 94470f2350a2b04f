"""What the clock states of one instant."""

import math
from typing import Literal, NamedTuple

from drivers.timing.quality import CLOCK_FAULT, quality_code

# The time error that alone makes 1 % TVE at 60 Hz. A lock that is worse states its error instead.
LOCKED_WITHIN_S = 26e-6


class ClockStatus(NamedTuple):
    state: Literal["undated", "not synchronised", "locked", "holdover"]
    rate: float
    """The sample rate that frequencies rest on."""
    error_s: float = math.inf
    """From UTC with a PPS, and else from the host's clock. Another PMU may state a lock, and no error."""
    unlocked_s: float = math.inf
    rate_error: float = 0.0
    """As a share of the rate, where the host's clock has measured one."""
    leap_pending: int = 0
    leap_occurred: int = 0
    """These two are 1 for a second that is added, and -1 for one that is left out."""

    @property
    def has_pps(self) -> bool:
        return self.state in ("locked", "holdover")

    @property
    def quality_code(self) -> int:
        """The time quality of C37.118 and COMTRADE: 0 when locked, and else the decade of the error."""
        if not self.has_pps:
            return CLOCK_FAULT
        if self.state == "locked" and not LOCKED_WITHIN_S < self.error_s < math.inf:
            return 0
        return quality_code(self.error_s)

    def describe(self) -> str:
        if self.has_pps and math.isfinite(self.error_s):
            return f"PPS {self.state}, ±{self.error_s * 1e6:.3g} µs"
        return self.state + (f", host ±{math.ceil(self.error_s * 1e3)} ms" if math.isfinite(self.error_s) else "")
