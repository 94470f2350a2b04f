"""STAT describes the instrument and its clock. What the grid does to a report goes into the digital word."""

import math

from estimators.reports import (
    CLIPPED,
    DEAD_LINE,
    DISTURBED,
    GAP,
    INVALID,
    LARGEST_FE_PU,
    NO_SIGNAL,
    OUT_OF_RANGE,
    SETTLING,
)
from pmu_app.measurement.clock.status import ClockStatus
from pmu_app.outputs.c37118.frames import DO_NOT_USE

ABSENT, TRIGGER, CONFIGURATION_CHANGE = 0x8000, 0x0800, 0x0400
# Receivers are set up for these places. A kind of event that is not listed sets the trigger bit alone.
_KINDS = (
    "sag", "swell", "interruption", "under-frequency", "over-frequency", "rocof", "unbalance", "data-loss", "clipping",
    "oscillation",
)  # fmt: skip
EVENT_BITS = {kind: 1 << place for place, kind in enumerate(_KINDS)}
CURRENT_FLAGGED_BIT = 1 << len(_KINDS)
NOT_SYNCHRONISED = 0x2000
_LEAP_LEFT_OUT, _LEAP_OCCURRED, _LEAP_PENDING = 0x40, 0x20, 0x10
_FLAGS = {
    "SETTLING": SETTLING,
    "DISTURBED": DISTURBED,
    "NO SIGNAL": NO_SIGNAL | DEAD_LINE,
    "OUT OF RANGE": OUT_OF_RANGE,
}


def digital_names(has_currents: bool) -> tuple[str, ...]:
    return (*(kind.upper() for kind in _KINDS), "CURRENT FLAGGED" * has_currents, *_FLAGS)


def flag_bits(quality: int) -> int:
    return sum(CURRENT_FLAGGED_BIT << place for place, flag in enumerate(_FLAGS.values(), 1) if quality & flag)


def data_error(quality: int, clock: ClockStatus) -> int:
    """A frequency is often out of range for a moment, at an edge or in noise. Only a lasting one defeats us."""
    if quality & GAP:
        return ABSENT
    is_beyond_us = quality & (OUT_OF_RANGE | SETTLING | NO_SIGNAL | DEAD_LINE) == OUT_OF_RANGE
    return DO_NOT_USE if quality & (CLIPPED | INVALID) or is_beyond_us or clock.rate_error > LARGEST_FE_PU else 0


def synchronisation(clock: ClockStatus) -> int:
    if clock.state == "locked":
        return 0
    return NOT_SYNCHRONISED | sum(clock.unlocked_s >= seconds for seconds in (10, 100, 1000)) << 4


def time_error_bits(clock: ClockStatus) -> int:
    """Bits 8 to 6 of version 2: 1 is under 100 ns, each step is a decade, and 7 is over 10 ms or unknown."""
    if clock.has_pps and math.isinf(clock.error_s):
        return 0
    decade = math.floor(math.log10(max(clock.error_s, 1e-8))) + 9 if clock.has_pps else 7
    return min(decade, 7) << 6


def time_quality(clock: ClockStatus) -> int:
    """The first byte of FRACSEC."""
    leap = _LEAP_PENDING * bool(clock.leap_pending) | _LEAP_OCCURRED * bool(clock.leap_occurred)
    return clock.quality_code | leap | _LEAP_LEFT_OUT * (clock.leap_pending + clock.leap_occurred < 0)
