"""The installed plug-ins of all three kinds."""

from drivers.captures.formats import format_plugins
from drivers.registry import driver_plugins
from estimators import registry


def broken_plugins() -> list[str]:
    """A sentence for each that cannot be used."""
    return [*registry.broken_plugins(), *driver_plugins().broken.values(), *format_plugins().broken.values()]
