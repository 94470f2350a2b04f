"""What a laboratory states once: who it is, how good its references are, and the limits that it judges by."""

from drivers.options import setting
from drivers.stored_files import Table

NOT_STATED = "not stated"


def _text(label: str, if_empty: str = NOT_STATED) -> str | None:
    found: str | None = setting(None, label, if_empty, max_length=1000)
    return found


class Laboratory(Table):
    name: str | None = _text("Laboratory")
    address: str | None = _text("Address")
    authorised_by: str | None = _text("Authorised by")
    references: str | None = _text("References, with serial numbers")
    traceability: str | None = _text("Their certificates and traceability")
    rms_uncertainty_percent: float | None = setting(None, "Voltage reference (%)", "by its kind", ge=0, le=100)
    frequency_uncertainty_ppm: float | None = setting(None, "Frequency reference (ppm)", "by its kind", ge=0, le=1e5)
    divider_uncertainty_percent: float = setting(0.0, "Divider, in a PMU's test (%)", ge=0, le=100)
    host_clock_error_ms: float = setting(1.0, "This computer's clock, for latency (ms)", ge=0, le=1e4)
    # Together under a third of the standard's 1 % TVE, and half of its 5 mHz.
    gain_limit_percent: float = setting(
        0.25, "Gain limit (%)", "", "--gain-limit PERCENT", "the largest gain error that passes", gt=0, le=100
    )
    phase_limit_degrees: float = setting(
        0.1, "Phase limit (°)", "", "--phase-limit DEGREES", "the same for the phase", gt=0, le=45
    )
    clock_limit_ppm: float = setting(
        50.0, "Clock limit (ppm)", "", "--clock-limit PPM", "the same for the clock", gt=0, le=1e5
    )
    judges_clock: bool = setting(True, "The verdict covers the clock")
    valid_days: int = setting(365, "A profile is due after (days)", ge=1, le=36_500)
    customer: str | None = _text("Customer")
    place: str | None = _text("Place of the work", "the laboratory")
    item: str | None = _text("Item, with serial number")
    condition: str | None = _text("Its condition, and date of receipt")
    conditions: str | None = _text("Temperature and humidity")
