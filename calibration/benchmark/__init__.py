"""Estimators compared on scenarios, over seeded runs."""

__all__: list[str] = []
