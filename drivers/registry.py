"""The drivers by their prefixes, built in and plugged in, and the sources that this computer has."""

import functools
import re
from typing import Any

from drivers.audio.driver import AudioDriver
from drivers.driver import Driver, Found
from drivers.errors import InputError
from drivers.nidaq.driver import NiDriver
from drivers.plugins import Plugins, describe_fault, load_plugins
from drivers.serial_adc.driver import SerialDriver
from drivers.simulated.scenario import built_in_names, load_scenario
from drivers.stored_files import Table

_BUILT_IN: dict[str, type[Driver]] = {"ni": NiDriver, "serial": SerialDriver, "audio": AudioDriver}
# One letter would be a drive on Windows.
_PREFIX = re.compile(r"[a-z][a-z0-9_]+")


def all_drivers() -> dict[str, type[Driver]]:
    return _BUILT_IN | driver_plugins().working


@functools.cache
def driver_plugins() -> Plugins[type[Driver]]:
    return load_plugins("driver", [*_BUILT_IN, "sim"], _checked)


def driver_of(source: str) -> type[Driver] | None:
    """That of a source's prefix, or None if it is no hardware."""
    prefix, colon, _ = source.lower().partition(":")
    if not colon or prefix == "sim" or not _PREFIX.fullmatch(prefix):
        return None
    return _BUILT_IN.get(prefix) or driver_plugins().working.get(prefix)


def discover() -> tuple[list[Found], list[str]]:
    """The sources, hardware first, and a note for each kind of which there is none. No network is searched."""
    found, notes = [], []
    for prefix, driver in all_drivers().items():
        try:
            devices = [Found(f"{prefix}:{each.source}", each.description, each.options) for each in driver.find()]
        except InputError as error:
            notes.append(str(error))
        except Exception as error:
            notes.append(f"The driver {prefix} cannot list its devices. {describe_fault(error, driver.find)}")
        else:
            found += devices
            if "find" not in vars(driver):
                notes.append(f"The driver {prefix} does not look for devices. Name one as {prefix}:{driver.example}.")
            elif not devices:
                notes.append(f"No {driver.description} was found.")
    found += [Found(f"sim:{name}", load_scenario(name).description) for name in built_in_names()]
    return found, notes


def _checked(prefix: str, found: Any) -> type[Driver]:
    if not _PREFIX.fullmatch(prefix):
        raise InputError("Its name must have two or more small letters or digits, and begin with a letter.")
    if not (isinstance(found, type) and issubclass(found, Driver)):
        raise InputError("It is no subclass of pmu_app.Driver.")
    if not issubclass(found.Options, Table):
        raise InputError("Its Options is no subclass of pmu_app.Options.")
    if required := [name for name, field in found.Options.model_fields.items() if field.is_required()]:
        raise InputError(f"Its option {required[0]} needs a default.")
    found.Options().model_dump(mode="json")
    return found
