"""The code of a clock's quality, which C37.118 and COMTRADE share."""

import math

CLOCK_FAULT = 0xF
_WORST = 0xB


def quality_code(error_s: float) -> int:
    """That of a clock which is within this of UTC."""
    if math.isinf(error_s):
        return CLOCK_FAULT
    code = math.ceil(math.log10(max(error_s, 1e-9)) - 1e-9) + 10
    return code if code <= _WORST else CLOCK_FAULT


def stated_error_s(code: int) -> float:
    """For a code from 1 up. Code 0 means a lock to UTC, and states no error."""
    return 10.0 ** (code - 10) if code <= _WORST else math.inf
