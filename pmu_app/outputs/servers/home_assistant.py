"""The retained messages from which Home Assistant makes a device with its sensors."""

import json
import re

from pmu_app.outputs.servers.notices import Json, Station
from pmu_app.quantities.catalogue import main_columns
from pmu_app.quantities.quantity import Use
from pmu_app.settings.version import version

# It refuses a sensor whose class does not go with its unit.
_CLASSES = {"Hz": "frequency", "V": "voltage", "A": "current", "W": "power", "var": "reactive_power"}
_DECIMALS = {"Hz": 3, "%": 2, "A": 2}
_STALE_S = 30


def announcements(station: Station, topic: str) -> dict[str, str]:
    """By their topics."""
    # Only these letters may stand in its topics. Two names never give the same one.
    node = "pmu_" + re.sub(r"[^A-Za-z0-9-]", lambda match: f"_{ord(match[0]):02x}", station.name)
    entities: dict[tuple[str, str], Json] = {}
    for column in main_columns(station.info, Use.STORED):
        quantity, unit = column.key, column.unit
        entities["sensor", quantity] = {
            "name": column.label,
            "value_template": f"{{{{ value_json.{quantity} }}}}",
            "unit_of_measurement": unit,
            "state_class": "measurement",
            "suggested_display_precision": _DECIMALS.get(unit, 1),
            **({"device_class": _CLASSES[unit]} if unit in _CLASSES else {}),
        }
    entities["binary_sensor", "alarm"] = {
        "name": "Alarm",
        "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
        "device_class": "problem",
    }
    shared = {
        "state_topic": f"{topic}/state",
        "availability_topic": f"{topic}/status",
        "expire_after": _STALE_S,
        "device": {"identifiers": [node], "name": station.name, "model": "desktop-pmu", "sw_version": version()},
    }
    return {
        f"homeassistant/{kind}/{node}/{key}/config": json.dumps(entity | shared | {"unique_id": f"{node}_{key}"})
        for (kind, key), entity in entities.items()
    }
