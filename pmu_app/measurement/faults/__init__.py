"""Faults, found from the currents: their type, direction, times and size."""

__all__: list[str] = []
