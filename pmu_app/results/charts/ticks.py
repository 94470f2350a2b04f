"""Round values for an axis, and the words for a time."""

import math
import time

CLOCK_FORM_FROM_S = 600
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600)
_DATE_STEPS_S = (*_CLOCK_STEPS_S, 43_200, *(86_400 * days for days in (1, 2, 4, 7, 14, 28, 91, 182, 364, 1820, 7280)))
_TIME_TICK_PIXELS = 110


def round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(max(least, 1e-30)))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= min(least, 10 * decade))


def first_digit(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return max(math.floor(value / decade), 1) * decade


def multiples(low: float, high: float, step: float) -> list[float]:
    return [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


def decimals_of(step: float) -> int:
    return max(0, math.ceil(-math.log10(step) - 1e-9))


def time_step(start: float, end: float, pixels: float) -> float:
    wanted = (end - start) * _TIME_TICK_PIXELS / max(pixels, 1)
    if end < CLOCK_FORM_FROM_S:
        return round_step(0.6 * wanted)
    if wanted < 1:
        return round_step(wanted)
    return next((step for step in _CLOCK_STEPS_S if step >= wanted), _CLOCK_STEPS_S[-1])


def time_label(seconds: float, step: float, end: float) -> str:
    decimals = decimals_of(step)
    if end < CLOCK_FORM_FROM_S:
        return f"{seconds:z.{decimals}f}"
    minutes, rest = divmod(round(abs(seconds), decimals), 60)
    width = 2 + (decimals + 1) * bool(decimals)
    return f"{'-' * (seconds < 0)}{int(minutes // 60)}:{int(minutes % 60):02d}:{rest:0{width}.{decimals}f}"


def time_unit(end: float) -> str:
    return "s" if end < CLOCK_FORM_FROM_S else "h:mm:ss"


def date_step(start: float, end: float, pixels: float) -> float:
    wanted = 0.75 * (end - start) * _TIME_TICK_PIXELS / max(pixels, 1)
    return next((step for step in _DATE_STEPS_S if step >= wanted), _DATE_STEPS_S[-1])


def date_label(seconds: float, step: float) -> str:
    """Midnight shows its date."""
    form = "%Y-%m-%d" if seconds % 86_400 == 0 else "%H:%M" if step >= 60 else "%H:%M:%S"
    return time.strftime(form, time.gmtime(seconds))


def clock_label(seconds: float, decimals: int) -> str:
    """The time of day in UTC."""
    whole, fraction = divmod(round(seconds * 10**decimals), 10**decimals)
    return time.strftime("%H:%M:%S", time.gmtime(whole)) + f".{fraction:0{decimals}d}" * bool(decimals)


def date_title(seconds: float) -> str:
    return time.strftime("UTC, %Y-%m-%d", time.gmtime(seconds))
