"""A line about a change of the settings that bear on the numbers and the alarms."""

from typing import Any

from pmu_app.settings.declared import SETTINGS
from pmu_app.settings.model import QuantityLimit, Settings


def describe_changes(old: Settings, new: Settings) -> str:
    """Empty if none of them has changed."""
    before, after = _watched(old), _watched(new)
    parts = [
        f"{name} from {before.get(name, 'none')} to {after.get(name, 'none')}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]
    return f"Changed: {'; '.join(parts)}." if parts else ""


def describe_estimator(name: str, tuning: dict[str, Any]) -> str:
    return ", ".join(
        [name, *(str(value) if key == "preset" else f"{key}={_text(value)}" for key, value in tuning.items())]
    )


def _watched(settings: Settings) -> dict[str, str]:
    values = {key: getattr(settings, key) for key in ("report_rate", "nominal_voltage", "nominal_frequency")}
    values |= {f"alarms.{key}": value for key, value in settings.alarms if f"alarms.{key}" in SETTINGS}
    return {
        "the estimator": describe_estimator(settings.estimator, settings.tuning),
        **{
            f"“{SETTINGS[key].label}”": SETTINGS[key].if_empty if value is None else _text(value)
            for key, value in values.items()
        },
        **{f"the limit on {each.quantity}": _describe_limit(each) for each in settings.alarms.limit},
    }


def _describe_limit(limit: QuantityLimit) -> str:
    sides = (f"{side} {level:g}" for side in ("below", "above") if (level := getattr(limit, side)) is not None)
    return f"{' or '.join(sides)} for {limit.delay_s:g} s"


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
