"""The options of a serial board."""

from typing import Literal

from drivers.driver import Options
from drivers.options import setting


class SerialOptions(Options):
    protocol: Literal["text", "binary", "daqopen"] = setting(
        "text", "Protocol", "", "--protocol", "what a serial board sends"
    )
    baud: int = setting(115_200, "Baud", option="--baud BAUD", hint="the speed of its line", ge=300, le=100_000_000)
    offset_counts: float | None = setting(None, "Counts at 0 V", "mid-scale, if known")
    volts_per_count: float = setting(1.0, "Volts a count", gt=0)
    adc_bits: int | None = setting(None, "Converter bits", "unknown", ge=6, le=32)
    """Gives the `text` protocol its rails and its offset: counts run from 0 to 2^bits − 1."""
    differential: bool = setting(False, "Differential inputs")
